"""With a cap: the safe end, moves from the anchors, and all that lies under a certified point."""

from functools import cached_property

import numpy as np

from msafeopt.arrays import Floats, Mask
from msafeopt.model.output import Output
from msafeopt.safety.cap.bracket import highest
from msafeopt.safety.cap.heights import Cap, FreeCap
from msafeopt.safety.certificate import excess_of
from msafeopt.safety.confidence import Bound
from msafeopt.safety.known import NOISE_SDS
from msafeopt.safety.lipschitz import proved
from msafeopt.safety.moves import Moves, in_a_seen_context
from msafeopt.safety.safe_set import NOWHERE, SafeSet
from msafeopt.safety.trust_region import USUAL, radii_of_numbers
from msafeopt.study.space import points_at

STEEPENING, UNRELATED = 3.5, 0.3
"""Under the shelter, a column may be e to this power steeper for each unit of distance, up to this
distance. Else no far column could be tried above the safe end."""


class CappedSafeSet(SafeSet):
    """A point is reached by a climb and a move sideways, by the model of the whole space. Where
    curves are predicted, one straight move will do as well, as from a start."""

    def __init__(self, cap: Cap, bound: Bound) -> None:
        super().__init__(cap.known, bound)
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
        moves = self.cap.moves_to(points)
        moves.lengths[points[:, 0] <= self.cap.shelter] = 0
        return moves

    def certified(self, points: Floats) -> Mask:
        passed = self.cap.under_ceiling(points)
        passed[passed] = self._under_the_ceiling(points[passed])
        if self._on_curves and not passed.all():
            passed[~passed] = self.certificate.passes(points[~passed])
        return np.asarray(passed)

    def _under_the_ceiling(self, points: Floats) -> Mask:
        known = self.known
        if known.study.safety.lipschitz:
            return proved(known, points)
        passed = in_a_seen_context(known, points)
        if isinstance(self.cap, FreeCap) or not len(points):
            return passed & self.bound.keeps(points)
        moves = self.moves_to(points)
        passed &= moves.lengths <= self._radii[moves.anchors]
        for limit in known.posterior.limits:
            if passed.any():
                left = moves[passed]
                mean, sd, _ = limit.predict(left.points)
                bounded = mean + self.bound.width(limit, left.points, sd) <= limit.limit
                passed[passed] = bounded & self._keeps_slack(limit, left, mean)
        return passed

    def _keeps_slack(self, limit: Output, moves: Moves, mean: Floats) -> Mask:
        """The certificate, for the sideways part. Under the shelter that may be long, and the limit
        must hold even if the new column is steeper than those seen. `mean` is at the points."""
        known, margin = self.known, self.known.margin(limit)
        passed = np.ones(len(mean), dtype=bool)
        across = np.linalg.norm((moves.ends - moves.starts)[:, 1 : known.space.width], axis=1)
        across /= np.sqrt(max(known.space.size - 1, 2) / 2)
        if (rows := (moves.lengths == 0) & (across > 0)).any():
            extra = np.expm1(STEEPENING * np.minimum(across[rows], UNRELATED))
            rise = np.maximum(mean[rows] - self.cap.bottom(limit, moves.points[rows]), 0)
            passed[rows] = mean[rows] + extra * rise <= -margin
        if (rows := moves.lengths > 0).any():
            level, rise, sd = limit.change(moves.starts[rows], moves.ends[rows])
            sds = limit.beta if known.study.safety.beta else NOISE_SDS
            passed[rows] = excess_of(level, level + rise + sds * sd, -level - margin) <= 0
        return passed

    @cached_property
    def _radii(self) -> Floats:
        """By anchor."""
        known = self.known
        noises = np.array([known.posterior.outputs[at].noise for at in known.gradual_limits])
        return radii_of_numbers(known, USUAL, np.arange(len(known.rows)), noises)

    @cached_property
    def _on_curves(self) -> bool:
        return not isinstance(self.cap, FreeCap) and self.known.limits_on_curves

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
        known = self.known
        if not (known.evidence.banded and len(known.anchors)):
            return np.ones(len(points), dtype=bool)
        if known.study.safety.lipschitz:
            return proved(known, points, bands_only=True) | self.vouched(points)
        return self.bound.keeps(points, self.cap.unordered) | self.vouched(points)

    def boundary(self, x: Floats, hints: Floats) -> Floats:
        """An upper bound need not rise with the height: it may dip under the limit only beside a
        result. So each hint is tried, whatever else is."""
        axis, cap = self.known.space.axes[0], self.cap
        wall = cap.wall(x)
        low = np.where(self.vouched(points_at(0, x)) & (wall >= 0), 0.0, NOWHERE)
        if not self.known.current.any():
            return low
        high = axis.floor(np.minimum(cap.roof(x, self._radii), wall))
        hints = axis.floor(np.minimum(hints, high))[:, None]
        # The upper bound alone is quick to check, and it is all that holds most columns down.
        if not self.known.study.safety.lipschitz:
            high = highest(axis, x, low, high, hints, self.bound.keeps)
        hints = np.column_stack([hints, axis.floor(np.minimum(high, cap.shelter))])

        def passes(points: Floats) -> Mask:
            return self._under_the_ceiling(points) & ~self.ruled_out(points)

        return highest(axis, x, low, high, hints, passes)
