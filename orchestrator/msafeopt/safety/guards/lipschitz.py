"""A proof from the user's bounds."""

import numpy as np
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats, Mask
from msafeopt.safety.guards.guard import Guard
from msafeopt.safety.moves import Moves


class Lipschitz(Guard):
    users = True

    def passes(self, moves: Moves) -> Mask:
        """For every limit, some safe result has: reading + noise + slope * distance <= limit.

        The slope and the noise are the user's bounds, so this is a proof, and needs no model.
        Going down a cap counts as no distance, except for a band.
        """
        return self._proved(moves.points, bands_only=False)

    def passes_under(self, points: Floats) -> Mask:
        return self._proved(points, bands_only=True)

    def _proved(self, points: Floats, *, bands_only: bool) -> Mask:
        study, evidence = self.known.study, self.known.evidence
        usable = evidence.safe.copy()
        usable[self.known.rows[~self.known.current]] = False
        seen, readings = evidence.points[usable], evidence.readings[usable]
        passed = np.ones(len(points), dtype=bool)
        for output in self.known.posterior.limits:
            limit = evidence.sides[output.name]
            if bands_only and not limit.of_band:
                continue
            bound = study.safety.lipschitz[limit.output]
            ordered = study.capped and not limit.of_band
            room = limit.sign * (limit.value - readings[:, output.column]) - bound.noise
            if isinstance(bound.slope, dict):
                rises = self._by_parameter(bound.slope, points, seen, ordered)
            else:
                rises = bound.slope * self._distances(points, seen, ordered)
            passed &= (rises <= room).any(axis=1)
        return passed

    def _distances(self, points: Floats, seen: Floats, ordered: bool) -> Floats:
        ends, starts = self.known.space.features(points), self.known.space.features(seen)
        if not ordered:
            return np.asarray(cdist(ends, starts))
        up = np.maximum(points[:, :1] - seen[:, 0], 0)
        return np.asarray(np.hypot(up, cdist(ends[:, 1:], starts[:, 1:])))

    def _by_parameter(
        self, slopes: dict[str, float], points: Floats, seen: Floats, ordered: bool
    ) -> Floats:
        space, rises = self.known.space, np.zeros((len(points), len(seen)))
        for index, (name, axis) in enumerate(zip(space.names, space.axes, strict=True)):
            apart = np.abs(axis.numbers(points[:, index, None]) - axis.numbers(seen[:, index]))
            if axis.categorical:
                apart = np.where(apart > 0.5, 1.0, 0.0)
            if index == 0 and ordered:
                apart *= points[:, :1] > seen[:, 0]
            # Without a slope for this axis, nothing is known of any other value on it.
            rises += slopes[name] * apart if name in slopes else np.where(apart > 0, np.inf, 0)
        return rises
