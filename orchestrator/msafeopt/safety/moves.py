"""A point, seen as a move from an anchor."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.safety.known import Known

SPANNED = 3
"""A move's span counts this many parameters. Counted in all, large studies would hardly move."""
NEW_CONTEXT = 0.01
"""In choosing an anchor, the length that the whole of `context_reach` counts for."""


@dataclass(frozen=True, eq=False)
class Moves:
    """Each goes up or down the cap, if there is one, and then *sideways*: in all the rest."""

    points: Floats
    anchors: Ints
    """The anchor that each is a move from."""
    starts: Floats
    """With `ends`: the places between which the sideways part runs."""
    ends: Floats
    lengths: Floats
    """Of the sideways part. Infinite where there is no anchor to move from."""
    spans: Floats
    """Its length in the few parameters that change most. Stability rests on a few gains."""
    one_level: Mask
    """Of the parameters that take only some values, just one changes, and to its next value."""
    rests: Floats
    """The length in the other parameters."""

    def __getitem__(self, rows: Mask) -> "Moves":
        kept = np.flatnonzero(rows)
        return Moves(*(each.take(kept, axis=0) for each in vars(self).values()))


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
    space, anchors = known.space, apart.argmin(axis=1)
    found, starts = np.isfinite(apart[np.arange(len(points)), anchors]), known.places[anchors]
    starts[:, : side.start] = places[:, : side.start]
    squares = np.where(found[:, None], (places - starts)[:, side] ** 2, np.inf)
    levels, counted = np.zeros(len(points)), squares.copy()
    stepped = [index for index in space.stepped if index >= side.start]
    for index in stepped:
        rank = space.axes[index].rank
        ranks = np.abs(rank(points[:, index]) - rank(known.anchors[anchors, index]))
        levels += ranks
        # An anchor may lie between two levels, where a rig reported it. No move is any shorter.
        counted[(ranks == 0)[:, None] & (space.owners[side] == index) & found[:, None]] = 0
    lengths = rests = np.sqrt(squares.sum(axis=1))
    if counted.shape[1] > SPANNED:
        counted = np.sort(counted, axis=1)[:, -SPANNED:]
    spans = np.sqrt(counted.sum(axis=1))
    if stepped:
        rests = np.sqrt(squares[:, ~space.stepped_features[side]].sum(axis=1))
    one_level = (levels <= 1) & bool(stepped)
    return Moves(points, anchors, starts, places, lengths, spans, one_level, rests)
