"""Between the user's values and the unit cube.

A *point* is `[s, x..., context...]`, each in [0, 1]. `s` is the safety parameter, turned so that
0 is its safe end; in a study that has none, it is the first parameter. A *column* is a point
without its `s`.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from itertools import chain
from numbers import Real
from typing import Any, cast

import numpy as np

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.errors import InputError
from msafeopt.study.keys import Keys
from msafeopt.study.ranges import Range
from msafeopt.trial import Params, Value

SAME = 1e-14
"""Coordinates this close differ only by rounding. A range may be far wider than its values."""
# Two categories lie one unit apart, like the two ends of a range.
_ONE_HOT = math.sqrt(0.5)


class Axis:
    """One parameter or context, as a coordinate in [0, 1]."""

    def __init__(self, spec: Range, *, grid: int | None = None) -> None:
        safe_end = getattr(spec, "safe_end", None)
        self.flipped = safe_end == "high"
        self.numeric = spec.ordered
        self.categorical = not self.numeric and safe_end is None
        self.integer, self.step = spec.integer, spec.step
        self._multiples = spec.multiples if spec.step else range(0)
        self.log = spec.log and self.numeric
        self.values: list[Value] | None = None
        self.levels: Floats | None = None
        """The coordinates that may be handed out, ascending. None on a continuous axis."""

        if spec.values is None:
            self.low, self.high = spec.ends
        else:
            self.values = sorted(spec.values) if self.numeric else list(spec.values)
            self._numbers = np.array(
                self.values if self.numeric else range(len(self.values)), dtype=float
            )
            self.low, self.high = float(self._numbers[0]), float(self._numbers[-1])
            self.levels = np.unique(self.coordinates(self._numbers))
        if grid is not None and self.values is None:
            self.levels = self._spread(grid)
        elif 0 < len(self._multiples) <= 1001:
            self.levels = self._spread(1001)

    @property
    def discrete(self) -> bool:
        return bool(self.step) or self.values is not None

    @property
    def stepped(self) -> bool:
        """Whether only some coordinates may be handed out: it is discrete, or on a grid."""
        return bool(self.step) or self.levels is not None

    def coordinates(self, numbers: Floats) -> Floats:
        """Where numbers lie on the axis. Words count by their place in the list."""
        low, high = self.low, self.high
        if low == high:
            return np.zeros_like(numbers)
        if self.log:
            share = np.log(np.maximum(numbers, 1e-300) / low) / math.log(high / low)
        else:
            share = (numbers - low) / (high - low)
        return 1 - share if self.flipped else share

    def numbers(self, coordinates: Floats) -> Floats:
        """The inverse of `coordinates`, with no rounding."""
        share = 1 - coordinates if self.flipped else coordinates
        if self.log:
            return np.asarray(self.low * (self.high / self.low) ** share)
        return self.low * (1 - share) + self.high * share

    def snap(self, coordinates: Floats) -> Floats:
        """The nearest coordinates that may be handed out."""
        coordinates = np.clip(coordinates, 0, 1)
        if self.levels is not None:
            return self.levels[self.nearest(coordinates)]
        return self.coordinates(self.exact(coordinates)) if self.step else coordinates

    def floor(self, coordinates: Floats) -> Floats:
        """Like `snap`, but never away from the safe end."""
        coordinates = np.minimum(np.maximum(coordinates, 0), 1)
        if self.levels is not None:
            return self.levels[self.levels.searchsorted(coordinates + 1e-12, "right") - 1]
        if self.step:
            counts = np.round(self._counts(coordinates), 6)
            return self.coordinates(self._multiple((np.ceil if self.flipped else np.floor)(counts)))
        return coordinates

    def neighbour(self, coordinates: Floats, by: int | Ints) -> Floats:
        """On a stepped axis: so many values along, or as far as there are any."""
        if self.levels is None:
            counts = np.round(self._counts(coordinates)) + by * (1 - 2 * self.flipped)
            return self.coordinates(self._multiple(counts))
        return self.levels.take(self.nearest(coordinates) + by, mode="clip")

    def nearest(self, coordinates: Floats) -> Ints:
        """The index of the nearest level."""
        return self._middles.searchsorted(coordinates)

    @cached_property
    def _middles(self) -> Floats:
        assert self.levels is not None
        return (self.levels[1:] + self.levels[:-1]) / 2

    def decode(self, coordinate: float) -> Value:
        number = float(self.numbers(np.array(coordinate)))
        if self.values is not None:
            return self.values[int(np.abs(self._numbers - number).argmin())]
        if self.step:
            number = float(self.exact(np.array(coordinate)))
            return round(number) if self.integer else number
        if coordinate in (0, 1):
            return self.high if (coordinate == 1) != self.flipped else self.low
        # The shortest decimal that has this coordinate: 0.3, and not 0.29999999999999993.
        shorter = chain([0.0], (float(f"{number:.{digits}e}") for digits in range(15)))
        same = (each for each in shorter if abs(self._coordinate(each) - coordinate) < SAME / 10)
        return min(max(next(same, number), self.low), self.high)

    def _coordinate(self, number: float) -> float:
        """An array of one number would take several times as long."""
        return float(self.coordinates(cast(Floats, number)))

    def exact(self, coordinates: Floats) -> Floats:
        """Like `decode`, for many numbers."""
        if self.values is not None:
            middles = (self._numbers[1:] + self._numbers[:-1]) / 2
            return np.asarray(self._numbers[np.searchsorted(middles, self.numbers(coordinates))])
        if self.step:
            return self._multiple(np.round(self._counts(coordinates)))
        return self.numbers(coordinates)

    def encode(self, value: Any) -> float:
        """The value's coordinate. Raises ValueError, saying why, if it is not on the axis."""
        if self.values is not None:
            if value not in self.values:
                raise ValueError(f"{value!r} is not one of {self.values}")
            number = float(self._numbers[self.values.index(value)])
        elif isinstance(value, bool) or not isinstance(value, Real):
            raise ValueError(f"{value!r} is not a number")
        else:
            number = float(value)
            slack = 1e-9 * (self.high - self.low)
            if not self.low - slack <= number <= self.high + slack:
                raise ValueError(f"{number:g} is outside {self.low:g} to {self.high:g}")
            if self.integer and not number.is_integer():
                raise ValueError(f"{number:g} is not a whole number")
        return min(max(self._coordinate(number), 0.0), 1.0)

    def grid(self, count: int) -> list[Value]:
        """Up to `count` legal values, evenly spread, in ascending order."""
        if self.values is not None and len(self.values) <= count:
            return list(self.values)
        spread = self._spread(count)
        return [self.decode(u) for u in (spread[::-1] if self.flipped else spread)]

    def _spread(self, count: int) -> Floats:
        if 0 < len(self._multiples) <= count:
            return np.unique(self.coordinates(self._multiple(np.array(self._multiples, float))))
        return np.unique(self.snap(np.linspace(0, 1, count)))

    def _counts(self, coordinates: Floats) -> Floats:
        return self.numbers(coordinates) / float(self.step or 1)

    def _multiple(self, counts: Floats) -> Floats:
        """By one division of whole numbers, which gives 0.3 where 3 * 0.1 would not."""
        step, counts = self.step or 1, np.clip(counts, self._multiples[0], self._multiples[-1])
        return counts * float(step.numerator) / float(step.denominator) + 0.0


