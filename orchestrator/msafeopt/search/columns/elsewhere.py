"""Under a cap: when the best hill has nothing left to give, and where else to look."""

import numpy as np
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats, Ints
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
_ON_THE_HILL = 0.1
"""Of that range: the best hill was reached by the first result that came so near its top."""
_PROGRESS, _SUMMIT = 0.02, 0.4
_PATIENCE = 2
"""For each parameter: the results on the summit that made no progress, before it is left."""
_LAST = 6
"""For each parameter: the trials at the end, which are too few to find a hill and climb it."""
_STAYING, _HILL = 0.3, 0.25
"""This share of many workers stays this near the best result, which may still creep upwards."""
_ABOVE, _APART, _FALL = 0.2, 0.15, 0.6


def is_time(known: Known, objective: Output, running: Floats) -> bool:
    """The summit has stopped improving; or it has all the workers that it can use."""
    size, merits = known.space.size, known.merits
    if known.study.budget - known.evidence.now - len(running) <= _LAST * size:
        return False
    summit = merits.max() - _SUMMIT
    across = cdist(running[:, 1:], known.anchors[[merits.argmax()], 1:]) / np.sqrt(size / 2)
    if (across < _HILL).sum() < int(_STAYING * len(running)):
        return False
    reached = int((merits >= merits.max() - _PROGRESS).argmax())
    there = int((objective.mean(running) >= summit).sum())
    if there >= max(size, len(running) / 2):
        return True
    return bool((merits[reached + 1 :] >= summit).sum() >= _PATIENCE * size + len(running))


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
    merits = sign * scale.to_user(known.merits)
    top, span = merits.max(), evidence.spans[0]
    reached = known.rows[(merits >= top - _ON_THE_HILL * span).argmax()]
    since = np.diff(evidence.times, prepend=0) > 0
    since[: reached + 1] = False
    values = np.append(evidence.readings[since, 0], scale.to_user(objective.mean(running)))
    shortfalls = np.clip(np.nan_to_num(top - sign * values), 0, span) / span
    if (shortfalls > BOTTOM).sum() >= MOST_AT_BOTTOM:
        return np.inf

    places = np.minimum(np.floor(HILLS_ACROSS * evidence.points[:, :size]), HILLS_ACROSS - 1)
    unseen = HILLS_ACROSS**size - len(np.unique(places, axis=0))
    chance = unseen**3 / (unseen**3 + EVEN_ODDS**3)
    stake = chance * GAIN * (known.study.budget - evidence.times[reached])
    stake -= shortfalls @ shortfalls
    return float(scale.to_model(sign * (top - span * np.sqrt(stake)))) if stake > 0 else np.inf


def foothills(objective: Output, anchors: Floats, best: float, count: int) -> Ints:
    """The anchors above which a worthwhile gain is likeliest, no two of them close together."""
    above = anchors.copy()
    above[:, 0] = np.minimum(above[:, 0] + _ABOVE, 1)
    mean, _, spread = objective.predict(above)
    order, picks = (
        np.argsort((best + WORTHWHILE - mean) / (spread + 1e-9), kind="stable"),
        list[int](),
    )
    while len(order) and len(picks) < count:
        picks.append(order[0])
        order = order[np.linalg.norm(above[order] - above[order[0]], axis=1) > _APART]
    return np.array(picks)


def climbed(tried: Floats, x: Floats) -> Floats:
    """By column: the height that trials have reached in it or beside it.

    A climb must pass that. Else the search hops from one hopeful column to the next, and takes only
    the first step in each.
    """
    across = cdist(x, tried[:, 1:]) / np.sqrt(max(x.shape[1], 1) / 2)
    return np.asarray((tried[:, 0] - _FALL * across).max(axis=1))
