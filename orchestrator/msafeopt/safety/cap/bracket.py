"""The greatest height in each column that passes a check, by cutting brackets."""

from collections.abc import Callable

import numpy as np

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.study.space import Axis, points_at

_POINTS_A_CALL, _MOST_CUTS = 360, 15
"""A check costs as much for itself as for a hundred points, so few brackets are cut in many."""


class Bracket:
    """By column: `low` is known to pass, or is negative, and nothing above `high` does."""

    def __init__(
        self, axis: Axis, x: Floats, low: Floats, high: Floats, check: Callable[[Floats], Mask]
    ) -> None:
        self._axis, self._x, self._check = axis, x, check
        self._low, self._high = low.copy(), high.copy()

    def highest(self, hints: list[Floats], resolution: Floats) -> Floats:
        """The top of each bracket is tried first. Its hints are tried with the first cuts."""
        low, high, extra = self._low, self._high, np.column_stack(hints)
        self._try(np.arange(len(self._x)), high[:, None])
        rows = np.flatnonzero(low < high)
        while len(rows):
            cuts = min(_POINTS_A_CALL // len(rows), _MOST_CUTS) | 1  # Odd, to take in the middle.
            bottom, top = np.maximum(low[rows, None], 0), high[rows, None]
            heights = bottom + (top - bottom) * (np.arange(1, cuts + 1) / (cuts + 1))
            heights = np.hstack([self._axis.floor(heights), np.minimum(extra[rows], top)])
            self._try(rows, heights)
            high[rows] = np.where(heights > low[rows, None], heights, top).min(axis=1)
            rows, extra = self._open(resolution), extra[:, :0]
        return low

    def _open(self, resolution: Floats) -> Ints:
        low, high = self._low, self._high
        middle = self._axis.floor((np.maximum(low, 0) + high) / 2)
        return np.flatnonzero((middle > low) & (middle < high) & (high - low > resolution))

    def _try(self, rows: Ints, heights: Floats) -> None:
        """Raises `low` to those of the heights (rows, any) that pass."""
        fresh = heights > self._low[rows, None]
        fresh[:, 1:] &= heights[:, 1:] != heights[:, :-1]
        at, which = np.nonzero(fresh)
        if len(at):
            passed = self._check(points_at(heights[at, which], self._x[rows[at]]))
            np.maximum.at(self._low, rows[at[passed]], heights[at, which][passed])
