"""An FMU's inputs over time: each is a constant, a step, or a list of steps."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from msafeopt_workers.contract import EvaluatorError
from msafeopt_workers.evaluators.options import is_number
from msafeopt_workers.fmu.model import Model


@dataclass(frozen=True)
class Input:
    first: float
    steps: list[tuple[float, float]]
    """The time of each step, and the value from then on."""

    def at(self, time: float) -> float:
        return [self.first, *(value for at, value in self.steps if at <= time)][-1]


def read_input(model: Model, name: str, given: Any, start: float, stop: float) -> Input:
    variable = model.find(name)
    if variable.causality != "input" and variable.variability != "tunable":
        raise EvaluatorError(f"inputs: {name} is no input; to set it, use `start_values`")
    if variable.type == "String" or variable.shape:
        raise EvaluatorError(f"inputs: {name} is not one number; set it under `start_values`")
    if not isinstance(given, Mapping | list):
        model.check_value(name, given)
        return Input(given, [])
    steps = given if isinstance(given, list) else [given]
    for index, step in enumerate(steps or [None]):
        keys = {"step", "at"} if index else {"step", "at", "from"}
        if not isinstance(step, Mapping) or "step" not in step or not set(step) <= keys:
            raise EvaluatorError(
                f"inputs: {name} must be a number, a step such as {{step: 1.0, at: 0.5}}, or a list"
                " of steps. The first may say what it steps `from`"
            )
        model.check_value(name, step["step"])
    times = [step.get("at", start) for step in steps]
    if not all(is_number(at) and start <= at < stop for at in times):
        raise EvaluatorError(f"inputs: {name} must step `at` times from {start:g} up to {stop:g}")
    if any(later <= earlier for earlier, later in pairwise(times)):
        raise EvaluatorError(f"inputs: the steps of {name} must be in the order of their times")
    own_start = {"true": 1, "false": 0, None: 0}.get(variable.start, variable.start)
    first = steps[0].get("from", float(own_start))
    model.check_value(name, first)
    return Input(first, [(at, step["step"]) for at, step in zip(times, steps, strict=True)])
