from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats, Mask
from msafeopt.model.surrogate import Output
from msafeopt.safety import constants
from msafeopt.safety.guards.guard import Guard
from msafeopt.safety.moves import Moves


class Reach(Guard):
    def passes(self, moves: Moves) -> Mask:
        return moves.lengths <= self._radii[moves.anchors]

    @cached_property
    def _radii(self) -> Floats:
        known = self.known
        nearby = cdist(known.places, known.places) <= constants.NEARBY
        shares = [self._share(index, limit, nearby) for index, limit in enumerate(known.posterior.limits)]
        if self.cap is not None:
            return np.full(len(nearby), constants.CAPPED_REACH) * (np.min(shares, axis=0) if constants.CAP_SHARES else 1)
        grown = min(max(len(known.rows) - known.space.size, 0), 9)
        return np.minimum(constants.LONGEST_REACH * np.min(shares, axis=0), constants.FIRST_REACH * constants.REACH_PER_RESULT**grown)

    def _share(self, index: int, limit: Output, nearby: Mask) -> Floats:
        known = self.known
        values = limit.fitted.scale.to_model(known.evidence.readings[known.rows, index + 1])
        room = np.clip(-limit.predict(known.anchors).mean, 0.01, 1)
        process = limit.process
        errors = (process.surprises / process.whitener.diagonal())[process.tasks == limit.task]
        rows = known.posterior.rows[~np.isnan(known.evidence.readings[known.posterior.rows, index + 1])]
        errors = errors[known.evidence.safe[rows]]
        errors[0] = 0
        misses = np.maximum((np.abs(errors) if constants.ABS else errors) - 2.5 * limit.noise, 0)
        miss = (nearby * misses).max(axis=1)
        span = np.where(nearby, values, -np.inf).max(axis=1) - np.where(nearby, values, np.inf).min(axis=1)
        flat = span < 5 * limit.noise
        if constants.FLOOR:
            lowest = values <= values.min() + 4 * limit.noise
            flat |= lowest & ((nearby & lowest).sum(axis=1) > 1)
        share = np.maximum(1 / (1 + miss / constants.MISS), constants.LEAST_SHARE)
        return np.minimum(np.where(flat, constants.FLAT, 1), share) * room**constants.ROOM_POWER
