"""Readings that give no warning."""

from functools import cached_property

import numpy as np

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.safety import constants
from msafeopt.safety.guards.radius import Radius
from msafeopt.safety.known import Trace


class Flat(Radius):
    def radii(self, anchors: Ints) -> Floats:
        """Where an output reads the same at anchors nearby, a move is shorter.

        Without this, overshoot is taken for harmless: it reads 0 until it is nearly too late.
        """
        nearby = self.known.nearby(anchors)
        flat = [self._flat(trace, anchors, nearby) for trace in self.known.traces]
        if not np.any(flat):
            return np.full(len(anchors), np.inf)
        share = constants.FLAT_SHARE * np.clip(self._pulls[anchors], constants.LEAST_PULL, 1)
        return self.reach(anchors, [np.where(each, share, np.inf) for each in flat])

    @cached_property
    def _pulls(self) -> Floats:
        """By anchor: the objective's slope in the user's units, as a share of the steepest."""
        known, objective = self.known, self.known.posterior.objective
        slopes = np.linalg.norm(objective.gradient(known.anchors)[:, known.sideways], axis=1)
        slopes /= np.abs(objective.fitted.scale.rate(known.merits))
        return np.asarray(slopes / (slopes.max() + 1e-300))

    def _flat(self, trace: Trace, anchors: Ints, nearby: Mask) -> Mask:
        """By anchor: it lies on a floor, with a neighbour. On any other plateau too."""
        values, same = trace.readings, constants.SAME_SDS * trace.limit.noise
        lowest, alike = (
            values <= values.min() + same,
            np.abs(values[anchors, None] - values) <= same,
        )
        floor = lowest[anchors] & ((nearby & lowest).sum(axis=1) > 1)
        return np.asarray((alike | ~nearby).all(axis=1) | floor)
