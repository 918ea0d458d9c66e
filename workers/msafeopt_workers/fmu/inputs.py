"""An FMU's inputs over time: a constant, steps and ramps, or a column of a file."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from msafeopt_workers.contract import EvaluatorError
from msafeopt_workers.evaluators.options import is_names, is_number, is_positive
from msafeopt_workers.fmu.model import MODEL_EXCHANGE, REAL_TYPES, Fmu
from msafeopt_workers.logs import FileError, read_log

_FORMS = (
    "a number, a step such as {step: 1.0, at: 0.5}, a ramp such as {ramp: 1.0, at: 0.5, over: 2},"
    " a list of steps and ramps, or {file: move.csv}. The first step or ramp may say what it goes"
    " `from`"
)


@dataclass(frozen=True)
class Input:
    """A level, which changes only at events, plus any curves, which change all the time."""

    first: float
    steps: list[tuple[float, float]] = field(default_factory=list)
    """The time of each step, and the level from then on."""
    curves: list[Callable[[float], float]] = field(default_factory=list)
    """Functions of time: ramps, a file's samples, an excitation."""

    def level(self, time: float) -> float:
        return [self.first, *(value for at, value in self.steps if at <= time)][-1]

    def plus_curves(self, level: float, time: float) -> float:
        return sum((float(curve(time)) for curve in self.curves), level)


def read_input(model: Fmu, name: str, given: Any, span: tuple[float, float], folder: Path) -> Input:
    """`span` is when the simulation starts and stops, and `folder` where paths begin."""
    variable = model.find(name)
    if variable.causality != "input" and variable.variability != "tunable":
        raise EvaluatorError(f"inputs: {name} is no input; to set it, use `start_values`")
    if variable.type == "String" or variable.shape:
        raise EvaluatorError(f"inputs: {name} is not one number; set it under `start_values`")
    if not isinstance(given, Mapping | list):
        model.check_value(name, given)
        return Input(given)
    if isinstance(given, Mapping) and "file" in given:
        return _from_file(model, name, given, span[0], folder)
    return _from_moves(model, name, given if isinstance(given, list) else [given], *span)


def own_start(model: Fmu, name: str) -> float:
    start = model.find(name).start
    return float({"true": 1, "false": 0, None: 0}.get(start, start))


def check_continuous(model: Fmu, name: str, purpose: str) -> None:
    """Between events, the standard lets only such an input change."""
    variable = model.find(name)
    held = model.interface == MODEL_EXCHANGE and variable.variability not in (None, "continuous")
    if variable.causality != "input" or variable.type not in REAL_TYPES or variable.shape or held:
        raise EvaluatorError(
            f"{name} cannot {purpose}: it is not a continuous input of one real number"
        )


def _from_moves(model: Fmu, name: str, moves: list[Any], start: float, stop: float) -> Input:
    for index, move in enumerate(moves or [None]):
        keys = set(move) - {"at", *["from"] * (not index)} if isinstance(move, Mapping) else None
        if keys not in ({"step"}, {"ramp", "over"}):
            raise EvaluatorError(f"inputs: {name} must be {_FORMS}")
    value = moves[0].get("from", own_start(model, name))
    model.check_value(name, value)
    made, ramped, earliest, latest = Input(value), 0, start, None
    for move in moves:
        at, goal = move.get("at", start), move.get("step", move.get("ramp"))
        model.check_value(name, goal)
        if not (is_number(at) and start <= at < stop):
            raise EvaluatorError(
                f"inputs: {name} must step `at` times from {start:g} up to {stop:g}"
            )
        if at == latest or at < earliest - 1e-9 * (stop - start):
            raise EvaluatorError(
                f"inputs: the steps of {name} must be in the order of their times, and come after"
                " the end of any ramp before them"
            )
        earliest = latest = at
        if "step" in move:
            made.steps.append((at, goal - ramped if ramped else goal))
        else:
            check_continuous(model, name, "ramp")
            if not is_positive(move["over"]):
                raise EvaluatorError(f"inputs: {name} must ramp `over` a time above 0")
            earliest, ramped = at + move["over"], ramped + goal - value
            made.curves.append(partial(np.interp, xp=[at, earliest], fp=[0, goal - value]))
        value = goal
    return made


def _from_file(model: Fmu, name: str, given: Any, start: float, folder: Path) -> Input:
    """Straight lines between the samples. The first and the last hold beyond the file's ends."""
    if not (is_names(given) and set(given) <= {"file", "column", "time"}):
        raise EvaluatorError(f"inputs: beside its `file`, {name} may name only `column` and `time`")
    check_continuous(model, name, "follow a file")
    path = folder / Path(given["file"]).expanduser()
    names = {"values": given.get("column", name)} | {k: given[k] for k in given.keys() & {"time"}}
    try:
        series, log = read_log(path, ["values"], names=names)
    except FileError as error:
        raise EvaluatorError(f"inputs: {name}: {error}") from None
    if problem := log["problems"].get("values"):
        raise EvaluatorError(f"inputs: {name}: {problem}")
    times, values = series.get("values.time"), series["values"]
    if times is None or not (np.diff(times) >= 0).all():
        raise EvaluatorError(f"inputs: {name}: {path} needs a column `time`, which never goes back")
    if values.ndim > 1 or not np.isfinite(values).all():
        raise EvaluatorError(f"inputs: {name}: {path} must have one number for it in every row")
    for extreme in (values.min(), values.max()):
        model.check_value(name, float(extreme))
    return Input(0.0, curves=[partial(np.interp, xp=start + times, fp=values)])
