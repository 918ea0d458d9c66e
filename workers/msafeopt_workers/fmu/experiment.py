"""What a study asks of an FMU, checked against what the FMU has."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from msafeopt_workers.clocks import is_clock
from msafeopt_workers.contract import EvaluatorError, EvaluatorSpec
from msafeopt_workers.evaluators.options import check_distinct, check_options, is_names, is_number
from msafeopt_workers.evaluators.reference import suggest
from msafeopt_workers.fmu.inputs import read_input
from msafeopt_workers.fmu.model import CO_SIMULATION, MODEL_EXCHANGE, REAL_TYPES, Model
from msafeopt_workers.series import MOST_SERIES

USUAL_STEPS, MOST_STEPS = 1_000, 1_000_000


@dataclass(frozen=True)
class Options:
    """As `docs/fmu.md` describes them."""

    file: str
    stop_time: float | None = None
    step_size: float | None = None
    tolerance: float | None = None
    interface: str | None = None
    names: Mapping[str, str] = field(default_factory=dict)
    inputs: Mapping[str, Any] = field(default_factory=dict)
    start_values: Mapping[str, Any] = field(default_factory=dict)


class Experiment:
    def __init__(self, spec: EvaluatorSpec) -> None:
        check_options("fmu", Options, spec.options, _unmet)
        self.spec, self.options = spec, Options(**spec.options)
        path = Path(spec.folder).absolute() / Path(self.options.file).expanduser()
        self.model = Model(path, self.options.interface)
        self.start = self._default("startTime") or 0.0
        self.stop = self._stop_time()
        self.step = self._step_size()
        self.tolerance = self.options.tolerance or self._default("tolerance")
        self.inputs = {
            name: read_input(self.model, name, given, self.start, self.stop)
            for name, given in self.options.inputs.items()
        }
        self.needed = list(dict.fromkeys([*spec.measured, *(spec.judged or ())]))
        """The study's names for the variables that it reads."""
        self._check_variables()
        self._check_pulses()

    def locate(self) -> str:
        model, about = self.model, self.model.description
        model.check_binary()
        return (
            f"the FMU {model.path} (FMI {about.fmiVersion}), by {model.interface}"
            f" from {self.start:g} to {self.stop:g} in steps of {self.step:g}"
        )

    def variable(self, name: str) -> str:
        """The FMU's name for one of the study's."""
        return self.options.names.get(name, name)

    def series(self, table: Any, name: str) -> Any:
        return self.model.series(table, self.variable(name))

    def is_smooth(self, name: str) -> bool:
        variable = self.model.find(self.variable(name))
        is_real = variable.type in REAL_TYPES and variable.variability in (None, "continuous")
        return is_real and variable.causality != "input"

    def recorded(self) -> list[str]:
        """What the study reads, and for the report the FMU's own outputs."""
        variables, taken = self.model.variables, {self.variable(name) for name in self.needed}
        outputs = [
            name
            for name, each in variables.items()
            if each.causality == "output" and each.type in REAL_TYPES
            if name not in {*taken, *self.options.names, "aborted"}
            if not is_clock(name, variables)
        ]
        return self.needed + outputs[:MOST_SERIES]

    def _check_variables(self) -> None:
        model, options, parameters = self.model, self.options, self.spec.parameters
        for name in options.names:
            if parameters and name not in (*parameters, *self.needed):
                hint = suggest(name, [*parameters, *self.needed])
                raise EvaluatorError(f"names.{name} is no parameter or series of the study{hint}")
        for name in self.needed:
            model.check_readable(self.variable(name))
        for name, values in parameters.items():
            for value in values:
                model.check_value(self.variable(name), value)
        for name, value in options.start_values.items():
            model.check_value(name, value)
        tuned = {name: self.variable(name) for name in parameters}
        check_distinct(tuned)
        setters = [*tuned.values(), *options.inputs, *options.start_values]
        for name in setters:
            if setters.count(name) > 1:
                raise EvaluatorError(
                    f"{name} may be in only one of the study's parameters, inputs and start_values"
                )

    def _check_pulses(self) -> None:
        for name, each in () if self.model.varies_step else self.inputs.items():
            samples = [math.ceil((at - self.start) / self.step - 1e-9) for at, _ in each.steps]
            if len(set(samples)) < len(samples):
                raise EvaluatorError(
                    f"inputs: {name} steps twice within one step of {self.step:g}, which the FMU"
                    " cannot shorten; choose a shorter step_size"
                )

    def _stop_time(self) -> float:
        stop = self.options.stop_time or self._default("stopTime")
        if stop is None:
            name = self.model.path.name
            raise EvaluatorError(f"{name} does not say how long to run; give the option stop_time")
        if stop <= self.start:
            raise EvaluatorError(f"stop_time must be after the FMU's start time, {self.start:g}")
        return stop

    def _step_size(self) -> float:
        """An FMU with a solver of its own may accept no other step than the one that it names."""
        span, step = self.stop - self.start, self.options.step_size
        own = self._default("stepSize")
        if step is None and self.model.interface == CO_SIMULATION:
            step = float(self.model.details.fixedInternalStepSize or 0) or own
        step = step or min(span / USUAL_STEPS, own or span)
        if not 2 <= span / step <= MOST_STEPS:
            raise EvaluatorError(
                f"steps of {step:g} divide the simulation into {span / step:,.0f}; choose a"
                f" step_size that gives from 2 to {MOST_STEPS:,}"
            )
        return step

    def _default(self, name: str) -> float | None:
        value = getattr(self.model.description.defaultExperiment, name, None)
        return None if value is None else float(value)


def _unmet(name: str, value: Any) -> str | None:
    """What the option must be, if it is not."""
    if name == "file":
        return None if isinstance(value, str) else "the path of an FMU"
    if name == "interface":
        known = value in (CO_SIMULATION, MODEL_EXCHANGE)
        return None if known else f"{CO_SIMULATION} or {MODEL_EXCHANGE}"
    if name == "names":
        return None if is_names(value) else "a mapping to the names of the FMU's variables"
    if name in ("inputs", "start_values"):
        return None if isinstance(value, Mapping) else "a mapping from the FMU's variables"
    return None if is_number(value) and value > 0 else "a number above 0"
