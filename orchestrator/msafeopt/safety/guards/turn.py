"""A move in a direction that no result nearby has tried."""

import numpy as np

from msafeopt.arrays import Floats, Mask
from msafeopt.safety import constants
from msafeopt.safety.cap import Cap
from msafeopt.safety.guards.guard import Guard
from msafeopt.safety.known import Known
from msafeopt.safety.moves import Moves


class Turn(Guard):
    def __init__(self, known: Known, cap: Cap | None) -> None:
        super().__init__(known, cap)
        self._shapes: dict[int, Floats] = {}

    def passes(self, moves: Moves) -> Mask:
        """With no cap, a move goes little farther in any direction than results nearby have.

        Without this, a run of good steps along a narrow stable region is followed by a full step
        across it. A move to the next level cannot be shortened, so that part does not count.
        """
        known, passed = self.known, np.ones(len(moves.points), dtype=bool)
        if self.cap is None:
            steps, space = (moves.ends - moves.starts)[:, known.sideways], known.space
            if space.stepped:
                levels = np.isin(space.owners[known.sideways], space.stepped)
                steps[np.ix_(moves.one_level, levels)] = 0
            for anchor in np.unique(moves.anchors).tolist():
                rows = moves.anchors == anchor
                passed[rows] = (steps[rows] @ self._shape(anchor) * steps[rows]).sum(axis=1) <= 1
        return passed

    def _shape(self, anchor: int) -> Floats:
        """The ellipsoid of moves from it, as a quadratic form."""
        if anchor not in self._shapes:
            places = self.known.places[:, self.known.sideways]
            offsets, width = places - places[anchor], places.shape[1]
            order = np.argsort((offsets**2).sum(axis=1), kind="stable")
            seen = constants.PAST_SEEN * offsets[order[: 2 * width + 3]]
            spread = seen.T @ seen + constants.FIRST_TURN**2 * np.eye(width)
            self._shapes[anchor] = np.linalg.inv(spread)
        return self._shapes[anchor]
