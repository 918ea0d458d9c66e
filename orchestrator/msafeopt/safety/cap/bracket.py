"""The greatest height in each column that passes a check, by cutting brackets."""

from collections.abc import Callable

import numpy as np

from msafeopt.arrays import Floats, Ints, Mask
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
        self._low, self._high = low.copy(), high.copy()

    def highest(
        self,
        hints: list[Floats],
        resolution: Floats,
        top_check: Check | None = None,
        first_cuts: Floats | None = None,
    ) -> Floats:
        """The top of each bracket is tried first, by `top_check` if less is still to be asked of
        it. Its hints are tried with the first cuts, which are even unless they are given."""
        low, high, extra, shares = self._low, self._high, np.column_stack(hints), first_cuts
        if len(rows := np.flatnonzero(low < high)):
            passed = (top_check or self._check)(points_at(high[rows], self._x[rows]))
            low[rows[passed]], rows = high[rows[passed]], rows[~passed]
        while len(rows):
            cuts = min(_POINTS_A_CALL // len(rows), _MOST_CUTS) | 1  # Odd, to take in the middle.
            if shares is None or cuts == _MOST_CUTS:
                shares = np.arange(1, cuts + 1) / (cuts + 1)
            bottom, top = np.maximum(low[rows, None], 0), high[rows, None]
            heights = self._axis.floor(bottom + (top - bottom) * shares)
            if extra.size:
                heights = np.hstack([heights, extra[rows]])
            self._try(rows, heights)
            high[rows] = np.minimum(np.where(heights > low[rows, None], heights, top), top).min(1)
            rows, extra, shares = self._open(rows, resolution), extra[:, :0], None
        return low

    def _open(self, rows: Ints, resolution: Floats) -> Ints:
        low, high = self._low[rows], self._high[rows]
        middle = self._axis.floor((np.maximum(low, 0) + high) / 2)
        return np.asarray(rows[(middle > low) & (middle < high) & (high - low > resolution[rows])])

    def _try(self, rows: Ints, heights: Floats) -> None:
        """Raises `low` to those of the heights (rows, any) that pass."""
        fresh = (heights > self._low[rows, None]) & (heights < self._high[rows, None])
        fresh[:, 1:] &= heights[:, 1:] != heights[:, :-1]
        at, which = np.nonzero(fresh)
        if len(at):
            at, heights = rows[at], heights[at, which]
            passed = self._check(points_at(heights, self._x[at]))
            np.maximum.at(self._low, at[passed], heights[passed])
