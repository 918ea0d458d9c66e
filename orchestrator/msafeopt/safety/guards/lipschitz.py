"""A proof from the user's bounds."""

import numpy as np
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats, Mask
from msafeopt.safety.guards.guard import Guard
from msafeopt.safety.moves import Moves


class Lipschitz(Guard):
    def passes(self, moves: Moves) -> Mask:
        """For every limit, some safe result has: reading + noise + slope * distance <= limit.

        The slope and the noise are the user's bounds, so this is a proof, and needs no model.
        Going down a cap counts as no distance.
        """
        study, evidence = self.known.study, self.known.evidence
        usable = evidence.safe.copy()
        usable[self.known.rows[~self.known.current]] = False
        seen, readings = evidence.points[usable], evidence.readings[usable]
        passed = np.ones(len(moves.points), dtype=bool)
        for index, (name, limit) in enumerate(study.constraints.items(), start=1):
            bound = study.safety.lipschitz[name]
            room = limit.sign * (limit.value - readings[:, index]) - bound.noise
            if isinstance(bound.slope, dict):
                rises = self._by_parameter(bound.slope, moves.points, seen)
            else:
                rises = bound.slope * self._distances(moves.points, seen)
            passed &= (rises <= room).any(axis=1)
        return passed

    def _distances(self, points: Floats, seen: Floats) -> Floats:
        ends, starts = self.known.space.features(points), self.known.space.features(seen)
        if self.cap is None:
            return np.asarray(cdist(ends, starts))
        up = np.maximum(points[:, :1] - seen[:, 0], 0)
        return np.asarray(np.hypot(up, cdist(ends[:, 1:], starts[:, 1:])))

    def _by_parameter(self, slopes: dict[str, float], points: Floats, seen: Floats) -> Floats:
        space, rises = self.known.space, np.zeros((len(points), len(seen)))
        for index, (name, axis) in enumerate(zip(space.names, space.axes, strict=True)):
            apart = np.abs(axis.numbers(points[:, index, None]) - axis.numbers(seen[:, index]))
            if axis.categorical:
                apart = np.where(apart > 0.5, 1.0, 0.0)
            if index == 0 and self.cap is not None:
                apart *= points[:, :1] > seen[:, 0]
            # Without a slope for this axis, nothing is known of any other value on it.
            rises += slopes[name] * apart if name in slopes else np.where(apart > 0, np.inf, 0)
        return rises
