"""One run of an FMU, whose steps land on every event. FMPy makes the calls, and records."""

import ctypes
import math
from collections.abc import Callable, Mapping
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from fmpy import fmi2  # type: ignore[import-untyped]
from fmpy.simulation import (  # type: ignore[import-untyped]
    Recorder,
    apply_start_values,
    settable_in_instantiated,
)

from msafeopt_workers.fmu.experiment import Experiment
from msafeopt_workers.fmu.model import CO_SIMULATION, MissingFunctionError

_SAME_TIME = 1e-9
"""As a share of the time between samples."""
_MOST_LOOKS = 5_000
"""Between two samples. A solver that needs more steps than that is stuck."""


class _Ended(Exception):
    """The FMU asks to end the simulation."""


class FmuRun:
    """What it has sampled is kept though it fails, since that may be past a limit."""

    def __init__(self, experiment: Experiment, fmu: Any, recorded: list[str], step: float) -> None:
        self._experiment, self._model, self._fmu = experiment, experiment.model, fmu
        self._recorder = Recorder(fmu, self._model.description, recorded)
        self._step, self._near = step, _SAME_TIME * step
        self._next_event = math.inf
        self._levels = {n: each.level(experiment.start) for n, each in experiment.inputs.items()}
        self._curved = {
            name: self._setter(name) for name, each in experiment.inputs.items() if each.curves
        }
        self._between: list[int] = []
        """The rows that were taken between samples, in search of peaks."""
        self.time = experiment.start
        self.failure: Exception | None = None

    def simulate(self, values: Mapping[str, Any]) -> None:
        try:
            self._initialise(values)
            if self._model.interface == CO_SIMULATION:
                self._co_simulate()
            else:
                self._solve()
            self._fmu.terminate()
        except _Ended:
            pass
        except Exception as error:
            self.failure = error

    def table(self) -> Any:
        """A row for each sample, each side of an event and each peak between, or None."""
        if not self._recorder.rows:
            return None
        table = self._recorder.result()
        kept = np.ones(len(table), dtype=bool)
        kept[self._between] = False
        for name in self._experiment.needed:
            rises = np.sign(np.diff(self._experiment.series(table, name), axis=0))
            turns = rises[:-1] != rises[1:]
            kept[1:-1] |= turns.any(axis=1) if turns.ndim > 1 else turns
        kept[-1] = True
        return table[kept]

    def _initialise(self, values: Mapping[str, Any]) -> None:
        fmu, model, experiment = self._fmu, self._model, self._experiment
        tolerance = experiment.tolerance if model.interface == CO_SIMULATION else None
        span = {"tolerance": tolerance, "startTime": self.time, "stopTime": experiment.stop}
        if model.version == 2:
            fmu.setupExperiment(**span)
        values = model.as_start_values(values)
        rest = apply_start_values(fmu, model.description, values, settable_in_instantiated)
        fmu.enterInitializationMode(**({} if model.version == 2 else span))
        self._set(rest)
        self._step_inputs(self._levels)
        fmu.exitInitializationMode()
        if model.has_events:
            self._settle()
        self._recorder.sample(self.time)

    def _set(self, values: Mapping[str, Any]) -> None:
        apply_start_values(self._fmu, self._model.description, self._model.as_start_values(values))

    def _step_inputs(self, levels: Mapping[str, Any]) -> None:
        self._levels.update(levels)
        self._set({name: level for name, level in levels.items() if name not in self._curved})
        self._follow_curves(self.time)

    def _follow_curves(self, time: float) -> None:
        for name, set_to in self._curved.items():
            set_to([self._experiment.inputs[name].plus_curves(self._levels[name], time)])

    def _setter(self, name: str) -> Callable[[list[float]], None]:
        """Unlike `_set`, it is quick enough for each of a solver's calls."""
        variable = self._model.find(name)
        return partial(getattr(self._fmu, f"set{variable.type}"), [variable.valueReference])

    def _set_time(self, time: float) -> None:
        self._fmu.setTime(time)
        self._follow_curves(time)

    def _points(self) -> list[tuple[float, dict[str, Any]]]:
        """When to sample, and the inputs that step then."""
        experiment, inputs = self._experiment, self._experiment.inputs.items()
        count = math.floor((experiment.stop - self.time) / self._step + _SAME_TIME)
        times = self.time + self._step * np.arange(count + 1)
        if self._model.varies_step:
            exact = [experiment.stop, *(at for _, each in inputs for at, _ in each.steps)]
            apart = np.all([abs(times - at) > self._near for at in exact], axis=0)
            times = np.union1d(times[apart], exact)
        steps: dict[int, dict[str, Any]] = {}
        for name, each in inputs:
            for at, value in each.steps:
                steps.setdefault(int(np.searchsorted(times, at - self._near)), {})[name] = value
        return [(time, steps.get(n, {})) for n, time in enumerate(times.tolist())][1:]

    def _co_simulate(self) -> None:
        for point, inputs in self._points():
            while self.time < point - self._near:
                end = point if point - self._near < self._next_event else self._next_event
                # An input is held over a step. This value is the one that fits the next sample.
                self._follow_curves(end)
                event, ended, early, reached = self._do_step(end - self.time)
                if early and reached <= self.time and not (event or ended):
                    raise RuntimeError("the FMU made no step")
                self.time = reached if early else end
                self._recorder.sample(self.time)
                if ended:
                    raise _Ended
                if self._model.has_events and (event or self.time >= self._next_event - self._near):
                    self._event({})
            if inputs and self._model.has_events:
                self._event(inputs)
            elif inputs:
                self._step_inputs(inputs)

    def _do_step(self, step: float) -> tuple[bool, bool, bool, float]:
        """Whether it met an event, ended the simulation or returned early, and then when."""
        fmu = self._fmu
        try:
            return fmu.doStep(self.time, step) or (False, False, False, self.time + step)
        except Exception as error:
            discarded = (
                self._model.version == 2 and getattr(error, "status", None) == fmi2.fmi2Discard
            )
            if not (discarded and fmu.getBooleanStatus(fmi2.fmi2Terminated)):
                raise
            return False, True, True, fmu.getRealStatus(fmi2.fmi2LastSuccessfulTime)

    def _solve(self) -> None:
        """Model exchange. A look at each of the solver's own steps finds peaks between samples."""
        fmu, solver, stride = self._fmu, _Solver(self._fmu, self._experiment, self._set_time), 0.0
        for point, inputs in self._points():
            for _ in range(_MOST_LOOKS):
                # In turn: up to where the solver has got, and about halfway through its next step.
                ahead = solver.reached() - self.time
                stride = ahead if ahead > self._near else max(stride, 1e-6 * self._step)
                end = min(self.time + stride, self._next_event)
                end = point if end > point - self._near else end
                moves = end > self.time + self._near
                event, self.time = solver.step(self.time, end) if moves else (False, end)
                self._set_time(self.time)
                if self._model.details.needsCompletedIntegratorStep:
                    step_event, ended = fmu.completedIntegratorStep()
                    event |= step_event
                    if ended:
                        raise _Ended
                arrived = self.time == point
                event |= self.time >= self._next_event - self._near or bool(arrived and inputs)
                if not (arrived or event):
                    self._between.append(len(self._recorder.rows))
                self._recorder.sample(self.time)
                if event:
                    self._event(inputs if arrived else {})
                    solver.reset(self.time)
                    stride = 0.0
                if arrived:
                    break
            else:
                raise RuntimeError("the solver takes ever shorter steps")

    def _event(self, inputs: Mapping[str, Any]) -> None:
        """Only now may a tunable parameter or a discrete input change."""
        self._fmu.enterEventMode()
        self._step_inputs(inputs)
        self._settle()
        self._recorder.sample(self.time)

    def _settle(self) -> None:
        """Let the FMU work an event out, and go on."""
        fmu, unsettled = self._fmu, True
        update = fmu.newDiscreteStates if self._model.version == 2 else fmu.updateDiscreteStates
        while unsettled:
            unsettled, ended, _, _, has_next, next_time = update()
            if ended:
                raise _Ended
        self._next_event = (
            next_time if has_next and next_time > self.time + self._near else math.inf
        )
        if self._model.interface == CO_SIMULATION:
            fmu.enterStepMode()
        else:
            fmu.enterContinuousTimeMode()


