"""The greatest height in each column that passes a check, by cutting brackets."""

from collections.abc import Callable

import numpy as np

from msafeopt.arrays import Floats, Ints, Mask, where
from msafeopt.study.space import Axis, points_at

Check = Callable[[Floats], Mask]
_POINTS_A_CALL, _MOST_CUTS = 360, 15
"""A check costs as much for itself as for a hundred points, so few brackets are cut in many."""
NEAR_THE_TOP = np.array([0.5, 0.78, 0.92])
"""First cuts, as shares of a bracket, where the answer is seldom far under its top."""


class Bracket:
    """By column: `low` is known to pass, or is negative, and nothing above `high` does."""

    def __init__(self, axis: Axis, x: Floats, low: Floats, high: Floats, check: Check) -> None:
        self._axis, self._x, self._check = axis, x, check
        self._low, self._high = low, high

    def highest(
        self,
        hints: list[Floats],
        resolution: Floats,
        top_check: Check | None = None,
        first_cuts: Floats | None = None,
    ) -> Floats:
        """The top of each bracket is tried first, by `top_check` if less is still to be asked of
        it. Its hints are tried with the first cuts, which are even unless they are given."""
        best, hinted, shares = self._low.copy(), np.column_stack(hints), first_cuts
        if len(rows := np.flatnonzero(best < self._high)):
            tops = self._high[rows]
            passed = (top_check or self._check)(points_at(tops, self._x[rows]))
            best[rows[passed]], rows = tops[passed], rows[~passed]
        # From here on, one row for each bracket that is still open.
        low, high = best[rows, None], self._high[rows, None]
        while len(rows):
            bottom = np.maximum(low, 0)
            cuts = self._cuts(bottom, high)
            if shares is None or cuts == _MOST_CUTS:
                shares = np.arange(1, cuts + 1) / (cuts + 1)
            heights = self._axis.floor(bottom + (high - bottom) * shares)
            if hinted.size:
                heights = np.concatenate([heights, hinted[rows]], axis=1)
            passed = self._passes(rows, heights, (heights > low) & (heights < high))
            low = np.where(passed, heights, low).max(axis=1, keepdims=True)
            high = np.minimum(np.where(heights > low, heights, high).min(1, keepdims=True), high)
            best[rows] = low[:, 0]
            middle = self._axis.floor((np.maximum(low, 0) + high) / 2)
            still = ((middle > low) & (middle < high) & (high - low > resolution[rows, None]))[:, 0]
            rows, low, high = rows[still], low[still], high[still]
            hinted, shares = hinted[:, :0], None
        return best

    def _cuts(self, bottom: Floats, top: Floats) -> int:
        """An odd number, to take in the middle. Cuts that fall on one level are checked once."""
        levels = self._axis.levels
        if levels is not None and (top - bottom).sum() * len(levels) < _POINTS_A_CALL:
            return _MOST_CUTS
        return min(_POINTS_A_CALL // len(top), _MOST_CUTS) | 1

    def _passes(self, rows: Ints, heights: Floats, wanted: Mask) -> Mask:
        """Of the heights (rows, any): those that are wanted, and pass."""
        wanted[:, 1:] &= heights[:, 1:] != heights[:, :-1]
        at, which = where(wanted)
        if len(at):
            wanted[at, which] = self._check(points_at(heights[at, which], self._x[rows[at]]))
        return wanted
