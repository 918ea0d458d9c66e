"""Running an FMU, and telling a whole, sound result from any other."""

import contextlib
import functools
import math
import tempfile
from collections.abc import Mapping
from typing import Any

import numpy as np

from msafeopt_workers.contract import EvaluatorError, EvaluatorSpec, Job
from msafeopt_workers.evaluators.aborts import keeping
from msafeopt_workers.fmu.experiment import MOST_STEPS, USUAL_STEPS, Experiment
from msafeopt_workers.fmu.model import CO_SIMULATION, MissingFunctionError

_PEAK_PRECISION = 0.005
"""As a share of a series' range: how much of a peak may be left between two samples."""
_SINGLE_PRECISION = 1e-6
_FATAL = 4
"""The FMI status by which an FMU says that it is beyond repair."""


class FmuEvaluator:
    """Unpacks the FMU once. Each trial gets a new instance, so that none inherits any state."""

    def __init__(self, spec: EvaluatorSpec) -> None:
        self._experiment = Experiment.read(spec)
        self._model = self._experiment.model
        self._unpack()
        # A binary that cannot be loaded should end the study before any trial.
        self._instantiate().freeInstance()

    @staticmethod
    def locate(spec: EvaluatorSpec) -> str:
        experiment = Experiment.read(spec)
        model = experiment.model
        return (
            f"the FMU {model.path} (FMI {model.description.fmiVersion}), by {model.interface}"
            f" from {experiment.start:g} to {experiment.stop:g} in steps of {experiment.step:g}"
        )

    def evaluate(self, params: Mapping[str, Any], trial: Job) -> dict[str, Any]:
        self._experiment = experiment = Experiment(self._experiment.spec, self._model, trial)
        tuned = {experiment.variable(name): value for name, value in params.items()}
        for name, value in tuned.items():
            self._model.check_value(name, value)
        values = {**experiment.start_values, **tuned}
        run, table = self._simulate(values, experiment.step)
        if self._model.interface == CO_SIMULATION and self._model.varies_step:
            table = table if run.failure or table is None else self._with_peaks(values, table)
        outputs = {} if table is None else self._outputs(table)
        # What came before a failure may be past a limit.
        with keeping(outputs):
            if isinstance(run.failure, MissingFunctionError):
                raise run.failure
            if table is None:
                raise EvaluatorError(
                    f"the FMU could not start: {run.failure or 'it ended at once'}"
                )
            self._check_taken(values, table)
            self._check_finite(table)
            if run.failure:
                raise EvaluatorError(f"the simulation diverged after {run.time:g} s: {run.failure}")
            if table["time"][-1] < experiment.stop - 0.999 * experiment.step:
                raise EvaluatorError(
                    f"the FMU ended the simulation at {table['time'][-1]:g} s, before the stop"
                    f" time of {experiment.stop:g} s"
                )
        return outputs

    def close(self) -> None:
        self._folder.cleanup()

    def _simulate(self, values: dict[str, Any], step: float) -> tuple[Any, Any]:
        """The run, and its table."""
        from msafeopt_workers.fmu.stepping import FmuRun  # It needs FMPy.

        experiment, instance = self._experiment, self._instantiate()
        names = [*map(experiment.variable, experiment.recorded()), *self._numbers(values)]
        run = FmuRun(experiment, instance, [self._model.find(name).name for name in names], step)
        run.simulate(values)
        if getattr(run.failure, "status", None) == _FATAL:
            # The standard then forbids any call, even to free it. A new copy is loaded afresh.
            self.close()
            self._unpack()
        else:
            instance.freeInstance()
        return run, run.table()

    def _with_peaks(self, values: dict[str, Any], table: Any) -> Any:
        """A co-simulation shows nothing between its steps, so shorter ones look for peaks."""
        experiment, step = self._experiment, self._experiment.step
        span = experiment.stop - experiment.start
        names = [name for name in experiment.needed if experiment.is_smooth(name)]
        while names and span / (step := step / 4) <= MOST_STEPS:
            series = [experiment.series(table, name) for name in names]
            if not any(map(_may_hide_a_peak, series)):
                break
            run, finer = self._simulate(values, step)
            # Some accept no step but their own.
            if run.failure or finer is None or finer["time"][-1] < table["time"][-1]:
                break
            closer = [experiment.series(finer, name) for name in names]
            if not any(map(_peaks_differ, series, closer)) and span / step > USUAL_STEPS:
                break
            table = finer
        return table

    def _unpack(self) -> None:
        import fmpy  # type: ignore[import-untyped]

        self._folder = tempfile.TemporaryDirectory(prefix="msafeopt-fmu-")
        fmpy.extract(self._model.path, self._folder.name)

    def _instantiate(self) -> Any:
        from fmpy import fmi2, fmi3

        model = self._model
        kind = "Slave" if model.interface == CO_SIMULATION else "Model"
        base = getattr(fmi2 if model.version == 2 else fmi3, f"FMU{model.version}{kind}")
        lenient = type(base.__name__, (_Lenient, base), {})
        by_events = kind == "Slave" and model.has_events
        options = {"eventModeUsed": True, "earlyReturnAllowed": True} if by_events else {}
        try:
            # FMPy enters the binary's folder, and stays there if that cannot be loaded.
            with contextlib.chdir("."):
                instance = lenient(
                    guid=model.description.guid,
                    modelIdentifier=model.details.modelIdentifier,
                    unzipDirectory=self._folder.name,
                )
            instance.instantiate(**options)
            return instance
        except Exception as error:
            raise EvaluatorError(f"{model.path.name} could not be loaded: {error}") from None

    def _outputs(self, table: Any) -> dict[str, Any]:
        experiment = self._experiment
        outputs: dict[str, Any] = {"time": np.array(table["time"])}
        for name in experiment.recorded():
            series = experiment.series(table, name)
            is_number = name in (experiment.spec.judged or ())
            outputs[name] = self._reading(name, series) if is_number else series
        return outputs

    def _reading(self, name: str, series: Any) -> Any:
        """Its last value. But a limit holds at all times, so under one it is the worst value."""
        candidates = []
        for limit in self._experiment.spec.limits:
            if limit["output"] == name:
                sign = 1 if limit["kind"] == "max" else -1
                worst = sign * (sign * series).max()
                candidates.append((sign * (worst - limit["bound"]), worst))
        return max(candidates)[1] if candidates else series[-1]

    def _numbers(self, values: Mapping[str, Any]) -> list[str]:
        """The parameters among the values that can be read back as one number."""
        return [
            name
            for name, value in values.items()
            if self._model.find(name).causality == "parameter" and not isinstance(value, str | list)
        ]

    def _check_taken(self, values: Mapping[str, Any], table: Any) -> None:
        for name in self._numbers(values):
            used = float(self._model.series(table, name)[0])
            if not math.isclose(used, values[name], rel_tol=_SINGLE_PRECISION):
                raise EvaluatorError(
                    f"{name} was set to {values[name]!r}, and the FMU replaced that with {used:g}"
                    " as it started; export it as a free parameter"
                )

    def _check_finite(self, table: Any) -> None:
        for name in self._experiment.needed or self._experiment.recorded():
            series = self._experiment.series(table, name).reshape(len(table), -1)
            if (bad := ~np.isfinite(series).all(axis=1)).any():
                at = table["time"][bad.argmax()]
                raise EvaluatorError(f"the simulation diverged at {at:g} s: {name} is not finite")


