"""A long sideways move, under a cap's shelter."""

import math

import numpy as np

from msafeopt.arrays import Mask
from msafeopt.safety import constants
from msafeopt.safety.guards.guard import Guard
from msafeopt.safety.moves import Moves


class Leap(Guard):
    def passes(self, moves: Moves) -> Mask:
        """A limit is kept even if the new column is steeper than foretold: more so, the farther.

        Without this, the model learns near the safe end that columns are alike, and believes it
        higher up, where they have drawn apart.
        """
        known, passed = self.known, np.ones(len(moves.points), dtype=bool)
        if self.cap is None:
            return passed
        across = moves.leaps / math.sqrt(max(known.space.size - 1, 2) / 2)
        extra = np.expm1(constants.STEEPENING * np.minimum(across, constants.UNRELATED))
        for index, limit in enumerate(known.posterior.limits):
            if (rows := passed & (extra > 0)).any():
                mean = limit.mean(moves.points[rows])
                rise = np.maximum(mean - self.cap.bottom(index, moves.points[rows]), 0)
                passed[rows] = mean + extra[rows] * rise <= limit.limit
        return passed
