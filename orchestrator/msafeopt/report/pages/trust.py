"""How far a prior was trusted, and why, from the notes that the search left in the trials."""

import math
import statistics
from dataclasses import dataclass

from msafeopt.journal import History
from msafeopt.model.curves.forecast import TRUSTED
from msafeopt.model.curves.record import fared
from msafeopt.model.metric import E_FOLDS
from msafeopt.model.similar import PRIOR
from msafeopt.trial import Trial


@dataclass(frozen=True)
class Trust:
    verdict: str
    reasons: list[str]
    """Sentences."""


def trust(history: History) -> Trust | None:
    """None without a prior, and under a cap, where the search keeps no such notes."""
    if not (history.study.prior and history.prior) or history.study.capped:
        return None
    noted = [trial for trial in history.trials if PRIOR in trial.notes]
    if len(noted) < 2 or not any(trial.state == "completed" for trial in noted[:-1]):
        return Trust("Not yet tested", ["The rig has taken no step to hold against it."])
    latest = noted[-1].notes[PRIOR]
    followed = latest["trust"] >= TRUSTED
    reasons = [
        f"From step to step, the rig's {latest['by']} changed by {latest['trust']:.0%} of what the"
        f" prior foretold. It is followed while that is at least {TRUSTED:.0%}."
    ]
    if not followed:
        last_followed = max((t.id for t in noted if t.notes[PRIOR]["trust"] >= TRUSTED), default=-1)
        since = next(trial.id for trial in noted if trial.id > last_followed)
        reasons.append(f"It has not been since trial {since}.")
    elif latest["heading"]:
        reasons.append("The search was on its way to the prior's best setting.")
    if latest["by"] == "numbers":
        reasons.append("Only its numbers could be used, and no curves.")
    return Trust("Followed" if followed else "Set aside", reasons + _of_steps(history.ended))


def _of_steps(ended: list[Trial]) -> list[str]:
    steps = {trial.id: record for trial in ended if (record := fared(trial)) and record.step}
    guided = {id: record for id, record in steps.items() if record.guided}
    if not guided:
        return []
    longest = math.exp(E_FOLDS * max(record.step for record in guided.values()))
    miss = statistics.median(record.miss for record in guided.values())
    sentences = [
        f"{len(guided)} of {len(steps)} steps built on its curves, the longest as long as a change"
        f" of one gain by {longest - 1:.0%}. The predicted response typically missed by"
        f" {miss:.0%} of its change."
    ]
    departed = [(id, record.departure) for id, record in guided.items() if record.departure]
    for id, (series, time) in departed[-1:]:
        sentences.append(
            f"In trial {id}, {series} left its prediction at time {time:.4g}, as it would with a"
            " lag or a resonance that the simulator lacks. The next steps were shorter."
        )
    return sentences