class _Lenient:
    """FMPy loads no FMU that lacks one function of the standard, though few are ever called."""

    dll: Any

    def _loadFunctions(self) -> None:
        for name in dir(self):
            if name.startswith(("fmi2", "fmi3")) and not hasattr(self.dll, name):
                setattr(self.dll, name, functools.partial(_lacks, name))
        super()._loadFunctions()  # type: ignore[misc]


def _lacks(function: str, *arguments: Any) -> None:
    raise MissingFunctionError(f"the FMU lacks the function {function}; export it again")


def _may_hide_a_peak(series: Any) -> bool:
    """It bends sharply at an extreme, or crosses half of its range in one step."""
    ranges, bends = np.ptp(series, axis=0), abs(np.diff(series, 2, axis=0))
    inner = series[1:-1]
    extreme = (inner == series.max(axis=0)) | (inner == series.min(axis=0))
    # A parabola through three samples passes them by at most an eighth of their bend.
    sharp = extreme & (bends / 8 > _PEAK_PRECISION * ranges)
    return bool(sharp.any() or (abs(np.diff(series, axis=0)) > ranges / 2).any())


def _peaks_differ(series: Any, closer: Any) -> bool:
    moved = [abs(extreme(series, axis=0) - extreme(closer, axis=0)) for extreme in (np.min, np.max)]
    return bool(np.any(np.max(moved, axis=0) > _PEAK_PRECISION * np.ptp(closer, axis=0)))
