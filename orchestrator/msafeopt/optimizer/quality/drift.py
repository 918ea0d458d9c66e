"""Whether an output changes with time, at the same setting.

Each shape that a drift could have is a regressor beside the Gaussian process, so every result
bears on it. That gives only a suspicion, since the search moves with time too, and a kink looks
much the same. A drift is believed once settings that were measured twice agree on its size.

With W the process's whitener, r its innovations and h a shape at the results' times, generalised
least squares gives the size (Wh . r) / |Wh|^2, which is (Wh . r) / |Wh| standard deviations from 0.
"""

from itertools import combinations

import numpy as np

from msafeopt.arrays import Floats, Ints
from msafeopt.model.evidence import Drift, Evidence
from msafeopt.model.output import Posterior

SUSPECT_SDS = 3.3
"""How clear a drift is before a repeat is spent on it."""
BELIEVED_SDS = (6.0, 4.0)
"""And before it is believed: in the objective, whose model errs more, and in a limit."""
SIZES = (0.08, 0.025)
"""The least that matters in the objective, and in a limit: shares of `Evidence.spans`."""
LEAD = 6
"""A drift that is still going on is carried this many results ahead, past the next look at it."""
_COVERED = 0.25
"""Repeats must have seen this share of a drift."""
_AGREEMENT = 0.4
"""And their estimate must be within this share of the model's."""
_BORNE_OUT = 0.3
"""A known drift stands, even where no shape fits, while the repeats show this share of it."""
_KNOTS, _LATEST = 8, 6
_SAME = 1e-3


def drift_of(
    evidence: Evidence, posterior: Posterior, index: int
) -> tuple[Drift | None, Drift | None]:
    """The drift of one output that is believed, and any other that is suspected."""
    output, now, limited = posterior.outputs[index], evidence.now, bool(evidence.limited[index])
    before, scale = evidence.review.drifts.get(output.name), output.scale
    rows = posterior.rows[~np.isnan(evidence.readings[posterior.rows, index])]
    times = evidence.times[rows]
    if output.is_flag or len(rows) < 6 or not np.ptp(times):
        return before, None
    rates = scale.rate(scale.to_model(evidence.readings[rows, index]))
    innovations = output.all_innovations
    if before:
        innovations = innovations - output.whiten(rates * before.to_come(times))
    since, until = _spans(times.min(), now, before).T

    def shapes(rows: Ints) -> Floats:
        return np.asarray(-np.clip((until - evidence.times[rows, None]) / (until - since), 0, 1))

    # By shape: the size that all results suggest.
    effects = output.whiten(rates[:, None] * shapes(rows))
    norms = np.linalg.norm(effects, axis=0) + 1e-300
    sds = innovations @ effects / norms
    sizes, least = sds / norms, SIZES[limited] * evidence.spans[index]

    # And the size that the repeats alone show.
    first, later = repeat_pairs(evidence, index)
    parts = shapes(later) - shapes(first)
    changes = evidence.raw[later, index] - evidence.raw[first, index]
    covered = (parts**2).sum(axis=0)
    seen = changes @ parts / (covered + 1e-300)
    # A drift that is known need not be shown anew for each result that extends it.
    enough = covered >= (_COVERED / (4 if before else 1)) ** 2
    agreed = enough & (seen * sizes > 0) & (np.abs(seen - sizes) < _AGREEMENT * np.abs(sizes))
    agreed &= np.abs(seen) * parts.max(axis=0, initial=0) > least
    # Good news must last before it is believed: it may be a glitch.
    agreed &= (now - since > _LATEST) | ((sizes * rates[-1] > 0) == limited)
    clear = np.abs(sds) >= BELIEVED_SDS[limited] / (2 if before else 1)
    # Of shapes that fit about as well, one that is still going on is the safer guess.
    merits = np.where(until == now, sds**2, 0.98 * sds**2 - 6) * (np.abs(sizes) > least)

    def drift(at: int) -> Drift:
        going = until[at] == now and now - since[at] > LEAD
        end = until[at] + (LEAD if going else 0)
        size = sizes[at] * (end - since[at]) / (until[at] - since[at])
        return Drift(float(f"{size:.6g}"), float(since[at]), float(end))

    likeliest, believable = int(merits.argmax()), np.where(agreed & clear, merits, 0)
    if before:
        ahead = before.to_come(evidence.times)
        expected = ahead[first] - ahead[later]
        before = before if changes @ expected > _BORNE_OUT * expected @ expected else None
    believed = drift(int(believable.argmax())) if believable.max() > 0 else before
    unexplained = merits[likeliest] - 1.5 * believable.max() > SUSPECT_SDS**2
    return believed, drift(likeliest) if unexplained and not enough[likeliest] else None


def witnesses(evidence: Evidence, index: int, drift: Drift) -> tuple[int, int]:
    """The rows of a trial and of its repeat, between which most of this drift lies."""
    (first, later), ahead = repeat_pairs(evidence, index), drift.to_come(evidence.times)
    best = np.abs(ahead[first] - ahead[later]).argmax()
    return int(first[best]), int(later[best])


def repeat_pairs(evidence: Evidence, index: int) -> tuple[Ints, Ints]:
    """The rows of each repeat, and of the first believed reading at its point."""
    read, pairs = ~np.isnan(evidence.readings[:, index]), []
    read[evidence.rows_of(evidence.review.doubts)] = False
    for later, same in evidence.repeats.items():
        named = evidence.rows.get(evidence.trials[later].repeat_of, later)
        # A rig that was sent to the same setting may have reported another.
        if np.abs(evidence.points[named] - evidence.points[later])[: evidence.size].max() > _SAME:
            named = later
        earliest = min(
            next((row for row in same if read[row]), later), named if read[named] else later
        )
        if read[later] and earliest < later:
            pairs.append((earliest, later))
    first, last = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
    return first, last


def _spans(first: float, now: float, before: Drift | None) -> Floats:
    """(shapes, 2): between any two of a few times, and suddenly at one of them or just now."""
    knots = np.unique(np.linspace(first, now, _KNOTS).round())
    if before:
        knots = np.union1d(knots, [before.since, min(before.until, now)])
    steps = np.union1d(knots, now - np.arange(_LATEST))
    return np.array([*combinations(knots, 2), *((at - 1, at) for at in steps if at > first)])
