"""With a cap: the safe end, moves from the anchors, and all that lies under a certified point."""

from collections.abc import Sequence

import numpy as np

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.model.output import Output
from msafeopt.safety.cap.bracket import NEAR_THE_TOP, Bracket
from msafeopt.safety.cap.guards import CapConfidence, Climb
from msafeopt.safety.cap.heights import Cap
from msafeopt.safety.guards.confidence import Bound
from msafeopt.safety.guards.guard import Guard, pass_all
from msafeopt.safety.guards.trust_region import Radius
from msafeopt.safety.moves import Moves, distances_to_anchors, from_nearest
from msafeopt.safety.safe_set import NOWHERE, SafeSet
from msafeopt.study.space import points_at

FINE, COARSE, MANY_ANCHORS = 1 / 128, 1 / 8, 150
"""How closely a boundary is found, as a share of the highest that it could be."""


class CappedSafeSet(SafeSet):
    """A move is certified if it passes all the `guards`, or all the `long_guards`, if any. For
    those it is one straight step from the nearest anchor, as it is from a start."""

    def __init__(
        self, cap: Cap, bound: Bound, guards: Sequence[Guard], long_guards: Sequence[Guard] = ()
    ) -> None:
        super().__init__(cap.known, bound, guards)
        self.cap, self.long_guards = cap, long_guards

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
        moves.lengths[sheltered] = moves.spans[sheltered] = moves.rests[sheltered] = 0
        return moves

    def _guarded(self, moves: Moves) -> Mask:
        passed = super()._guarded(moves)
        if self.long_guards and not passed.all():
            known, points = self.known, moves.points[~passed]
            places, side = known.metric(points), slice(0, known.space.width)
            apart = distances_to_anchors(known, points, places, side)
            steps = from_nearest(known, points, places, apart, side)
            passed[~passed] = pass_all(self.long_guards, steps)
        return passed

    @property
    def monotone(self) -> list[Output]:
        return [limit for limit in self.known.posterior.limits if limit not in self.cap.unordered]

    def holds(self, points: Floats) -> Mask:
        points = self.known.evidence.landings(points)
        held = self.passes(points)
        if not len(rest := points[~held]):
            return held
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

    def _radii(self, anchors: Ints) -> Floats:
        """How far sideways a move from each may go."""
        radii = [guard.radii_of(anchors) for guard in self.guards if isinstance(guard, Radius)]
        if self.long_guards or not radii:
            return np.full(len(anchors), np.inf)
        return np.asarray(np.min(radii, axis=0))

    def boundary(self, x: Floats, hints: Floats) -> Floats:
        """An upper bound need not rise with the height: it may dip under the limit only beside a
        result. So each hint is tried, whatever else is."""
        axis, cap = self.known.space.axes[0], self.cap
        wall = cap.wall(x)
        low = np.where(self.vouched(points_at(0, x)) & (wall >= 0), 0.0, NOWHERE)
        high = axis.floor(np.minimum(cap.roof(x, self._radii), wall))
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
        # All that lies under the roof keeps to the cap's ceiling, and each top has kept its bound.
        bracket = Bracket(axis, x, low, high, self._without(Climb).passes)
        at_the_top = self._without(Climb, CapConfidence).passes
        return bracket.highest([hints, shelter], resolution, at_the_top, NEAR_THE_TOP)

    def _without(self, *known_to_pass: type[Guard]) -> "CappedSafeSet":
        guards = [guard for guard in self.guards if not isinstance(guard, known_to_pass)]
        return CappedSafeSet(self.cap, self.bound, guards, self.long_guards)
