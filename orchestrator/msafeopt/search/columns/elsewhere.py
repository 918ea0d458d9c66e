"""Under a cap: when the best hill has nothing left to give, and what a look elsewhere may cost."""

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.model.output import Output
from msafeopt.safety.known import Known

# In the model's units of the objective, whose readings span 3.
WORTHWHILE = 0.3
"""What another hill must promise over the best, to be worth the poor trials on the way."""
GAIN = 0.35
"""What a better hill is taken to add, as a share of the range of the objective's readings."""
HILLS_ACROSS, EVEN_ODDS = 4, 70
"""Each parameter's range has room for so many hills. With room for `EVEN_ODDS` of them where no
trial has been, it is as likely as not that a better one is there, and is found. The odds go as the
cube of that room: were they higher with two parameters, the paper's regrets would double."""
BOTTOM, MOST_AT_BOTTOM = 0.75, 3
"""After so many trials that fell short by this share of the range, the best hill stands alone."""
SUMMIT, PROGRESS = 0.4, 0.02
"""A result so near the best is on its summit. One that gains less than this is no progress."""
PATIENCE = 2
"""For each parameter: the results on the summit that made no progress, before it is left."""
LAST = 6
"""For each parameter: the trials at the end, which are too few to find a hill and climb it."""
STAYING = 0.5
"""This share of many workers stays on the summit, which may still creep upwards."""


def is_time(known: Known, objective: Output, running: Floats) -> bool:
    """The summit has stopped improving; or it has all the workers that it can use."""
    size, merits = known.space.size, known.merits
    if known.study.budget - known.evidence.spent - len(running) <= LAST * size:
        return False
    summit, reached = merits.max() - SUMMIT, int((merits >= merits.max() - PROGRESS).argmax())
    there = int((objective.mean(running) >= summit).sum())
    stalled = (merits[reached + 1 :] >= summit).sum() >= PATIENCE * size + len(running)
    return there >= int(STAYING * len(running)) and bool(stalled or there >= size)


def poorest(known: Known, objective: Output, running: Floats) -> float:
    """The lowest mean of a trial that looking elsewhere can still afford; infinite if none.

    A better hill would add its gain to each trial that was left when this one was reached. So the
    trials since may fall short of the best, each by a share of the readings' range, until

        sum(shortfall ** 2) = chance * gain * trials left

    The square weighs the poorest most, and a few at the very bottom end the search at once.
    The chance is small where trials have covered the space, as with two parameters they soon have.
    """
    evidence, scale, size = known.evidence, objective.scale, known.space.size
    sign = np.sign(scale.unit)
    top, span = sign * scale.to_user(known.merits.max()), evidence.spans[0]
    reached = known.rows[(known.merits >= known.merits.max() - WORTHWHILE).argmax()]
    since = np.diff(evidence.times, prepend=0) > 0
    since[: reached + 1] = False
    values = np.append(evidence.readings[since, 0], scale.to_user(objective.mean(running)))
    shortfalls = np.clip(np.nan_to_num(top - sign * values), 0, span) / span
    if (shortfalls > BOTTOM).sum() >= MOST_AT_BOTTOM:
        return np.inf

    places = np.minimum(np.floor(HILLS_ACROSS * evidence.points[:, :size]), HILLS_ACROSS - 1)
    unseen = HILLS_ACROSS**size - len(np.unique(places, axis=0))
    chance = unseen**3 / (unseen**3 + EVEN_ODDS**3)
    left = known.study.budget - evidence.spent + since.sum()
    stake = chance * GAIN * left - shortfalls @ shortfalls
    return float(scale.to_model(sign * (top - span * np.sqrt(stake)))) if stake > 0 else np.inf
