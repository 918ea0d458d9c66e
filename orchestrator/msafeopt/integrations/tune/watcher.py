"""A callback that sees what Tune keeps from a searcher, and holds back waiting trials.

A searcher is not told of retries, of exceptions, or of trials that a time budget ends, and cannot
take back a setting that it has suggested. Tune hands it no controller either. So the controller
is taken from the call stack, and this joins its private list of callbacks. The range of Ray that
the project accepts is one on which that is tested.
"""

import inspect
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import cloudpickle
from ray.tune import Callback
from ray.tune.execution.tune_controller import TuneController
from ray.tune.experiment import Trial

from msafeopt.integrations.tune.runs import Runs
from msafeopt.integrations.violations import abort_in
from msafeopt_workers import SafetyAbort
from msafeopt_workers.outputs import named

_NO_METRIC_CHECK = "TUNE_DISABLE_STRICT_METRIC_CHECKING"
"""Without it, Tune raises on a report that lacks the objective, before anyone has seen it."""


def watch_calling_experiment(runs: Runs) -> bool:
    """See that the experiment which is calling has a watcher. False if none is calling."""
    frame = inspect.currentframe()
    while frame is not None:
        if isinstance(controller := frame.f_locals.get("self"), TuneController):
            callbacks = controller._callbacks._callbacks
            if not any(isinstance(each, Watcher) and each.runs is runs for each in callbacks):
                # It goes last, as Tune restores the callbacks' states by their places.
                callbacks.append(Watcher(runs, controller))
            return True
        frame = frame.f_back
    return False


class Watcher(Callback):
    """Tune takes one event in each step, so between steps nothing can start unseen."""

    def __init__(self, runs: Runs, controller: Any) -> None:
        self.runs, self._controller = runs, controller
        self._saved_violations = runs.violations
        self._check_was_on = _NO_METRIC_CHECK not in os.environ
        os.environ.setdefault(_NO_METRIC_CHECK, "1")

    def on_step_begin(self, iteration: int, trials: list[Trial], **info: Any) -> None:
        self._hold_back(trials)

    def on_step_end(self, iteration: int, trials: list[Trial], **info: Any) -> None:
        self._hold_back(trials)
        live = {t.trial_id for t in trials if t.status not in (Trial.TERMINATED, Trial.ERROR)}
        for tune_id in sorted(self.runs.unfinished - live):
            self.runs.abandon(tune_id)
        if self.runs.violations > self._saved_violations:
            # Else a restore after a crash could forget it.
            self._saved_violations = self.runs.violations
            self._controller.checkpoint(force=True, wait=True)

    def on_trial_start(self, iteration: int, trials: Any, trial: Trial, **info: Any) -> None:
        self.runs.adopt(trial.trial_id, trial.evaluated_params)
        self.runs.start(trial.trial_id)

    def on_trial_result(
        self, iteration: int, trials: Any, trial: Trial, result: dict[str, Any], **info: Any
    ) -> None:
        self.runs.report(trial.trial_id, result)

    def on_trial_recover(self, iteration: int, trials: Any, trial: Trial, **info: Any) -> None:
        self.runs.doubt(trial.trial_id, "Tune ran it again, and the first attempt is unknown")
        self._report_abort(trial)

    def on_trial_error(self, iteration: int, trials: Any, trial: Trial, **info: Any) -> None:
        self._report_abort(trial)
        self.runs.complete(trial.trial_id, {}, error=True)

    def on_trial_complete(self, iteration: int, trials: Any, trial: Trial, **info: Any) -> None:
        if trial.status == Trial.RUNNING:
            self.runs.complete(trial.trial_id, trial.last_result)
        else:
            self.runs.abandon(trial.trial_id)

    def on_experiment_end(self, trials: list[Trial], **info: Any) -> None:
        for tune_id in sorted(self.runs.unfinished):
            self.runs.abandon(tune_id)
        if self._check_was_on:
            os.environ.pop(_NO_METRIC_CHECK, None)

    def _hold_back(self, trials: list[Trial]) -> None:
        for trial in trials:
            if trial.status in (Trial.PENDING, Trial.PAUSED):
                self.runs.adopt(trial.trial_id, trial.evaluated_params)
                if not self.runs.may_start(trial.trial_id):
                    self._controller.stop_trial(trial)

    def _report_abort(self, trial: Trial) -> None:
        """Tune has just written the exception to the trial's folder, as text and as a pickle."""
        outputs: dict[str, Any] = {}
        reason = abort_in(Path(trial.error_file).read_text()) if trial.error_file else None
        # The exception may be of a type that cannot be loaded here. Then the text must do.
        with suppress(Exception):
            error = cloudpickle.loads(Path(trial.pickled_error_file).read_bytes()).cause
            if isinstance(error, SafetyAbort):
                reason = f"{type(error).__name__}: {error}"
                outputs = dict(named(error.outputs or {}))
        if reason:
            self.runs.report(trial.trial_id, outputs | {"aborted": reason})
