"""From a start: the seeds, and short moves from the anchors."""

from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats, Mask
from msafeopt.safety.local.probes import Probe, due
from msafeopt.safety.moves import Moves, distances_to_anchors, from_nearest
from msafeopt.safety.safe_set import NOWHERE, SafeSet
from msafeopt.study.space import SAME, points_at

BESIDE_VIOLATION = 0.01
"""So near to one is ruled out too. Else the next trial is the same but for a hair."""
TOWARDS_VIOLATION = 0.5
"""A point lies at most this much of its distance from a violation away from an anchor. An abort
leaves no reading, so the model alone would walk into it again."""


class LocalSafeSet(SafeSet):
    def vouched(self, points: Floats) -> Mask:
        vouched = np.zeros(len(points), dtype=bool)
        for seed in self.known.seeds:
            vouched |= (np.abs(np.nan_to_num(points - seed)) < SAME).all(axis=1)
        return vouched

    def ruled_out(self, points: Floats) -> Mask:
        known = self.known
        if not len(known.violations):
            return np.zeros(len(points), dtype=bool)
        places, vouched = known.metric(points), self.vouched(points)
        broken = known.metric(known.violations)
        apart = cdist(places, broken)
        to_violation = apart.min(axis=1)
        to_safety = np.where(vouched, 0, cdist(places, known.places).min(1, initial=9))
        # Where a violation lies right beside the only anchors, there must still be a way out.
        way_out = cdist(broken, known.places).max(axis=1, initial=0) / 2
        beside = (apart < np.minimum(BESIDE_VIOLATION, way_out)).any(axis=1) & ~vouched
        return np.asarray(beside | (TOWARDS_VIOLATION * to_violation <= to_safety + 1e-9))

    @cached_property
    def probes(self) -> list[Probe]:
        return due(self.known)

    def _passes(self, points: Floats) -> Mask:
        """A probe's length follows from the probes before it, so only the user's guards bind it."""
        passed, users = super()._passes(points), [guard for guard in self.guards if guard.users]
        for probe in self.probes:
            if (rows := probe.covers(self.known, points) & ~passed).any():
                passed[rows] = self._guarded(points[rows], users) & ~self.ruled_out(points[rows])
        return passed

    def moves_to(self, points: Floats) -> Moves:
        known, places = self.known, self.known.metric(points)
        side = slice(0, known.space.width)
        apart = distances_to_anchors(known, points, places, side)
        return from_nearest(known, points, places, apart, side)

    def boundary(self, x: Floats, hints: Floats) -> Floats:
        """What lies under it need not be certified, so every height is tried."""
        heights = np.append(np.linspace(0, 1, 201), self.known.anchors[:, 0])
        heights = np.unique(self.known.space.axes[0].snap(heights))
        passed = self.passes(points_at(np.tile(heights, len(x)), np.repeat(x, len(heights), 0)))
        return np.asarray(np.where(passed.reshape(len(x), -1), heights, NOWHERE).max(axis=1))
