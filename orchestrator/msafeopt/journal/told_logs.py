"""Whether a log file may stand as a trial's result."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from msafeopt.errors import InputError
from msafeopt.optimizer import Optimizer
from msafeopt.optimizer.judge import judge
from msafeopt.signals import logs
from msafeopt.study import Study
from msafeopt.trial import Trial
from msafeopt_workers.contract import LogFile


@dataclass(frozen=True)
class Examined:
    outputs: dict[str, Any]
    """With any readbacks that the log supplies."""
    digest: str | None = None
    """None if it is not this trial's log, which then remains free for the trial whose it is."""
    foreign: str | None = None
    """Why it is not this trial's log."""
    flaw: str | None = None
    """Why it gives no result."""
    violation: bool = False

    def check(self) -> None:
        """For a person, who may have a better log. A flawed one stands if it shows a violation."""
        if self.foreign:
            raise InputError(f"{self.foreign}. Nothing was recorded: give this trial's own log.")
        if self.flaw and not self.violation:
            advice = "If there is no better log, use --failed."
            raise InputError(f"{self.flaw}. Nothing was recorded. {advice}")


def examine(
    optimizer: Optimizer,
    trial: Trial,
    trials: Iterable[Trial],
    outputs: Mapping[str, Any],
    log: LogFile,
    aborted: bool,
) -> Examined:
    """`outputs` hold the log's series, and `trials` are all of the study's. Records nothing."""
    study = optimizer.study
    outputs = logs.with_readbacks(study, log, outputs)
    digest = logs.digest(study, log, outputs)
    foreign = _told_before(study, trial, trials, log, digest) or logs.other_gains(
        study, trial, log, outputs
    )
    if foreign:
        return Examined(outputs, foreign=foreign)
    if not aborted and (doubt := logs.unit_in_doubt(study, log, outputs)):
        return Examined(outputs, digest, flaw=doubt)
    verdict = judge(study, trial, outputs, optimizer.responses.before(trial), aborted=aborted)
    judged, flaw = verdict.trial, None
    # A poor measurement is the experiment's result, and no better log of it can be had.
    if judged.state == "failed" and not verdict.poor:
        # The reader knows the line, and what the log holds. The judge knows only what it was given.
        needed = [name for each in study.needed_measures.values() for name in each.reads]
        of_loops = (name for each in study.loops.values() for name in each.reads)
        needed += [name for name in of_loops if f"series {name!r}" in str(judged.reason)]
        problems = dict.fromkeys(log["problems"][n] for n in needed if n in log["problems"])
        flaw = "; ".join(problems) or f"{log['path']}: {judged.reason}"
    return Examined(outputs, digest, flaw=flaw, violation=judged.safe is False)


def _told_before(
    study: Study, trial: Trial, trials: Iterable[Trial], log: LogFile, digest: str | None
) -> str | None:
    # A log that was written during its trial is judged as an evaluator's series are. And by hand,
    # many settings may saturate a simulator alike.
    if log["fresh"] or not digest or (study.safety.simulator and trial.worker is None):
        return None
    for other in trials:
        if other.log_digest == digest and other.id != trial.id:
            return f"{log['path']} holds the same recording as the log of trial {other.id}"
    return None
