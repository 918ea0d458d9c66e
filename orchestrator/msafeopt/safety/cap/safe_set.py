"""With a cap: the safe end, moves from the anchors, and all that lies under a certified point."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from msafeopt.arrays import Floats, Mask
from msafeopt.model.output import Output
from msafeopt.safety.cap.bracket import Bracket
from msafeopt.safety.cap.guards import CapConfidence
from msafeopt.safety.cap.heights import Cap
from msafeopt.safety.guards.confidence import Bound
from msafeopt.safety.guards.guard import Guard
from msafeopt.safety.moves import Moves
from msafeopt.safety.safe_set import NOWHERE, SafeSet
from msafeopt.study.space import points_at

FINE, COARSE, MANY_ANCHORS = 1 / 128, 1 / 8, 200
"""How closely a boundary is found, as a share of the highest that it could be."""


class CappedSafeSet(SafeSet):
    def __init__(self, cap: Cap, bound: Bound, guards: Sequence[Guard]) -> None:
        super().__init__(cap.known, bound, guards)
        self.cap = cap

    def vouched(self, points: Floats) -> Mask:
        """The safe end; or, with the plain model and seeds, each seed and all under it."""
        vouched: Mask = (points[:, 0] == 0) & self.cap.trusts_safe_end
        for seed in self.known.seeds:
            offsets = np.nan_to_num(points - seed)
            offsets[:, 0] = np.maximum(offsets[:, 0], 0)
            vouched |= (np.abs(offsets) < 1e-9).all(axis=1)
        return vouched

    def ruled_out(self, points: Floats) -> Mask:
        return points[:, 0] > self.cap.wall(points[:, 1:])

    def moves_to(self, points: Floats) -> Moves:
        """Under the shelter the sideways part counts for nothing, however long it is."""
        moves, sheltered = self.cap.moves_to(points), points[:, 0] <= self.cap.shelter
        parts = {"lengths": moves.lengths, "spans": moves.spans, "rests": moves.rests}
        return replace(moves, **{name: np.where(sheltered, 0, v) for name, v in parts.items()})

    @property
    def monotone(self) -> list[Output]:
        return [limit for limit in self.known.posterior.limits if limit not in self.cap.unordered]

    def holds(self, points: Floats) -> Mask:
        points = self.known.evidence.landings(points)
        held = self.passes(points)
        rest = points[~held]
        under = rest[:, 0] <= self.boundary(rest[:, 1:], rest[:, 0]) + 1e-9
        held[~held] = under & self.holds_under(rest)
        return held

    def holds_under(self, points: Floats) -> Mask:
        """Only a band can say no."""
        passed = np.ones(len(points), dtype=bool)
        if self.known.evidence.banded and len(self.known.anchors):
            for guard in self.guards:
                passed &= guard.passes_under(points)
            passed |= self.vouched(points)
        return passed

    def boundary(self, x: Floats, hints: Floats) -> Floats:
        """An upper bound need not rise with the height: it may dip under the limit only beside a
        result. So each hint is tried, whatever else is."""
        axis, cap = self.known.space.axes[0], self.cap
        wall = cap.wall(x)
        low = np.where(self.vouched(points_at(0, x)) & (wall >= 0), 0.0, NOWHERE)
        high = axis.floor(np.minimum(cap.roof(x), wall))
        hints = axis.floor(np.minimum(hints, high))
        # With many anchors each check is slow, and the hint is already close.
        coarse = len(self.known.anchors) > MANY_ANCHORS
        resolution = high * (COARSE if coarse else FINE) * (axis.levels is None)
        # The upper bound alone is quick to check, and it is all that holds most columns down.
        for guard in self.guards:
            if isinstance(guard, CapConfidence):
                bracket = Bracket(axis, x, low, high, guard.bounds_keep)
                high = bracket.highest([hints], resolution)
        shelter = axis.floor(np.minimum(high, cap.shelter))
        return Bracket(axis, x, low, high, self.passes).highest([hints, shelter], resolution)
