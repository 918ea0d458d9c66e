"""Readings that the model did not foresee."""

import numpy as np

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.safety import constants
from msafeopt.safety.guards.radius import Radius
from msafeopt.safety.known import Trace


class Kink(Radius):
    def radii(self, anchors: Ints) -> Floats:
        """Near a result that read worse than the earlier ones foretold, a move is shorter.

        Without this, the first sign of a steep rise is followed by a full step into it. A peak is
        the largest of several curves, and a smooth model knows only the one that was on top.
        """
        nearby = self.known.nearby(anchors)
        return self.reach(anchors, [self._shares(trace, nearby) for trace in self.known.traces])

    def _shares(self, trace: Trace, nearby: Mask) -> Floats:
        misses = np.maximum(trace.errors - constants.MISS_SDS * trace.limit.noise, 0)
        worst = (nearby * misses).max(axis=1)
        shares = np.maximum(1 / (1 + worst / constants.HALVING_MISS), constants.KINK_SHARE)
        return np.where(worst > 0, shares, np.inf)
