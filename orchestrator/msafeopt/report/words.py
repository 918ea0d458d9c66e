"""Words that the terminal and the pages share."""

from typing import NamedTuple

from msafeopt.study import Study
from msafeopt.study.readings import broken_limits
from msafeopt.trial import Trial


class Judgement(NamedTuple):
    verdict: str
    reason: str


def count(number: float, noun: str) -> str:
    return f"{number:,.0f} {noun}{'' if number == 1 else 's'}"


def times(number: int) -> str:
    return {1: "once", 2: "twice"}.get(number, f"{number} times")


def particulars(trial: Trial) -> list[str]:
    """What sets a trial apart from others at its setting."""
    words = [trial.scenario] if trial.scenario else []
    words += ["excited"] * trial.excited + ["verifying"] * trial.verifies
    return words + [f"a repeat of {trial.repeat_of}"] * (trial.repeat_of is not None)


def goal(study: Study, output: str) -> str:
    """What the study asks of an output."""
    aims = [aim for aim in study.objectives if aim.output == output]
    words = ["maximize" if aim.maximize else "minimize" for aim in aims]
    limit = study.constraints.get(output)
    return ", ".join([*words, limit.describe()] if limit else words)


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
    """`limit` is the optimiser's binding limit. Ringing and sensitivity are limited by default."""
    if limit is None:
        return None
    if limit in study.constraints:
        return f"The limit on {limit} binds."
    if limit in study.loop_outputs:
        return (
            f"The default limit on {limit} binds: more gain would leave the loop too little margin."
            " A limit of your own on it replaces that one."
        )
    return "Ringing holds the result back: more gain would leave the loop too little damping."
