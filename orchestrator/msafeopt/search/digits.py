"""Values with no more digits than their steps need, since someone may have to type them."""

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.safety.known import Known

_SHARE = 0.07
"""Of a move's length: the most that a value's last digit is worth."""
_SHORTEST, _LONGEST = 1e-4, 0.02
"""In the metric: a move counts as within these, so that digits are never too many or too few."""


def to_digit(values: Floats, exponents: Floats) -> Floats:
    """The nearest multiples of 10 ** exponents. A division gives 0.3 where 3 * 0.1 would not."""
    powers = 10.0 ** np.abs(exponents)
    small, large = np.round(values * powers) / powers, np.round(values / powers) * powers
    return np.where(exponents < 0, small, large)


def rounded(known: Known, points: Floats, origin: Floats, finer: Floats) -> Floats:
    """Points that are moves from `origin`, each with `finer` more digits than its move needs.

    There is one origin, or one for each. A value that is its origin's, or an end of its range, is
    left as it is.
    """
    space, metric, origins = known.space, known.metric, np.atleast_2d(origin)
    if all(axis.stepped for axis in space.axes[: space.size]):
        return space.snap(points)
    lengths = np.linalg.norm(metric(points) - metric(origins), axis=1, keepdims=True)
    leeway = _SHARE * np.clip(lengths, _SHORTEST, _LONGEST) / metric.rates(points)
    points = points.copy()
    for index, axis in enumerate(space.axes[: space.size]):
        if not axis.stepped:
            exact = points[:, index]
            values = axis.numbers(exact)
            worth = np.abs(axis.numbers(exact + leeway[:, index]) - values) + 1e-100
            short = axis.coordinates(to_digit(values, np.floor(np.log10(worth)) - finer))
            left = (exact == 0) | (exact == 1) | (exact == origins[:, index])
            points[:, index] = np.where(left, exact, short)
    return space.snap(points)
