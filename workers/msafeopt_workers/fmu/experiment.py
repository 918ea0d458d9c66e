"""What a study asks of an FMU, checked against what the FMU has."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Self

from msafeopt_workers.clocks import is_clock
from msafeopt_workers.contract import EvaluatorError, EvaluatorSpec, Job
from msafeopt_workers.evaluators import options as rules
from msafeopt_workers.evaluators.conditions import filled, in_each_condition, names_in
from msafeopt_workers.evaluators.options import Must, check_distinct, check_options, suggest
from msafeopt_workers.fmu.inputs import Input, check_continuous, own_start, read_input
from msafeopt_workers.fmu.model import CO_SIMULATION, MODEL_EXCHANGE, REAL_TYPES, Fmu
from msafeopt_workers.series import MOST_SERIES

USUAL_STEPS, MOST_STEPS = 1_000, 1_000_000
_MAY_VARY = ("stop_time", "step_size", "tolerance", "inputs", "start_values")
"""The options in which `$name` may stand for a value of the trial's context."""
_POSITIVE = Must("a number above 0", rules.is_positive)
_INTERFACE = Must("co-simulation or model-exchange", (CO_SIMULATION, MODEL_EXCHANGE).__contains__)
_NAMES = Must("a mapping to the names of the FMU's variables", rules.is_names)
_VALUES = Must("a mapping from the FMU's variables", rules.is_mapping)


@dataclass(frozen=True)
class FmuOptions:
    """As `docs/fmu.md` describes them."""

    file: Annotated[str, Must("the path of an FMU", rules.is_text)]
    stop_time: Annotated[float | None, _POSITIVE] = None
    step_size: Annotated[float | None, _POSITIVE] = None
    tolerance: Annotated[float | None, _POSITIVE] = None
    interface: Annotated[str | None, _INTERFACE] = None
    names: Annotated[Mapping[str, str], _NAMES] = field(default_factory=dict)
    inputs: Annotated[Mapping[str, Any], _VALUES] = field(default_factory=dict)
    start_values: Annotated[Mapping[str, Any], _VALUES] = field(default_factory=dict)


class Experiment:
    """One trial's: its context has gone into the options, and its excitation into the inputs."""

    def __init__(self, spec: EvaluatorSpec, model: Fmu, trial: Job) -> None:
        options = filled(spec, spec.options, trial.context)
        check_options("fmu", FmuOptions, options)
        self.spec, self.model, self.trial, self.options = spec, model, trial, FmuOptions(**options)
        self.start_values = {**self.options.start_values, **self._set_by_context()}
        self.start = self._default("startTime") or 0.0
        self.stop = self._stop_time()
        self.step = self._step_size()
        self.tolerance = self.options.tolerance or self._default("tolerance")
        self.inputs = {
            name: read_input(model, name, given, (self.start, self.stop), spec.root)
            for name, given in self.options.inputs.items()
        }
        self.needed = list(dict.fromkeys([*spec.measured, *(spec.judged or ())]))
        """The study's names for the variables that it reads."""
        self._check_variables()
        self._check_pulses()
        for loop, added in spec.added.items():
            self._excite(loop, self.variable(added))

    @classmethod
    def read(cls, spec: EvaluatorSpec) -> Self:
        """Checks it in every condition, and gives that of the first."""
        fixed = {k: v for k, v in spec.options.items() if k not in _MAY_VARY}
        check_options("fmu", FmuOptions, fixed)
        model = Fmu(spec.root / Path(fixed["file"]).expanduser(), fixed.get("interface"))
        each = in_each_condition(spec, lambda values: cls(spec, model, Job(0, 0, {}, values)))
        model.check_binary()
        return each[0]

    def variable(self, name: str) -> str:
        """The FMU's name for one of the study's."""
        return self.options.names.get(name, name)

    def series(self, table: Any, name: str) -> Any:
        """An excitation comes back alone, without what it was added to."""
        for loop, added in self.spec.added.items():
            if added == name:
                return self._excitation(loop, table["time"])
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

    def _set_by_context(self) -> dict[str, Any]:
        """A value that no option takes as `$name` is for the variable of its name."""
        taken = set(names_in([self.spec.options.get(option) for option in _MAY_VARY]))
        free = {name: value for name, value in self.trial.context.items() if name not in taken}
        check_distinct({name: self.variable(name) for name in [*self.spec.parameters, *free]})
        for name in free:
            if self.variable(name) in self.options.inputs:
                raise EvaluatorError(f"{name} is under `inputs` too; write ${name} there")
            try:
                self.model.find(self.variable(name))
            except EvaluatorError as error:
                raise EvaluatorError(f"no option says ${name}, and {error}") from None
        return {self.variable(name): value for name, value in free.items()}

    def _excite(self, loop: str, name: str) -> None:
        check_continuous(self.model, name, f"take the excitation of the loop {loop}")
        if name in map(self.variable, self.spec.parameters):
            raise EvaluatorError(f"{name} cannot be both tuned and the `added` input of a loop")
        if self.trial.multisines.get(loop):
            constant = Input(self.start_values.pop(name, own_start(self.model, name)))
            self.inputs[name] = self.inputs.get(name, constant)
            self.inputs[name].curves.append(partial(self._excitation, loop))

    def _excitation(self, loop: str, time: Any) -> Any:
        """As for measures, what is simulated before time 0 only leads up to the experiment."""
        return self.trial.excitation(loop, time - max(self.start, 0))

    def _check_variables(self) -> None:
        model, options, parameters = self.model, self.options, self.spec.parameters
        known = [*parameters, *self.needed, *(n for _, each in self.spec.conditions for n in each)]
        for name in options.names:
            if parameters and name not in known:
                hint = suggest(name, known)
                raise EvaluatorError(f"names.{name} is no parameter or series of the study{hint}")
        for name in self.needed:
            model.check_readable(self.variable(name))
        for name, values in parameters.items():
            for value in values:
                model.check_value(self.variable(name), value)
        for name, value in self.start_values.items():
            model.check_value(name, value)
        tuned = {name: self.variable(name) for name in parameters}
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
