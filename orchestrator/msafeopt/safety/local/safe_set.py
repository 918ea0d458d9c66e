"""From a start: the seeds, and short moves from the anchors."""

import numpy as np
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats, Mask
from msafeopt.safety.moves import Moves, distances_to_anchors, from_nearest
from msafeopt.safety.safe_set import NOWHERE, SafeSet
from msafeopt.study.space import points_at

BESIDE_VIOLATION = 0.01
"""So near to one is ruled out too. Else the next trial is the same but for a hair."""
TOWARDS_VIOLATION = 0.5
"""A point lies at most this much of its distance from a violation away from an anchor. An abort
leaves no reading, so the model alone would walk into it again."""


class LocalSafeSet(SafeSet):
    def vouched(self, points: Floats) -> Mask:
        vouched = np.zeros(len(points), dtype=bool)
        for seed in self.known.seeds:
            vouched |= (np.abs(np.nan_to_num(points - seed)) < 1e-9).all(axis=1)
        return vouched

    def ruled_out(self, points: Floats) -> Mask:
        known = self.known
        if not len(known.violations):
            return np.zeros(len(points), dtype=bool)
        places, vouched = known.metric(points), self.vouched(points)
        to_violation = cdist(places, known.metric(known.violations)).min(axis=1)
        to_safety = np.where(vouched, 0, cdist(places, known.places).min(1, initial=9))
        beside = (to_violation < BESIDE_VIOLATION) & ~vouched
        return np.asarray(beside | (TOWARDS_VIOLATION * to_violation <= to_safety + 1e-9))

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
