"""A move in a direction that no result nearby has tried."""

import numpy as np

from msafeopt.arrays import Floats, Mask
from msafeopt.safety.guards.guard import Guard
from msafeopt.safety.known import Known
from msafeopt.safety.moves import Moves

PAST_SEEN = 1.3
"""A move's length over the spread of results along it. Most falls came with 1.5 or more."""
FIRST_TURN = 0.003
"""In a direction that none has tried. Else the search could never leave its line."""
ON_CURVES = (2.0, 0.008)
"""The same two, for a move whose band is known."""
GUIDED = (3.5, 0.02)
"""And for one whose band rests on a simulator too."""


class Turn(Guard):
    def __init__(self, known: Known, curves: bool = False) -> None:
        super().__init__(known)
        self._past_seen, self._first = ON_CURVES if curves else (PAST_SEEN, FIRST_TURN)
        if curves and known.curves.guided:
            self._past_seen, self._first = GUIDED
        self._shapes: dict[int, Floats] = {}

    def passes(self, moves: Moves) -> Mask:
        """A move goes little farther in any direction than results nearby have.

        Without this, a run of good steps along a narrow stable region is followed by a full step
        across it. A move to the next level cannot be shortened, so that part does not count.
        """
        known, passed = self.known, np.ones(len(moves.points), dtype=bool)
        space = known.space
        steps = (moves.ends - moves.starts)[:, : space.width]
        if space.stepped:
            steps[np.ix_(moves.one_level, space.stepped_features[: space.width])] = 0
        for anchor in np.unique(moves.anchors).tolist():
            rows = moves.anchors == anchor
            passed[rows] = (steps[rows] @ self._shape(anchor) * steps[rows]).sum(axis=1) <= 1
        return passed

    def _shape(self, anchor: int) -> Floats:
        """The ellipsoid of moves from it, as a quadratic form."""
        if anchor not in self._shapes:
            places = self.known.places[:, : self.known.space.width]
            offsets, width = places - places[anchor], places.shape[1]
            order = np.argsort((offsets**2).sum(axis=1), kind="stable")
            seen = self._past_seen * offsets[order[: 2 * width + 3]]
            spread = seen.T @ seen + self._first**2 * np.eye(width)
            self._shapes[anchor] = np.linalg.inv(spread)
        return self._shapes[anchor]
