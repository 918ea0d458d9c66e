"""How far apart two settings are: the inputs that the models see.

In a study with a cap these are the unit cube's, with coarse levels of the cap drawn together.
Without one, everything rests on short steps, so a step should mean the same however the user
wrote the ranges. Gains act by ratios: there a length of 0.03 is a change of about a fifth.
"""

import math

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.study.space import Axis, Space

_LEVEL_OF_CAP = 0.08
"""The longest that one level of a cap counts for: a step that its safe end can certify."""
_LEVEL = 0.015
"""The same for any parameter of a study with no cap."""
_E_FOLDS = 6.0
"""A length of 1 is this many factors of e."""
_LEAST_RATE = 0.6
"""A narrow range hints at a touchy parameter, so no range counts for less than this."""
_NEAR_ZERO = 0.03
"""Within this share of its range from 0, a linear parameter no longer counts by ratios."""


class Metric:
    """The unit cube's own, unless a subclass stretches some axes."""

    squeeze = 1.0
    """The factor on a cap."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._marks: dict[int, tuple[Floats, Floats]] = {}
        """For each axis that is stretched: some coordinates, and their places."""

    def __call__(self, points: Floats) -> Floats:
        """(count, features) for points (count, axes)."""
        return self._space.features(self._stretched(points))

    def rates(self, points: Floats) -> Floats:
        """(count, axes): the length of a small move along each axis, per unit of the cube."""
        low, high = np.maximum(points - 1e-6, 0), np.minimum(points + 1e-6, 1)
        return np.asarray(
            np.maximum((self._stretched(high) - self._stretched(low)) / (high - low), 1e-3)
        )

    def _stretched(self, points: Floats) -> Floats:
        if self._marks:
            points = points.copy()
        for index, (coordinates, places) in self._marks.items():
            points[:, index] = np.interp(points[:, index], coordinates, places)
        return points


class CapMetric(Metric):
    def __init__(self, space: Space) -> None:
        super().__init__(space)
        if (levels := space.axes[0].levels) is not None:
            self.squeeze = min(1.0, _LEVEL_OF_CAP / float(np.diff(levels).max()))
            self._marks = {0: (np.array([0.0, 1.0]), np.array([0, self.squeeze]))}


class GainMetric(Metric):
    def __init__(self, space: Space) -> None:
        super().__init__(space)
        ordered = [i for i in range(space.size) if not space.axes[i].categorical]
        self._marks = {index: _marks(space.axes[index]) for index in ordered}


def _marks(axis: Axis) -> tuple[Floats, Floats]:
    if axis.log and not axis.stepped:
        return np.array([0.0, 1.0]), np.array([0, _log_rate(axis)])
    marks = np.unique(axis.snap(np.linspace(0, 1, 257))) if axis.levels is None else axis.levels
    lengths = np.diff(marks)
    if axis.log:
        lengths *= _log_rate(axis)
    elif axis.low * axis.high >= 0 and axis.high > axis.low:
        shares = np.abs(axis.numbers(marks[1:] - lengths / 2)) / (axis.high - axis.low)
        lengths *= np.maximum(1 / (_E_FOLDS * np.maximum(shares, _NEAR_ZERO)), _LEAST_RATE)
    if axis.stepped:
        lengths = np.minimum(lengths, _LEVEL)
    return marks, np.append(0, np.cumsum(lengths))


def _log_rate(axis: Axis) -> float:
    return max(math.log(axis.high / axis.low) / _E_FOLDS, _LEAST_RATE)
