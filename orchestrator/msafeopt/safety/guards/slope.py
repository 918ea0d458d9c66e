from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats, Mask
from msafeopt.safety import constants
from msafeopt.safety.guards.guard import Guard
from msafeopt.safety.moves import Moves


class Slope(Guard):
    def passes(self, moves: Moves) -> Mask:
        """A sideways move keeps the limit even at the steepest slope seen nearby, in any direction."""
        passed = np.ones(len(moves.points), dtype=bool)
        for limit, steepest in zip(self.known.posterior.limits, self._steepest, strict=True):
            passed &= steepest[moves.anchors] * moves.lengths <= -moves.change(limit)[0]
        return passed | (moves.lengths == 0)

    @cached_property
    def _steepest(self) -> list[Floats]:
        known, found = self.known, []
        nearby = cdist(known.places, known.places) <= constants.SLOPE_NEARBY
        for limit in known.posterior.limits:
            slopes = np.linalg.norm(limit.gradient(known.anchors)[:, known.sideways], axis=1)
            values = limit.fitted.scale.to_model(known.evidence.readings[known.rows, 1 + len(found)])
            hidden = constants.SLOPE_NOISE * np.ptp(values) / known.extent if known.extent and self.cap is None else 0.0
            found.append(np.maximum(constants.SLOPE_FACTOR * (nearby * slopes).max(axis=1), hidden))
        return found