class _Solver:
    """CVode. An error in a call from its C code cannot be raised there, so it is kept."""

    def __init__(self, fmu: Any, experiment: Experiment, set_time: Callable[[float], None]) -> None:
        from fmpy.sundials import CVodeSolver  # type: ignore[import-untyped]

        about, self._fmu = experiment.model.description, fmu
        self._error: Exception | None = None
        version_2 = experiment.model.version == 2
        # A solver at rest takes long steps, and would not notice what a curve does between them.
        curved = any(each.curves for each in experiment.inputs.values())
        self._cvode = CVodeSolver(
            nx=about.numberOfContinuousStates,
            nz=about.numberOfEventIndicators,
            get_x=fmu.getContinuousStates,
            set_x=self._guarded(fmu.setContinuousStates),
            get_dx=self._guarded(
                fmu.getDerivatives if version_2 else fmu.getContinuousStateDerivatives
            ),
            get_z=self._guarded(fmu.getEventIndicators),
            get_nominals=self._nominals,
            set_time=self._guarded(set_time),
            input=SimpleNamespace(apply=lambda time: None),  # `set_time` has done that.
            startTime=experiment.start,
            maxStep=experiment.step if curved else (experiment.stop - experiment.start) / 50,
            relativeTolerance=experiment.tolerance or 1e-5,
        )
        self.reset: Callable[[float], None] = self._cvode.reset

    def step(self, time: float, end: float) -> tuple[bool, float]:
        """Whether it stopped at an event, and when it did stop."""
        try:
            event, _, reached = self._cvode.step(time, end)
        finally:
            if self._error:
                raise self._error
        return event, reached

    def reached(self) -> float:
        """The end of its last step, which may be past what was asked for."""
        from fmpy.sundials.libraries import sundials_cvode  # type: ignore[import-untyped]

        time = ctypes.c_double()
        sundials_cvode.CVodeGetCurrentTime(
            ctypes.c_void_p(self._cvode.cvode_mem), ctypes.byref(time)
        )
        return time.value

    def _nominals(self, nominals: Any, count: int) -> None:
        try:
            self._fmu.getNominalsOfContinuousStates(nominals, count)
        except MissingFunctionError:
            np.ctypeslib.as_array(nominals, (count,))[:] = 1

    def _guarded(self, call: Callable[..., Any]) -> Callable[..., None]:
        """After an error the FMU must not be called again, since it may then crash."""

        def guarded(*arguments: Any) -> None:
            try:
                if self._error is None:
                    call(*arguments)
            except Exception as error:
                self._error = error

        return guarded
