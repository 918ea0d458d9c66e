"""A Ray Tune searcher. It needs the extra `tune`."""

import inspect
import os
from pathlib import Path
from typing import Any

import cloudpickle
from ray.tune.experiment import Trial as TuneTrial
from ray.tune.search import Searcher

from msafeopt.errors import InputError
from msafeopt.study import Study
from msafeopt.study.readings import is_reading
from msafeopt.warm_start import load_optimizer


class SafeSearch(Searcher):
    """Takes its space, objective and limits from the study. `optimizer` has what it found.

    A trial counts as safe only if it ran once, to its end: its function returned, or its last
    report held `finished: True`. A reading past a limit in any report is a violation.
    """

    def __init__(self, study: Study | str | os.PathLike[str]) -> None:
        self.optimizer = load_optimizer(study)
        if self.optimizer.study.contexts:
            raise InputError("Tune cannot report contexts before a trial; use msafeopt.run")
        objective = self.optimizer.study.objective
        super().__init__(metric=objective.output, mode="max" if objective.maximize else "min")
        self._ids: dict[str, int] = {}
        self._reports: dict[str, list[dict[str, Any]]] = {}
        self._restored: set[str] = set()

    def set_search_properties(self, metric: Any, mode: Any, config: Any, **spec: Any) -> bool:
        """Constants in `param_space` are fine. Tune refuses a space of its own on False."""
        return False

    def suggest(self, trial_id: str) -> Any:
        """None makes Tune wait for the trials that are running."""
        if (trial := self.optimizer.ask()) is None:
            return Searcher.FINISHED if self.optimizer.stop else None
        self._ids[trial_id], self._reports[trial_id] = trial.id, []
        return dict(trial.params)

    def on_trial_result(self, trial_id: str, result: dict[str, Any]) -> None:
        keys = (*self.optimizer.study.reported, "aborted", "training_iteration")
        self._reports.get(trial_id, []).append({key: result[key] for key in keys if key in result})

    def on_trial_complete(self, trial_id: str, result: Any = None, error: bool = False) -> None:
        if trial_id not in self._ids:
            return
        result, steps = result or {}, [r.get("training_iteration") for r in self._reports[trial_id]]
        self.on_trial_result(trial_id, result)
        id, outputs = self._ids.pop(trial_id), self._worst(self._reports.pop(trial_id))
        # Tune withholds the report at which it stops a trial, and passes on all the others.
        returned = result.get("done") and steps[-1:] == [result.get("training_iteration")]
        if error:
            self.optimizer.fail(id, "it failed, or Tune lost it", outputs)
        elif trial_id in self._restored or _was_retried(trial_id):
            self.optimizer.fail(id, "Tune ran it again, and the first attempt is unknown", outputs)
        elif returned or result.get("finished") is True:
            self.optimizer.tell(id, outputs)
        else:
            self.optimizer.fail(id, "Tune stopped it before its end", outputs)

    def save(self, checkpoint_path: str) -> None:
        Path(checkpoint_path).write_bytes(cloudpickle.dumps(vars(self)))

    def restore(self, checkpoint_path: str) -> None:
        vars(self).update(cloudpickle.loads(Path(checkpoint_path).read_bytes()))
        self._restored |= self._ids.keys()

    def _worst(self, reports: list[dict[str, Any]]) -> dict[str, Any]:
        """The last reading of each output; of a limited one, that nearest its limit."""
        study, outputs = self.optimizer.study, {k: v for each in reports for k, v in each.items()}
        for name, limit in study.constraints.items():
            if (readings := [r[name] for r in reports if name in r]) and all(
                map(is_reading, readings)
            ):
                outputs[name] = min(readings, key=limit.margin)
            elif readings:
                outputs[name] = readings
        for report in reports:
            outputs |= {"aborted": report["aborted"]} if report.get("aborted") else {}
        outputs.pop("training_iteration", None)
        return outputs


def _was_retried(trial_id: str) -> bool:
    """Tune tells no searcher of a retry. Its own record of the trial is with our caller."""
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        trial = frame.f_locals.get("trial")
        if isinstance(trial, TuneTrial) and trial.trial_id == trial_id:
            return bool(
                trial.run_metadata.num_failures or trial.run_metadata.num_failures_after_restore
            )
    return False
