"""From a start: the seeds, and moves from the anchors."""

from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats, Mask
from msafeopt.safety.lipschitz import proved
from msafeopt.safety.moves import Moves, in_a_seen_context, straight_moves, within_users_step
from msafeopt.safety.probes import Probe, due
from msafeopt.safety.rigs import Box
from msafeopt.safety.safe_set import NOWHERE, SafeSet
from msafeopt.study.space import SAME, points_at

BESIDE_VIOLATION = 0.01
"""So near to one in the metric is ruled out too. Else the next trial is the same but for a hair."""


class StartSafeSet(SafeSet):
    @property
    def is_local(self) -> bool:
        study = self.known.study
        return not study.safety.lipschitz and study.model.kind != "plain"

    def vouched(self, points: Floats) -> Mask:
        vouched = np.zeros(len(points), dtype=bool)
        for seed in self.known.seeds:
            vouched |= (np.abs(np.nan_to_num(points - seed)) < SAME).all(axis=1)
        return vouched

    def certified(self, points: Floats) -> Mask:
        known = self.known
        allowed = within_users_step(known, points)
        if known.study.safety.lipschitz:
            passed = proved(known, points)
        elif not self.is_local:
            passed = in_a_seen_context(known, points) & self.bound.keeps(points)
        else:
            # Until its probes have found its size, a parameter takes no value beyond theirs.
            tried, values = (each[:, known.posterior.unsized] for each in (known.anchors, points))
            sized = Box(tried.min(axis=0), tried.max(axis=0)).contains(values)
            passed = self.certificate.passes(points) & sized
        # A probe's length follows from the probes before it.
        for probe in self.probes if not known.study.safety.lipschitz else ():
            passed |= probe.covers(known, points)
        return np.asarray(passed & allowed)

    def ruled_out(self, points: Floats) -> Mask:
        """An abort leaves no reading, so the models alone would walk into it again. A point must
        be twice as far from any violation as from an anchor."""
        known = self.known
        if not len(known.violations):
            return np.zeros(len(points), dtype=bool)
        places, vouched = known.metric(points), self.vouched(points)
        broken = known.metric(known.violations)
        apart = cdist(places, broken)
        to_safety = np.where(vouched, 0, cdist(places, known.places).min(axis=1, initial=np.inf))
        # Where a violation lies right beside the only anchors, there must still be a way out.
        way_out = cdist(broken, known.places).max(axis=1, initial=0) / 2
        beside = (apart < np.minimum(BESIDE_VIOLATION, way_out)).any(axis=1) & ~vouched
        # What was run and kept the limits is not ruled out by a neighbour, unless it is the same.
        beside &= ~known.are_anchors(points) | (apart.min(axis=1) < BESIDE_VIOLATION / 4)
        return np.asarray(beside | (apart.min(axis=1) / 2 <= to_safety + 1e-9))

    @cached_property
    def probes(self) -> list[Probe]:
        return due(self.known)

    def moves_to(self, points: Floats) -> Moves:
        return straight_moves(self.known, points)

    def boundary(self, x: Floats, hints: Floats) -> Floats:
        """What lies under it need not be certified, so every height is tried."""
        heights = np.append(np.linspace(0, 1, 201), self.known.anchors[:, 0])
        heights = np.unique(self.known.space.axes[0].snap(heights))
        passed = self.passes(points_at(np.tile(heights, len(x)), np.repeat(x, len(heights), 0)))
        return np.asarray(np.where(passed.reshape(len(x), -1), heights, NOWHERE).max(axis=1))
