"""A Ray Tune searcher. It needs the extra `tune`."""

import os
from pathlib import Path
from typing import Any

import cloudpickle
from ray.tune.search import Searcher

from msafeopt.errors import InputError
from msafeopt.integrations.tune.runs import Runs
from msafeopt.integrations.tune.watcher import watch_calling_experiment
from msafeopt.study import Study
from msafeopt.warm_start import load_optimizer


class SafeSearch(Searcher):
    """Takes its space, objective and limits from the study. `optimizer` has what it found.

    A trial counts as safe only if it ran once, to its end: its function returned, or its last
    report held `finished: True`. A violation counts as soon as it is reported.
    With loops or scenarios, `config["trial"]` is what an evaluator gets as `trial`.
    """

    def __init__(self, study: Study | str | os.PathLike[str]) -> None:
        self.optimizer = load_optimizer(study)
        if self.optimizer.study.contexts:
            raise InputError("Tune cannot report contexts before a trial; use msafeopt.run")
        if _needs_the_trial(self.optimizer.study) and "trial" in self.optimizer.study.parameters:
            raise InputError("Tune's config holds each trial as `trial`; rename that parameter")
        objective = self.optimizer.study.objective
        super().__init__(metric=objective.output, mode="max" if objective.maximize else "min")
        self._runs = Runs(self.optimizer)
        self._watched = False
        """A watcher hears all that a searcher is told, and sooner. Then the hooks here rest."""

    def set_search_properties(self, metric: Any, mode: Any, config: Any, **spec: Any) -> bool:
        """Constants in `param_space` are fine. Tune refuses a space of its own on False."""
        return False

    def suggest(self, trial_id: str) -> Any:
        """None makes Tune wait for the trials that are running."""
        self._watched = watch_calling_experiment(self._runs)
        if (trial := self.optimizer.ask()) is None:
            return Searcher.FINISHED if self.optimizer.stop else None
        self._runs.begin(trial_id, trial)
        return trial.params | (
            {"trial": trial.job} if _needs_the_trial(self.optimizer.study) else {}
        )

    def on_trial_result(self, trial_id: str, result: dict[str, Any]) -> None:
        if not self._watched:
            self._runs.report(trial_id, result)

    def on_trial_complete(self, trial_id: str, result: Any = None, error: bool = False) -> None:
        if self._watched:
            return
        if result and "node_ip" in result:
            # Only a real experiment adds this key, and no watcher could join it.
            self._runs.doubt(trial_id, "Tune may have run it twice: its record was out of reach")
        self._runs.complete(trial_id, result or {}, error=error)

    def save(self, checkpoint_path: str) -> None:
        Path(checkpoint_path).write_bytes(cloudpickle.dumps(self._runs))

    def restore(self, checkpoint_path: str) -> None:
        self._runs = cloudpickle.loads(Path(checkpoint_path).read_bytes())
        self.optimizer = self._runs.optimizer
        for trial_id in self._runs.unfinished:
            self._runs.doubt(trial_id, "Tune was restored, and what it did before is unknown")
        self._watched = watch_calling_experiment(self._runs)


def _needs_the_trial(study: Study) -> bool:
    return bool(study.loops or study.scenarios or study.varied)
