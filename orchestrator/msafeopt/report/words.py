"""Words that the terminal and the pages share."""

from msafeopt.study import Study
from msafeopt.study.readings import broken_limits
from msafeopt.trial import Trial


def count(number: float, noun: str) -> str:
    return f"{number:,.0f} {noun}{'' if number == 1 else 's'}"


def times(number: int) -> str:
    return {1: "once", 2: "twice"}.get(number, f"{number} times")


def what_went_wrong(study: Study, trial: Trial) -> str:
    """Each limit that it broke, and why it was aborted, failed or interrupted. Else empty."""
    causes = [
        f"{name} was {reading}, and must be {study.constraints[name].describe()}"
        for name, reading in broken_limits(study, trial.outputs).items()
    ]
    if trial.reason and (trial.aborted or not causes):
        causes.append(trial.reason)
    return "; ".join(causes)


def what_binds(study: Study, limit: str | None) -> str | None:
    """`limit` is the optimiser's binding limit. Only ringing is not among the study's own."""
    if limit is None:
        return None
    if limit in study.constraints:
        return f"The limit on {limit} binds."
    return "Ringing holds the result back: more gain would leave the loop too little damping."
