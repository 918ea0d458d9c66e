"""Several objectives: what a result would add to the front.

Along a direction from the reference, a point extends as far as its worst objective allows. The mean
over directions of the greatest extent, to the power of their number, is in proportion to the
hypervolume (Golovin and Zhang, "Random Hypervolume Scalarizations").
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from msafeopt.arrays import Floats, Ints
from msafeopt.model.output import Output

_DIRECTIONS, _BETA, _ADDS_NOTHING = 160, 1.0, -100.0
_NOISES = 1.0
_BEHIND = 0.3
"""The search measures from this far behind those values, so that a front spreads at its ends."""
_LEAST_UNIT = 30.0
"""In standard deviations of noise. Else an objective that has hardly changed weighs as much as one
that has halved, and half the trials give much of the one for a hint of the other."""


class Front:
    """Gains are from the worst values seen, as shares of the most that each has gained."""

    def __init__(
        self,
        objectives: list[Output],
        seen: Floats,
        running: Floats,
        prices: Callable[[Floats], Floats] | None = None,
    ) -> None:
        """`prices` gives what to take off each objective at some points: (objectives, count)."""
        self._objectives, self._prices = objectives, prices
        values = self._values(np.vstack([seen, running]))
        self._reference = values[: len(seen)].min(axis=0)
        self._units = np.maximum(values.max(0) - self._reference, 0.3 * np.ptp(values, axis=0))
        noises = [each.noise / abs(each.scale.rate(np.zeros(1))[0]) for each in objectives]
        self._units = np.maximum(self._units, _LEAST_UNIT * np.array(noises))
        self._units += 1e-12 * np.abs(self._reference) + 1e-300
        self._extents = self._extent(values)
        self._farthest, self._seen = self._extents.max(axis=0), len(seen)

    def worth(self, points: Floats, beta: float) -> Floats:
        """The hypervolume that upper bounds would add; or, if negative, how far they are behind."""
        extents, power = self._extent(self._values(points, beta)), len(self._objectives)
        added = np.maximum(np.maximum(extents, 0) ** power - self._farthest**power, 0).mean(axis=1)
        return np.asarray(np.where(added > 0, added, (extents - self._farthest).max(axis=1)))

    def scores(self, points: Floats) -> Floats:
        """The logarithm of their worth, and far less for those that would add nothing."""
        worth = self.worth(points, _BETA)
        return np.where(worth > 0, np.log(np.maximum(worth, 1e-30)), _ADDS_NOTHING + 20 * worth)

    def leaders(self, count: int) -> Ints:
        """Those of the points seen that are on the front: first its ends, and those beside gaps."""
        extents = self._extents[: self._seen]
        held = np.bincount(extents.argmax(axis=0), minlength=self._seen)
        behind = (extents - extents.max(axis=0)).max(axis=1)
        return np.argsort(-held - behind, kind="stable")[:count]

    def _values(self, points: Floats, beta: float = 0.0) -> Floats:
        columns = []
        prices = self._prices(points) if self._prices else np.zeros(len(self._objectives))
        for output, price in zip(self._objectives, prices, strict=True):
            mean = output.mean(points) - price
            if beta:
                # A gain that is lost in the noise is none, or a flat end would be pushed for ever.
                mean = mean + beta * output.predict(points).spread - _NOISES * output.noise
            columns.append(output.scale.to_user(mean) * np.sign(output.scale.unit))
        return np.column_stack(columns)

    def _extent(self, values: Floats) -> Floats:
        gains = (values - self._reference) / self._units + _BEHIND
        ways = _directions(gains.shape[1])
        return np.asarray(
            np.min([np.outer(g, 1 / w) for g, w in zip(gains.T, ways.T, strict=True)], 0)
        )


@cache
def _directions(count: int) -> Floats:
    if count == 2:
        angles = (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS * np.pi / 2
        return np.column_stack([np.cos(angles), np.sin(angles)])
    ways = np.abs(np.random.default_rng(0).normal(size=(_DIRECTIONS * (count - 1), count)))
    return np.asarray(ways / np.linalg.norm(ways, axis=1, keepdims=True))
