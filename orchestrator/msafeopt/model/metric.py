"""How far apart two settings are. A point's *place* in the metric is what the models see of it.

With a cap, the metric is the unit cube's. From a start, safety rests on short steps, so a step must
mean the same however a range was written. Gains act by ratios, so a value v lies at

    asinh((v - origin) / knee) / 6

That is log(v) / 6 far from the origin, where a length of 0.03 is a change of a fifth. Within the
knee it is a straight line, so that a parameter can reach 0 and cross it. `sizes.py` finds the knee.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.study.space import Axis, Space

E_FOLDS = 6.0
"""A length of 1 is this many factors of e."""
LEVEL = 0.015
"""From a start, the longest that one level of a parameter counts for: about a step."""
LEVEL_OF_CAP = 0.08
"""The same for a cap: a climb that its safe end can certify."""


@dataclass(frozen=True)
class Even:
    length: float

    def place(self, coordinates: Floats) -> Floats:
        return coordinates * self.length

    def coordinate(self, places: Floats) -> Floats:
        return places / self.length


@dataclass(frozen=True)
class ByRatios:
    axis: Axis
    origin: float
    knee: float

    def place(self, coordinates: Floats) -> Floats:
        return np.asarray(np.abs(self._angle(coordinates) - self._first_angle) / E_FOLDS)

    def coordinate(self, places: Floats) -> Floats:
        angles = self._first_angle + (-E_FOLDS if self.axis.flipped else E_FOLDS) * places
        return self.axis.coordinates(self.origin + self.knee * np.sinh(angles))

    @cached_property
    def _first_angle(self) -> Floats:
        return self._angle(np.zeros(1))

    def _angle(self, coordinates: Floats) -> Floats:
        return np.asarray(np.arcsinh((self.axis.numbers(coordinates) - self.origin) / self.knee))


class ByLevels:
    """A move to the next level cannot be shortened, so it never counts for more than a step."""

    def __init__(self, levels: Floats, stretch: Even | ByRatios) -> None:
        lengths = np.minimum(np.diff(stretch.place(levels)), LEVEL)
        self._levels, self._places = levels, np.append(0, np.cumsum(lengths))

    def place(self, coordinates: Floats) -> Floats:
        return np.asarray(np.interp(coordinates, self._levels, self._places))

    def coordinate(self, places: Floats) -> Floats:
        return np.asarray(np.interp(places, self._places, self._levels))


Stretch = Even | ByRatios | ByLevels
"""One axis. Places begin at 0, and rise with the coordinate."""


class Metric:
    def __init__(self, space: Space, stretches: dict[int, Stretch], squeeze: float = 1.0) -> None:
        self._space, self._stretches = space, stretches
        self.squeeze = squeeze
        """The factor on a cap."""

    def __call__(self, points: Floats) -> Floats:
        """Places (count, features) for points (count, axes)."""
        return self._space.features(self.stretched(points))

    def along(self, index: int, coordinates: Floats) -> Floats:
        stretch = self._stretches.get(index)
        return stretch.place(coordinates) if stretch else coordinates

    def stretched(self, points: Floats) -> Floats:
        """Like places, but (count, axes): a category keeps its one coordinate."""
        points = points.copy() if self._stretches else points
        for index, stretch in self._stretches.items():
            points[:, index] = stretch.place(points[:, index])
        return points

    def moved(self, points: Floats, steps: Floats) -> Floats:
        """The points after steps (count, axes) in the metric. They may leave the cube."""
        ends = self.stretched(points) + steps
        for index, stretch in self._stretches.items():
            ends[:, index] = stretch.coordinate(ends[:, index])
        return np.where(steps == 0, points, ends)

    def rates(self, points: Floats) -> Floats:
        """(count, axes): the length of a small move along each axis, per unit of the cube."""
        if not self._stretches:
            return np.ones(points.shape)
        small = np.full(points.shape, 1e-4)
        moves = [np.abs(self.moved(points, way * small) - points) for way in (1, -1)]
        return np.asarray(small / (np.maximum(*moves) + 1e-300))


def cap_metric(space: Space) -> Metric:
    """Coarse levels of the cap are drawn together."""
    if (levels := space.axes[0].levels) is None:
        return Metric(space, {})
    squeeze = min(1.0, LEVEL_OF_CAP / float(np.diff(levels).max()))
    return Metric(space, {0: Even(squeeze)} if squeeze < 1 else {}, squeeze)


def gain_metric(space: Space, bends: dict[int, tuple[float, float]]) -> Metric:
    """`bends` holds the origin and the knee of each linear range."""
    stretches: dict[int, Stretch] = {}
    for index, axis in enumerate(space.axes[: space.size]):
        if axis.categorical or axis.low == axis.high:
            continue
        stretch: Even | ByRatios
        if axis.log and not axis.step:
            stretch = Even(math.log(axis.high / axis.low) / E_FOLDS)
        else:
            origin, knee = bends.get(index, (0.0, 1e-3 * axis.low))
            stretch = ByRatios(axis, origin, max(knee, float(axis.step or 0) / (E_FOLDS * LEVEL)))
        stretches[index] = stretch if axis.levels is None else ByLevels(axis.levels, stretch)
    return Metric(space, stretches)
