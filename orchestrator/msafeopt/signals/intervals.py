"""The least and the most that a formula can give, where each term lies in a range."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from msafeopt.arrays import Floats


@dataclass(frozen=True, eq=False)
class Interval(NDArrayOperatorsMixin):
    """`Measure.calculate` takes these in place of numbers, and then gives one."""

    low: Floats
    high: Floats

    def __array_ufunc__(self, operation: np.ufunc, method: str, *terms: Any) -> "Interval":
        """Every operation of a formula is extreme at the ends of its terms, or on a side of 0."""
        points = [each._points() if isinstance(each, Interval) else [each] for each in terms]
        values = np.broadcast_arrays(*(operation(*chosen) for chosen in product(*points)))
        return Interval(np.fmin.reduce(values), np.fmax.reduce(values))

    def _points(self) -> list[Floats]:
        tiny = np.finfo(float).tiny
        near_zero = [self.low.clip(min=side).clip(max=self.high) for side in (-tiny, tiny)]
        return [self.low, self.high, *near_zero]
