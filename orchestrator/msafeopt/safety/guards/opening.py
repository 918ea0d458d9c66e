"""The first moves from a start."""

import numpy as np

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.safety import constants
from msafeopt.safety.guards.radius import Radius
from msafeopt.safety.moves import Moves


class Opening(Radius):
    def radii(self, anchors: Ints) -> Floats:
        """With no cap, the first moves are tiny probes: one for each parameter. Then they grow.

        Without this, a start that lies just under a limit is stepped over it. One reading cannot
        show how near a limit is, since the output's scale is not known.
        """
        return np.full(len(anchors), self._radius())

    def passes(self, moves: Moves) -> Mask:
        known = self.known
        if self._radius() < constants.LONGEST_REACH and known.space.continuous:
            # A whole level is no probe, and can wait where there are finer moves to make.
            return moves.spans <= self._radius()
        return super().passes(moves)

    def _radius(self) -> float:
        since = len(self.known.anchors) - self.known.space.size
        if self.cap is not None or since > 20:
            return np.inf
        return constants.PROBE * constants.PROBE_GROWTH ** max(since, 0)
