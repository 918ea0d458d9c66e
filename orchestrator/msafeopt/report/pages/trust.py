"""How far a prior was trusted, and why, from the notes that the search left in the trials."""

import math
import statistics

from msafeopt.journal import History
from msafeopt.model.local.model import TRUSTED
from msafeopt.report.words import Judgement
from msafeopt.safety.trust_region import step_of
from msafeopt.search.local.search import PRIOR
from msafeopt.trial import Trial


def trust(history: History) -> Judgement | None:
    """None without a prior, and under a cap, where the search keeps no such notes."""
    if not history.prior_of(history.study) or history.study.capped:
        return None
    noted = [trial for trial in history.trials if PRIOR in trial.notes]
    if len(noted) < 2 or not any(trial.state == "completed" for trial in noted[:-1]):
        return Judgement("Not yet tested", "The rig has taken no step to hold against it.")
    latest = noted[-1].notes[PRIOR]
    followed = latest["trust"] >= TRUSTED
    reasons = [
        f"From step to step, the rig's {latest['by']} changed by {latest['trust']:.0%} of what the"
        f" prior predicted. It is followed while that is at least {TRUSTED:.0%}."
    ]
    if not followed:
        last_followed = max((t.id for t in noted if t.notes[PRIOR]["trust"] >= TRUSTED), default=-1)
        since = next(trial.id for trial in noted if trial.id > last_followed)
        reasons.append(f"It has not been since trial {since}.")
    elif latest["heading"]:
        reasons.append("The search was on its way to the prior's best setting.")
    if latest["by"] == "numbers":
        reasons.append("Only its numbers could be used, and no curves.")
    reasons += _of_steps(history.ended)
    return Judgement("Followed" if followed else "Set aside", " ".join(reasons))


def _of_steps(ended: list[Trial]) -> list[str]:
    steps = [step for trial in ended if (step := step_of(trial)) and step.length]
    if not (guided := [step for step in steps if step.guided]):
        return []
    longest = math.exp(max(step.length for step in guided))
    error = statistics.median(step.error for step in guided)
    return [
        f"{len(guided)} of {len(steps)} steps built on its curves, the longest as long as a change"
        f" of one gain by {longest - 1:.0%}. The predicted response typically missed by"
        f" {error:.0%} of its change."
    ]
