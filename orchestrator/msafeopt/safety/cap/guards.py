"""The guards that only a study with a cap has."""

from functools import cached_property

import numpy as np

from msafeopt.arrays import Floats, Mask
from msafeopt.model.output import Output
from msafeopt.safety.cap.heights import Cap
from msafeopt.safety.guards.confidence import Bound, Confidence, GuardedBound
from msafeopt.safety.guards.guard import Guard
from msafeopt.safety.moves import Moves

STEEPENING = 3.5
"""Under the shelter, a column may be e to this power steeper for each unit of distance."""
UNRELATED = 0.3
"""Up to this distance. Else no far column could be tried above the safe end."""
KINK_PER_PARAMETER, KINKS, KINK_PER_MISS = 0.04, (0.22, 0.6), 0.2


class Climb(Guard):
    def __init__(self, cap: Cap) -> None:
        super().__init__(cap.known)
        self._cap = cap

    def passes(self, moves: Moves) -> Mask:
        """A cap is raised by short steps, each from an anchor not far to the side.

        Without this, an output that speeds up catches a smooth model out.
        """
        return moves.points[:, 0] <= self._cap.ceiling(moves.points[:, 1:]) + 1e-12


class Leap(Guard):
    def __init__(self, cap: Cap) -> None:
        super().__init__(cap.known)
        self._cap = cap

    def passes(self, moves: Moves) -> Mask:
        """Under the shelter, a limit is kept even if the new column is steeper than foretold.

        Without this, the model learns near the safe end that columns are alike, and believes it
        higher up, where they have drawn apart. Noise hides that for longer, and has its margin.
        """
        known, passed = self.known, np.ones(len(moves.points), dtype=bool)
        steps = (moves.ends - moves.starts)[:, 1 : known.space.width]
        squares = np.vecdot(steps, steps)
        if not len(rows := np.flatnonzero((moves.lengths == 0) & (squares > 0))):
            return passed
        across = np.sqrt(squares[rows] / (max(known.space.size - 1, 2) / 2))
        extra = np.expm1(STEEPENING * np.minimum(across, UNRELATED))
        for limit in known.posterior.limits:
            mean, bottom = self._cap.mean_and_bottom(limit, moves.points[rows])
            worst = mean + extra * np.maximum(mean - bottom, 0)
            passed[rows] &= worst <= limit.limit - known.margin(limit)
        return passed


class CapConfidence(Confidence):
    def __init__(self, cap: Cap, bound: Bound) -> None:
        super().__init__(bound)
        self._cap = cap

    def bounds_keep(self, points: Floats) -> Mask:
        """`passes`, which needs no more of a move than its end."""
        return self.keeps(self.known.posterior.limits, points)

    def passes_under(self, points: Floats) -> Mask:
        return self.keeps(self._cap.unordered, points)


class KinkedBound(GuardedBound):
    """A smooth model's doubt shrinks too fast beside its results, and a climb to the boundary then
    meets a kink. So the variance at a new point gains a term in proportion to its root."""

    def variance(self, limit: Output, sd: Floats, new: Mask) -> Floats:
        return super().variance(limit, sd, new) + new * self._kinks * sd

    @cached_property
    def _kinks(self) -> float:
        """More parameters give more places for one, and a reading past its bound has met one."""
        misses = min(int(self.known.evidence.past_bound.sum()), 2)
        usual = np.clip(KINK_PER_PARAMETER * self.known.space.size, *KINKS)
        return float(usual + KINK_PER_MISS * misses)
