"""Readings that give no warning."""

import numpy as np

from msafeopt.arrays import Floats, Mask
from msafeopt.safety import constants
from msafeopt.safety.guards.radius import Radius
from msafeopt.safety.known import Trace


class Flat(Radius):
    def radii(self) -> Floats:
        """Where an output reads the same at anchors nearby, a move is shorter.

        Without this, overshoot is taken for harmless: it reads 0 until it is nearly too late.
        """
        share = constants.FLAT_SHARE * np.clip(self._pulls(), constants.LEAST_PULL, 1)
        return self.reach(
            [np.where(self._flat(trace), share, np.inf) for trace in self.known.traces]
        )

    def _pulls(self) -> Floats:
        """By anchor: the objective's slope in the user's units, as a share of the steepest."""
        known, objective = self.known, self.known.posterior.objective
        slopes = np.linalg.norm(objective.gradient(known.anchors)[:, known.sideways], axis=1)
        slopes /= np.abs(objective.fitted.scale.rate(objective.mean(known.anchors)))
        return np.asarray(slopes / (slopes.max() + 1e-300))

    def _flat(self, trace: Trace) -> Mask:
        """By anchor: it lies on a floor, with a neighbour. On any other plateau too."""
        nearby, values, noise = self.known.nearby, trace.readings, trace.limit.noise
        lowest = values <= values.min() + constants.SAME_SDS * noise
        alike = np.abs(values[:, None] - values) <= constants.SAME_SDS * noise
        return np.asarray(
            (alike | ~nearby).all(axis=1) | (lowest & ((nearby & lowest).sum(axis=1) > 1))
        )
