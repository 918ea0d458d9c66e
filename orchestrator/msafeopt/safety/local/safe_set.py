"""From a start: the seeds, and short moves from the anchors."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats, Mask
from msafeopt.safety.guards.confidence import Bound
from msafeopt.safety.guards.guard import Guard, pass_all
from msafeopt.safety.guards.trust_region import LONGEST
from msafeopt.safety.known import Known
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
    """A move is certified if it passes all the `guards`, or all the `long_guards`, if any."""

    def __init__(
        self, known: Known, bound: Bound, guards: Sequence[Guard], long_guards: Sequence[Guard] = ()
    ) -> None:
        super().__init__(known, bound, guards)
        self.long_guards = long_guards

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

    def _guarded(self, moves: Moves) -> Mask:
        passed = np.zeros(len(moves.points), dtype=bool)
        left = ~passed
        if self.long_guards:
            passed = pass_all(self.long_guards, moves)
            left = ~passed
            if self.known.curves.radius >= LONGEST:
                # The curves have outdone the short steps, which remain for results far from them.
                near = np.isin(self.known.rows[moves.anchors], self.known.curves.rows)
                left &= ~near | (moves.lengths == 0) | moves.one_level
        passed |= pass_all(self.guards, moves, left)
        # A probe's length follows from the probes before it, so only the user's guards bind it.
        users = [guard for guard in self.guards if guard.users]
        for probe in self.probes:
            passed |= pass_all(users, moves, probe.covers(self.known, moves.points) & ~passed)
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
