"""The greatest height in each column that passes a check, by cutting brackets."""

from collections.abc import Callable

import numpy as np

from msafeopt.arrays import Floats, Mask, where
from msafeopt.study.space import Axis, points_at

RESOLUTION = 1 / 128
"""How closely a height is found on a continuous axis, as a share of the highest it could be."""
_POINTS_A_CALL, _MOST_CUTS = 360, 15
"""A check costs as much for itself as for a hundred points, so few brackets are cut in many."""


def highest(
    axis: Axis, x: Floats, low: Floats, high: Floats, hints: Floats, check: Callable[[Floats], Mask]
) -> Floats:
    """By column: `low` is known to pass, or is negative, and nothing above `high` does.

    The top is tried first. The `hints` (columns, any) are tried with the first cuts, which lie
    closer together near the top, as most answers do.
    """
    best, rows = low.copy(), np.flatnonzero(low < high)
    resolution = RESOLUTION * high[:, None] * (axis.levels is None)
    at_top = check(points_at(high[rows], x[rows]))
    best[rows[at_top]], rows = high[rows[at_top]], rows[~at_top]
    # From here on, one row for each bracket that is still open.
    low, high = best[rows, None], high[rows, None]
    while len(rows):
        cuts = min(_POINTS_A_CALL // len(rows), _MOST_CUTS) | 1  # Odd, to take in the middle.
        bottom, shares = np.maximum(low, 0), np.arange(1, cuts + 1) / (cuts + 1)
        if hints.size:
            shares = 1 - (1 - shares) ** 2
        heights = np.hstack([axis.floor(bottom + (high - bottom) * shares), hints[rows]])
        passed = (heights > low) & (heights < high) & (np.diff(heights, prepend=-1) != 0)
        at, which = where(passed)
        passed[at, which] = check(points_at(heights[at, which], x[rows[at]]))
        low = np.where(passed, heights, low).max(axis=1, keepdims=True)
        high = np.minimum(np.where(heights > low, heights, high).min(axis=1, keepdims=True), high)
        best[rows] = low[:, 0]
        middle = axis.floor((np.maximum(low, 0) + high) / 2)
        still = ((middle > low) & (middle < high) & (high - low > resolution[rows]))[:, 0]
        rows, low, high, hints = rows[still], low[still], high[still], hints[:, :0]
    return best
