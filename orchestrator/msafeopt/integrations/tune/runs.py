"""From the many reports of each of Tune's trials to one result for the optimiser."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from ray.tune.result import AUTO_RESULT_KEYS
from ray.tune.utils import flatten_dict

from msafeopt.integrations.violations import is_violation
from msafeopt.optimizer import Optimizer
from msafeopt.study import Study
from msafeopt.study.parts import Limit
from msafeopt.study.readings import is_reading
from msafeopt.trial import Trial
from msafeopt_workers.clocks import meant_by
from msafeopt_workers.outputs import abort_reason, only_number
from msafeopt_workers.tables import arrays_in

_BOOKKEEPING = {
    *AUTO_RESULT_KEYS,
    *("done", "experiment_tag", "finished", "perf", "should_checkpoint", "trial_id"),
}
"""The keys of a report that are no outputs, unless the study names them."""


@dataclass
class TuneRun:
    """What is known of one of Tune's trials."""

    trial_id: int
    """The optimiser's trial whose setting it runs."""
    started: bool = False
    violated: bool = False
    doubt: str | None = None
    """Why it cannot count as safe, however well it ends."""
    step: Any = None
    """The `training_iteration` of its last report."""
    went_on: bool = False
    """Whether Tune let it go on after that report."""
    latest: dict[str, Any] = field(default_factory=dict)
    """The last value of each output. An abort is never overwritten."""
    readings: dict[str, list[Any]] = field(default_factory=dict)
    """Every value of each limited output."""


class Runs:
    """All of an experiment's runs, by Tune's ids. Tune may run again one that has ended."""

    def __init__(self, optimizer: Optimizer) -> None:
        self.optimizer = optimizer
        self.unfinished: set[str] = set()
        """Those whose end the optimiser waits for."""
        self.violations = 0
        self._runs: dict[str, TuneRun] = {}

    def begin(self, tune_id: str, trial: Trial) -> None:
        self._runs[tune_id] = TuneRun(trial.id)
        self.unfinished.add(tune_id)

    def adopt(self, tune_id: str, params: Mapping[str, Any]) -> None:
        """Follow a copy that Tune made of a trial. It can add a violation, and nothing else."""
        if tune_id not in self._runs:
            for trial in self.optimizer.trials:
                if trial.basis != "warm-start" and trial.params.items() <= params.items():
                    self._runs[tune_id] = TuneRun(trial.id)

    def may_start(self, tune_id: str) -> bool:
        """Nothing starts after a stop for safety, and a violation is never run again."""
        stop, run = self.optimizer.stop, self._runs.get(tune_id)
        if stop and stop.kind == "safety":
            return False
        return run is None or self._trial(run).safe is not False

    def start(self, tune_id: str) -> None:
        if run := self._runs.get(tune_id):
            run.started = True

    def doubt(self, tune_id: str, reason: str) -> None:
        if run := self._runs.get(tune_id):
            run.started, run.doubt = True, reason

    def report(self, tune_id: str, result: Mapping[str, Any]) -> None:
        """Take in one report. The first violation is recorded at once."""
        if (run := self._runs.get(tune_id)) is None:
            return
        study, run.started = self.optimizer.study, True
        run.step, run.went_on = result.get("training_iteration"), not result.get("done")
        outputs = _outputs(study, result)
        if again := _measured_series(study, outputs) & _measured_series(study, run.latest):
            run.doubt = f"the series {min(again)!r} came in several reports: report it whole, once"
        if abort_reason(run.latest.get("aborted")) is not None:
            outputs.pop("aborted", None)
        run.latest |= outputs
        for name in study.constraints.keys() & outputs.keys():
            run.readings.setdefault(name, []).append(outputs[name])
        if not (run.violated or study.safety.simulator) and is_violation(study, run.latest):
            run.violated = True
            self.violations += 1
            self._record_violation(run)

    def complete(self, tune_id: str, last: Mapping[str, Any], *, error: bool = False) -> None:
        """End a run. `last` is its last report, which may have been taken in already."""
        if (run := self._runs.get(tune_id)) is None:
            return
        if last and (run.step is None or run.step != last.get("training_iteration")):
            self.report(tune_id, last)
        # When a function returns, Tune repeats its last report with `done` set.
        returned = run.went_on and last.get("done")
        if error:
            self._end(tune_id, "it failed, or Tune lost it")
        elif returned or _says_yes(last.get("finished")):
            self._end(tune_id, run.doubt)
        else:
            self._end(tune_id, run.doubt or "Tune stopped it before its end")

    def abandon(self, tune_id: str) -> None:
        """Tune will not go on with this run. If it never started, it uses no budget."""
        if tune_id not in self.unfinished:
            return
        run = self._runs[tune_id]
        if run.started:
            self.complete(tune_id, {})
        else:
            self.unfinished.remove(tune_id)
            self.optimizer.interrupt(run.trial_id, "Tune never started it")

    def _end(self, tune_id: str, failure: str | None) -> None:
        run, awaited = self._runs[tune_id], tune_id in self.unfinished
        self.unfinished.discard(tune_id)
        if run.violated:
            self._record_violation(run)
        elif awaited and self._trial(run).state == "running":
            if failure:
                self.optimizer.fail(run.trial_id, failure, self._result(run))
            else:
                self.optimizer.tell(run.trial_id, self._result(run))

    def _record_violation(self, run: TuneRun) -> None:
        """Record it, or bring its record up to date with later reports."""
        trial, result = self._trial(run), self._result(run)
        if trial.state in ("running", "interrupted"):
            self.optimizer.tell(trial.id, result)
        elif is_violation(self.optimizer.study, result):
            self.optimizer.correct(trial.id, result, "Tune reported more", aborted=trial.aborted)

    def _result(self, run: TuneRun) -> dict[str, Any]:
        limits = self.optimizer.study.constraints
        return run.latest | {n: _worst(limits[n], values) for n, values in run.readings.items()}

    def _trial(self, run: TuneRun) -> Trial:
        return next(trial for trial in self.optimizer.trials if trial.id == run.trial_id)


def _outputs(study: Study, result: Mapping[str, Any]) -> dict[str, Any]:
    """What the trainable reported. Tune calls `{"a": {"b": 1}}` "a/b", and so may a study."""
    named = {*study.reported, *study.returned, *study.series, "aborted"}
    outputs = {k: v for k, v in result.items() if str(k).partition("/")[0] not in _BOOKKEEPING}
    flat = flatten_dict(dict(result))
    for name in named - outputs.keys():
        if name in flat:
            outputs[name] = flat[name]
        elif inside := [key for key in outputs if str(key).startswith(f"{name}/")]:
            outputs[name] = [outputs.pop(key) for key in inside]
    return outputs


def _measured_series(study: Study, outputs: Mapping[str, Any]) -> set[str]:
    arrays = arrays_in(outputs) if study.series else {}
    return {each for name in study.series for each in meant_by(name, arrays)}


def _worst(limit: Limit, values: list[Any]) -> Any:
    """The value nearest its limit. If one is no number, all of them, for the judge to see."""
    numbers = [only_number(value) for value in values]
    if not all(map(is_reading, numbers)):
        return values if len(values) > 1 else values[0]
    margins = [limit.margin(number) for number in numbers]
    return values[margins.index(min(margins))]


def _says_yes(flag: Any) -> bool:
    return flag is True or flag is np.True_
