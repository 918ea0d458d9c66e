"""The user's own longest move."""

import numpy as np
from scipy.spatial.distance import cdist

from msafeopt.arrays import Mask
from msafeopt.safety.guards.guard import Guard
from msafeopt.safety.moves import Moves


class Step(Guard):
    users = True

    def passes(self, moves: Moves) -> Mask:
        """No move is longer than the user's `safety.step`."""
        known, step = self.known, self.known.study.safety.step
        if step is None:
            return np.ones(len(moves.points), dtype=bool)
        size = known.space.size
        return np.asarray(cdist(moves.points[:, :size], known.anchors[:, :size]).min(1) <= step)
