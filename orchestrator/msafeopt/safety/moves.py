"""A point, seen as a move from an anchor."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.model.surrogate import Output
from msafeopt.safety.cap import Cap
from msafeopt.safety.known import Known


@dataclass(frozen=True, eq=False)
class Moves:
    """Each goes up or down the cap, if there is one, and then *sideways*: in all the rest."""

    points: Floats
    anchors: Ints
    """The nearest anchor from which each point's height may be reached."""
    lengths: Floats
    """Of the sideways part, on the ruler. 0 under the shelter, and infinite with no anchor."""
    places: Floats
    """(2, count, features): the origins and the points, on the ruler."""
    _changes: dict[Output, Floats] = field(default_factory=dict)

    def change(self, output: Output) -> Floats:
        """Three rows: an output's mean at each origin, and the mean and standard deviation of
        its change over the sideways part."""
        if output not in self._changes:
            self._changes[output] = np.array(output.change(*self.places))
        return self._changes[output]

    def __getitem__(self, rows: Mask) -> "Moves":
        changes = {output: table[:, rows] for output, table in self._changes.items()}
        return Moves(self.points[rows], self.anchors[rows], self.lengths[rows], self.places[:, rows], changes)


def moves_to(points: Floats, known: Known, cap: Cap | None) -> Moves:
    space, side = known.space, known.sideways
    places = known.ruler(points)
    apart = cdist(places[:, side], known.places[:, side])
    ranks = apart
    if space.size < len(space.axes):
        contexts = (each[:, space.size :] / space.context_reach for each in (points, known.anchors))
        strange = cdist(*contexts, "chebyshev")
        ranks = np.where(strange > 1, np.inf, np.hypot(apart, strange * 0.01))
    if cap is not None:
        ranks = np.where(points[:, :1] <= cap.tips + 1e-12, ranks, np.inf)
    rows, anchors = np.arange(len(points)), ranks.argmin(axis=1)
    lengths = np.where(np.isinf(ranks[rows, anchors]), np.inf, apart[rows, anchors])
    origins = known.places[anchors]
    if cap is not None:
        origins[:, 0] = places[:, 0]
        lengths[points[:, 0] <= cap.shelter] = 0
    return Moves(points, anchors, lengths, np.array([origins, places]))
