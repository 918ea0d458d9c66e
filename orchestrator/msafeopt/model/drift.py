"""Whether an output changes with time, at the same setting.

Each shape that a drift could have is a regressor beside the Gaussian process, so every result
bears on it. That only gives a suspicion, since the search moves with time too. A setting that was
measured twice shows it.
"""

from itertools import combinations

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.model.evidence import Drift, Evidence
from msafeopt.model.surrogate import Posterior

SUSPECT_SDS, KEPT_SDS, SHOWN_SDS = 3.3, 2.0, 4.5
"""How clear a drift is: to be suspected, to stay so, and to be named once two trials show it."""
SIZES = (0.15, 0.025)
"""The least that matters: in the objective, whose readings span 3, and in a limit's room."""
LEAD = 6
"""A drift that is still going on is carried this many results ahead, past the next look at it."""
_KNOTS, _LATEST = 8, 6


def drift_of(evidence: Evidence, posterior: Posterior, index: int) -> Drift | None:
    output, now = posterior.outputs[index], evidence.now
    before, scale = evidence.review.drifts.get(output.name), output.fitted.scale
    rows = posterior.rows[~np.isnan(evidence.readings[posterior.rows, index])]
    times = evidence.times[rows]
    if len(rows) < 6 or not np.ptp(times):
        return None
    rates = scale.rate(scale.to_model(evidence.readings[rows, index]))
    surprises = output.process.surprises
    if before:
        surprises = surprises - output.whitener @ (rates * before.to_come(times))
    since, until = _spans(times.min(), now).T
    shapes = -np.clip((until - times[:, None]) / (until - since), 0, 1)
    effects = output.whitener @ (rates[:, None] * shapes)
    norms = np.linalg.norm(effects, axis=0) + 1e-300
    sds = surprises @ effects / norms
    # Of shapes that fit about as well, one that is still going on is the safer guess.
    best = int((sds**2 * np.where(until == now, 1, 0.9) - 4 * (until < now)).argmax())
    size, clarity = float(sds[best] / norms[best]), abs(float(sds[best]))
    least = SIZES[bool(index)] / float(np.abs(np.median(rates[-_LATEST:])))
    if clarity < (KEPT_SDS if before else SUSPECT_SDS) or abs(size) < least:
        return before if before and before.shown else None
    drift = Drift(size, float(since[best]), float(until[best]))
    shown = clarity >= SHOWN_SDS and witnesses(evidence, index, drift, least) is not None
    if until[best] == now and now - since[best] > 1:
        lead = min(LEAD, now - drift.since)
        drift = Drift(size * (1 + lead / (now - drift.since)), drift.since, now + lead)
    shown |= bool(before and before.shown)
    return drift._replace(size=float(f"{drift.size:.6g}"), shown=shown)


def witnesses(
    evidence: Evidence, index: int, drift: Drift, least: float = 0
) -> tuple[int, int] | None:
    """The rows of a trial and of its repeat, between which most of this drift was seen."""
    rows = {trial.id: row for row, trial in enumerate(evidence.trials)}
    pairs, ahead = {}, drift.to_come(evidence.times)
    for later, trial in enumerate(evidence.trials):
        first = rows.get(trial.repeat_of) if trial.repeat_of is not None else None
        if first is None or np.isnan(evidence.readings[[first, later], index]).any():
            continue
        expected = ahead[first] - ahead[later]
        seen = evidence.raw[later, index] - evidence.raw[first, index]
        if abs(expected) > least and seen / expected > 0.5:
            pairs[first, later] = abs(expected)
    return max(pairs, key=pairs.__getitem__, default=None)


def _spans(first: float, now: float) -> Floats:
    """(shapes, 2): between any two of a few times, and suddenly at one of them or just now."""
    knots = np.unique(np.linspace(first, now, _KNOTS).round())
    steps = np.union1d(knots, now - np.arange(_LATEST))
    return np.array([*combinations(knots, 2), *((at - 1, at) for at in steps if at > first)])
