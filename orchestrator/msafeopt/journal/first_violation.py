"""A run that may be driving a machine stops at a violation, until somebody runs it again."""

from collections.abc import Collection, Iterable

from msafeopt.optimizer.stopping import describe_violation
from msafeopt.study import Study
from msafeopt.trial import Stop, Trial


def stop_at_first(study: Study, trials: Iterable[Trial], known: Collection[int]) -> Stop | None:
    """The stop for the first violation whose id is not among those `known`."""
    trial = next((t for t in trials if t.safe is False and t.id not in known), None)
    if trial is None:
        return None
    what = describe_violation(study, trial)
    if trial.aborted and (cause := (trial.reason or "").partition(": ")[2]):
        what += f" ({cause})"
    leaves = study.evaluator and study.evaluator.leave
    check = "Check the rig." if leaves else "Check the rig, which may still be on that setting."
    return Stop(
        "safety",
        f"Stopped for safety: {what}. {check} Running the study again continues it, until the next"
        " violation. To allow some without a stop, set safety.max_violations.",
    )
