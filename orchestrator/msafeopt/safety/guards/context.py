"""A context that has been seen."""

import numpy as np
from scipy.spatial.distance import cdist

from msafeopt.arrays import Mask
from msafeopt.safety.guards.guard import Guard
from msafeopt.safety.moves import Moves


class Context(Guard):
    users = True

    def passes(self, moves: Moves) -> Mask:
        """A safe result was seen in this context, or in one close to it.

        Without this, what was safe under a light load is taken for safe under a heavy one.
        """
        space, evidence = self.known.space, self.known.evidence
        if space.size == len(space.axes):
            return np.ones(len(moves.points), dtype=bool)
        seen = evidence.points[evidence.safe, space.size :] / space.context_reach
        apart = cdist(moves.points[:, space.size :] / space.context_reach, seen, "chebyshev")
        return np.asarray((apart <= 1).any(axis=1))
