"""Running an FMU, and telling a whole, sound result from any other."""

import contextlib
import functools
import math
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from msafeopt_workers.contract import EvaluatorError
from msafeopt_workers.evaluators.aborts import keeping
from msafeopt_workers.fmu.experiment import Experiment
from msafeopt_workers.fmu.inputs import as_table
from msafeopt_workers.fmu.model import CO_SIMULATION

_SINGLE_PRECISION = 1e-6
_FATAL = 4
"""The FMI status by which an FMU says that it is beyond repair."""


class Simulation:
    """Unpacks the FMU once. Each trial gets a new instance, so that none inherits any state."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment, self._model = experiment, experiment.model
        self._model.check_binary()
        self._unpack()
        # A binary that cannot be loaded should end the study before any trial.
        self._instantiate().freeInstance()

    def evaluate(self, params: Mapping[str, Any]) -> dict[str, Any]:
        experiment = self._experiment
        tuned = {experiment.variable(name): value for name, value in params.items()}
        for name, value in tuned.items():
            self._model.check_value(name, value)
        values = {**experiment.options.start_values, **tuned}
        progress = _Progress(retries=self._model.interface == CO_SIMULATION)
        table = self._simulate(values, progress)
        outputs = {} if table is None else self._outputs(table)
        # What came before a failure may be past a limit.
        with keeping(outputs):
            if table is not None:
                self._check_taken(values, table)
                self._check_finite(table)
            if progress.failure:
                when = "as it began" if table is None else f"after {progress.time:g} s"
                raise EvaluatorError(f"the simulation diverged {when}: {progress.failure}")
            if table["time"][-1] < experiment.stop - 0.999 * experiment.step:
                raise EvaluatorError(
                    f"the FMU ended the simulation at {table['time'][-1]:g} s, before the stop"
                    f" time of {experiment.stop:g} s"
                )
        return outputs

    def close(self) -> None:
        self._folder.cleanup()

    def _simulate(self, values: dict[str, Any], progress: "_Progress") -> Any:
        """A row for each sample, as far as it got. None if it made no step."""
        import fmpy  # type: ignore[import-untyped]

        experiment, model = self._experiment, self._model
        inputs, start, stop = experiment.inputs, experiment.start, experiment.stop
        recorded = [*map(experiment.variable, experiment.recorded()), *self._numbers(values)]
        table, instance = None, self._instantiate()
        with progress.watching(instance):
            table = fmpy.simulate_fmu(
                self._folder.name,
                model_description=model.description,
                fmu_instance=instance,
                start_time=start,
                stop_time=stop,
                output_interval=experiment.step,
                relative_tolerance=experiment.options.tolerance,
                start_values=values,
                input=as_table(inputs, model, start, stop) if inputs else None,
                output=recorded,
                step_finished=progress.step_finished,
            )
        if progress.fatal:
            # The standard then forbids any call, even to free it. A new copy is loaded afresh.
            self.close()
            self._unpack()
        else:
            instance.freeInstance()
        return progress.recorder.result() if table is None and progress.recorder else table

    def _unpack(self) -> None:
        import fmpy

        self._folder = tempfile.TemporaryDirectory(prefix="msafeopt-fmu-")
        fmpy.extract(self._model.path, self._folder.name)

    def _instantiate(self) -> Any:
        import fmpy

        model = self._model
        kind = "CoSimulation" if model.interface == CO_SIMULATION else "ModelExchange"
        try:
            # FMPy enters the binary's folder, and stays there if that cannot be loaded.
            with contextlib.chdir("."):
                return fmpy.instantiate_fmu(
                    self._folder.name, model.description, kind, require_functions=False
                )
        except Exception as error:
            raise EvaluatorError(f"{model.path.name} could not be loaded: {error}") from None

    def _outputs(self, table: Any) -> dict[str, Any]:
        import numpy as np

        experiment = self._experiment
        outputs: dict[str, Any] = {"time": np.array(table["time"])}
        for name in experiment.recorded():
            series = np.array(table[experiment.variable(name)], dtype=float)
            series = series.reshape(len(series), -1) if series.ndim > 1 else series
            is_number = name in (experiment.spec.judged or ())
            outputs[name] = self._reading(name, series) if is_number else series
        return outputs

    def _reading(self, name: str, series: Any) -> Any:
        """Its last value. But a limit holds at all times, so under one it is the worst value."""
        candidates = []
        for limit in self._experiment.spec.limits:
            if limit["output"] == name:
                worst = series.max() if limit["kind"] == "max" else series.min()
                excess = (
                    worst - limit["bound"] if limit["kind"] == "max" else limit["bound"] - worst
                )
                candidates.append((excess, worst))
        return max(candidates)[1] if candidates else series[-1]

    def _numbers(self, values: Mapping[str, Any]) -> list[str]:
        """The parameters among the values that can be read back as one number."""
        variables = self._model.variables
        return [
            name
            for name, value in values.items()
            if variables[name].causality == "parameter" and not isinstance(value, str | list)
        ]

    def _check_taken(self, values: Mapping[str, Any], table: Any) -> None:
        for name in self._numbers(values):
            used = float(table[name][0])
            if not math.isclose(used, values[name], rel_tol=_SINGLE_PRECISION):
                raise EvaluatorError(
                    f"{name} was set to {values[name]!r}, and the FMU replaced that with {used:g}"
                    " as it started; export it as a free parameter"
                )

    def _check_finite(self, table: Any) -> None:
        import numpy as np

        for name in self._experiment.needed or self._experiment.recorded():
            series = table[self._experiment.variable(name)].reshape(len(table), -1)
            if (bad := ~np.isfinite(series).all(axis=1)).any():
                at = table["time"][bad.argmax()]
                raise EvaluatorError(f"the simulation diverged at {at:g} s: {name} is not finite")


class _Progress:
    """Follows a simulation, since FMPy keeps no samples of one that fails."""

    def __init__(self, *, retries: bool) -> None:
        self._retries = retries
        self.recorder: Any = None
        self.time = -math.inf
        self.failure: str | None = None
        self.fatal = False

    def step_finished(self, time: float, recorder: Any) -> bool:
        """Returns whether to go on."""
        if self._retries and time == self.time:
            # FMPy would offer a co-simulation the same step for ever.
            self.failure = "the FMU discarded a step"
        self.recorder, self.time = recorder, time
        return self.failure is None

    @contextlib.contextmanager
    def watching(self, instance: Any) -> Iterator[None]:
        """An error in a call from the solver's C code is not raised, and the solver goes on.

        It must not reach the FMU again, which may then crash. Each of its turns begins with one
        of the two methods that are barred here.
        """
        for name in ("setTime", "setContinuousStates"):
            if hasattr(instance, name):
                setattr(instance, name, functools.partial(self._call, getattr(instance, name)))

        usual, sys.unraisablehook = sys.unraisablehook, lambda event: self._note(event.exc_value)
        try:
            yield
        except Exception as error:
            self._note(error)
        finally:
            sys.unraisablehook = usual

    def _note(self, error: BaseException | None) -> None:
        self.failure = self.failure or str(error) or type(error).__name__
        self.fatal |= getattr(error, "status", None) == _FATAL

    def _call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        if self.failure:
            raise EvaluatorError(self.failure)
        return method(*arguments)