class Space:
    """Every axis of a study."""

    def __init__(self, study: Keys) -> None:
        self._order = list(study.parameters)
        self._conditions = study.conditions
        self.names = sorted(study.parameters, key=lambda name: name != study.safety_parameter)
        self.size = len(self.names)
        """How many coordinates the search chooses. The contexts come after them."""
        self.axes = [Axis(study.parameters[name], grid=study.search.grid) for name in self.names]
        self.stepped = [index for index, axis in enumerate(self.axes) if axis.stepped]
        self.continuous = len(self.stepped) < self.size
        """Whether any parameter is."""
        self.axes += [Axis(spec) for spec in study.contexts.values()]
        self.names += list(study.contexts)
        reach = study.safety.context_reach
        self.context_reach: Floats = 1e-9 + np.array(
            [0.0 if axis.values is not None else reach for axis in self.axes[self.size :]]
        )
        """By context: how far apart two values may lie and still count as the same."""
        widths = [len(a.values or ()) if a.categorical else 1 for a in self.axes]
        self.owners: Ints = np.repeat(np.arange(len(widths)), widths)
        """For each feature, the axis that it comes from."""
        self.width = sum(widths[: self.size])
        """How many features the parameters have."""
        self._plain = not any(axis.categorical for axis in self.axes)

    def point(self, params: Mapping[str, Any], context: Mapping[str, Any] | None = None) -> Floats:
        chosen = self._encode(params, range(self.size), "parameter")
        return np.concatenate([chosen, self.context(context)])

    def context(self, context: Mapping[str, Any] | None) -> Floats:
        """The values of a scenario, or of a simulated plant, are no part of the space."""
        if self._conditions and isinstance(context, Mapping):
            context = {name: each for name, each in context.items() if name not in self._conditions}
        return self._encode(context or {}, range(self.size, len(self.axes)), "context")

    def params(self, point: Floats) -> Params:
        """The parameters at a point, in the study's order."""
        values = {self.names[i]: self.axes[i].decode(float(point[i])) for i in range(self.size)}
        return {name: values[name] for name in self._order}

    def in_context(self, points: Floats, context: Floats | None) -> Mask:
        """Which points are in this context, or in one so close that it counts. None means any."""
        if context is None:
            return np.ones(len(points), dtype=bool)
        apart = np.abs(points[:, self.size :] - context)
        return np.asarray((apart <= self.context_reach).all(axis=1))

    def snap(self, points: Floats) -> Floats:
        """Points (count, axes), moved to where trials may be handed out."""
        snapped = np.clip(points, 0, 1)
        for index in self.stepped:
            snapped[:, index] = self.axes[index].snap(snapped[:, index])
        return snapped

    def features(self, points: Floats) -> Floats:
        """What the models see of points (count, axes): categories have no order."""
        if self._plain:
            return points
        parts = []
        for axis, coordinates in zip(self.axes, points.T, strict=True):
            if axis.categorical:
                parts.append(_ONE_HOT * np.eye(len(axis.values or ()))[axis.nearest(coordinates)])
            else:
                parts.append(coordinates[:, None])
        return np.hstack(parts)

    def _encode(self, values: Mapping[str, Any], indices: range, kind: str) -> Floats:
        names = [self.names[index] for index in indices]
        if not isinstance(values, Mapping):
            raise InputError(f"expected a dict of {kind} values, got {type(values).__name__}")
        for name in values:
            if name not in names:
                known = ", ".join(names) or "none"
                raise InputError(f"{name!r} is not a {kind} of this study (it has {known})")
        coordinates = []
        for index, name in zip(indices, names, strict=True):
            if name not in values:
                raise InputError(f"the {kind} {name!r} needs a value")
            try:
                coordinates.append(self.axes[index].encode(values[name]))
            except ValueError as error:
                raise InputError(f"{kind} {name!r}: {error}") from None
        return np.array(coordinates, dtype=float)


def points_at(s: Floats | float, columns: Floats) -> Floats:
    """Points (count, axes) from a height for each column."""
    points = np.empty((len(columns), columns.shape[1] + 1))
    points[:, 0] = s
    points[:, 1:] = columns
    return points
