"""A point, seen as a move from an anchor."""

from dataclasses import dataclass, fields

import numpy as np
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.safety import constants
from msafeopt.safety.cap import Cap
from msafeopt.safety.known import Known

_NEW_CONTEXT = 0.01
"""In choosing an anchor, what the whole of `context_reach` counts for on the ruler."""


@dataclass(frozen=True, eq=False)
class Moves:
    """Each goes up or down the cap, if there is one, and then *sideways*: in all the rest."""

    points: Floats
    anchors: Ints
    """The nearest anchor from which each point's height may be reached."""
    starts: Floats
    """With `ends`: the sideways part, on the ruler."""
    ends: Floats
    lengths: Floats
    """Of the sideways part. 0 under the shelter, and infinite where there is no anchor."""
    leaps: Floats
    """Its length under the shelter, and 0 elsewhere."""
    spans: Floats
    """Its length in the few parameters that change most. Stability rests on a few gains."""
    one_level: Mask
    """Of the parameters that take only some values, just one changes, and to its next value."""
    rests: Floats
    """The length in the other parameters."""

    def __getitem__(self, rows: Mask) -> "Moves":
        return Moves(*(getattr(self, each.name)[rows] for each in fields(self)))


def moves_to(points: Floats, known: Known, cap: Cap | None) -> Moves:
    space, side, ends = known.space, known.sideways, known.ruler(points)
    anchors, found = _nearest_anchors(points, ends, known, cap)
    starts = known.places[anchors]
    squares = np.where(found[:, None], (ends - starts)[:, side] ** 2, np.inf)
    leaps = np.zeros(len(points))
    if cap is not None:
        starts[:, 0], low = ends[:, 0], cap.shelters(points[:, 0])
        leaps[low], squares[low] = np.sqrt(squares[low].sum(axis=1)), 0
    levels, counted = np.zeros(len(points)), squares.copy()
    stepped = [index for index in space.stepped if index >= side.start]
    for index in stepped:
        rank = space.axes[index].rank
        apart = np.abs(rank(points[:, index]) - rank(known.anchors[anchors, index]))
        levels += apart
        # An anchor may lie between two levels, where a rig reported it. No move is any shorter.
        counted[np.ix_(found & (apart == 0), space.owners[side] == index)] = 0
    lengths = np.sqrt(squares.sum(axis=1))
    spans = np.sqrt(np.sort(counted, axis=1)[:, -constants.SPANNED :].sum(axis=1))
    rests = (
        np.sqrt(squares[:, ~np.isin(space.owners[side], stepped)].sum(axis=1))
        if stepped
        else lengths
    )
    one_level = (levels <= 1) & bool(stepped)
    return Moves(points, anchors, starts, ends, lengths, leaps, spans, one_level, rests)


def _nearest_anchors(
    points: Floats, places: Floats, known: Known, cap: Cap | None
) -> tuple[Ints, Mask]:
    """And whether there is one: current, in a like context, and high enough."""
    space, side = known.space, known.sideways
    apart = cdist(places[:, side], known.places[:, side])
    if space.size < len(space.axes):
        contexts = (each[:, space.size :] / space.context_reach for each in (points, known.anchors))
        strange = cdist(*contexts, "chebyshev")
        apart = np.where(strange > 1, np.inf, np.hypot(apart, strange * _NEW_CONTEXT))
    apart[:, ~known.current] = np.inf
    if cap is not None:
        apart = -cap.rated(lambda tips: np.where(points[:, :1] > tips + 1e-12, -np.inf, -apart))
    anchors = apart.argmin(axis=1)
    return anchors, np.isfinite(apart[np.arange(len(points)), anchors])
