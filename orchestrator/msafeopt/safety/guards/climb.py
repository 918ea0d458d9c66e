"""How far a cap may be raised."""

import numpy as np

from msafeopt.arrays import Mask
from msafeopt.safety.guards.guard import Guard
from msafeopt.safety.moves import Moves


class Climb(Guard):
    def passes(self, moves: Moves) -> Mask:
        """A cap is raised by short steps, each from an anchor not far to the side.

        Without this, an output that speeds up catches a smooth model out.
        """
        if self.cap is None:
            return np.ones(len(moves.points), dtype=bool)
        return moves.points[:, 0] <= self.cap.ceiling(moves.points[:, 1:]) + 1e-12
