"""A point, seen as a move from an anchor."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.model.length import length_of
from msafeopt.safety.known import Known

NEW_CONTEXT = 0.01
"""In choosing an anchor, the length in the metric that the whole of `context_reach` counts for."""


@dataclass(frozen=True, eq=False)
class Moves:
    points: Floats
    anchors: Ints
    """The anchor that each is a move from."""
    starts: Floats
    """With `ends`: the places between which it runs."""
    ends: Floats
    lengths: Floats
    """See `length_of`. Infinite where there is no anchor to move from."""

    def __getitem__(self, rows: Mask | Ints) -> "Moves":
        return Moves(*(each[rows] for each in vars(self).values()))


def distances_to_anchors(known: Known, points: Floats, places: Floats, side: slice) -> Floats:
    """(points, anchors), in the features `side`. Infinite to one that is stale, or was measured
    in an unlike context."""
    space = known.space
    apart = cdist(places[:, side], known.places[:, side])
    if space.size < len(space.axes):
        contexts = (each[:, space.size :] / space.context_reach for each in (points, known.anchors))
        strange = cdist(*contexts, "chebyshev")
        apart = np.where(strange > 1, np.inf, np.hypot(apart, strange * NEW_CONTEXT))
    apart[:, known.stale] = np.inf
    return np.asarray(apart)


def from_nearest(known: Known, points: Floats, places: Floats, apart: Floats, side: slice) -> Moves:
    """The moves in the features `side`, each from the anchor that is nearest by `apart`."""
    anchors = apart.argmin(axis=1)
    found, starts = np.isfinite(apart[np.arange(len(points)), anchors]), known.places[anchors]
    starts[:, : side.start] = places[:, : side.start]
    lengths = np.where(found, length_of((places - starts)[:, side]), np.inf)
    return Moves(points, anchors, starts, places, lengths)


def straight_moves(known: Known, points: Floats) -> Moves:
    """In all the parameters at once, from the nearest anchor that does not ring."""
    places, side = known.metric(points), slice(0, known.space.width)
    apart = distances_to_anchors(known, points, places, side)
    # One that rings serves only in a context that has no other.
    apart[:, ~known.calm] += 1e3
    return from_nearest(known, points, places, apart, side)


def within_users_step(known: Known, points: Floats) -> Mask:
    """No point is farther from an anchor than `safety.step`."""
    step, size = known.study.safety.step, known.space.size
    if step is None:
        return np.ones(len(points), dtype=bool)
    return np.asarray(cdist(points[:, :size], known.anchors[:, :size]).min(axis=1) <= step)


def in_a_seen_context(known: Known, points: Floats) -> Mask:
    """What was safe under a light load says nothing of a heavy one."""
    space, evidence = known.space, known.evidence
    if space.size == len(space.axes):
        return np.ones(len(points), dtype=bool)
    seen = evidence.points[evidence.safe, space.size :] / space.context_reach
    apart = cdist(points[:, space.size :] / space.context_reach, seen, "chebyshev")
    return np.asarray((apart <= 1).any(axis=1))
