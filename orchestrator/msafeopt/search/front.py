"""Several objectives: what a result would add to the front.

Along a direction from the reference, a point extends as far as its worst objective allows. The mean
over directions of the greatest extent, to the power of their number, is in proportion to the
hypervolume (Golovin and Zhang, "Random Hypervolume Scalarizations").
"""

from functools import cache

import numpy as np

from msafeopt.arrays import Floats, Ints
from msafeopt.model.output import Output

_DIRECTIONS = 160
"""For each objective after the first."""
_ADDS_NOTHING = -100.0
"""A score under the logarithm of any volume."""
_BEHIND = np.array([0.3])
"""For a search of the whole space, which can reach a front's end in one move."""
_MOST_UNIT = 10.0
"""Objectives are weighed by ratios, or half the trials would triple one for a hint of the other.
But one may count from far away, as kelvins do, so its unit is at most so many times its gain."""
_LEAST_UNIT = 30.0
"""In standard deviations of noise."""


class Front:
    """Gains are from the worst values seen, in units of about the most that each has gained."""

    def __init__(self, values: Floats, seen: int, noises: Floats, behind: Floats) -> None:
        """`values` is (count, objectives), in the user's units, turned so that more is better. The
        first so many are `seen`, and the rest are expected of running trials. A point is measured
        from so far `behind` the worst values, so that a front spreads at its ends."""
        self._reference = values[:seen].min(axis=0)
        self._units = np.maximum(values.max(0) - self._reference, 0.3 * np.ptp(values, axis=0))
        sizes = np.abs(values).max(axis=0) + 1e-300
        by_ratios = np.minimum((self._units / sizes).max(), 1) * sizes
        self._units = np.clip(by_ratios, self._units, _MOST_UNIT * self._units)
        self._units = np.maximum(self._units, _LEAST_UNIT * noises)
        self._units += 1e-12 * np.abs(self._reference) + 1e-300
        self._extents = self._extent(values, behind)
        self._farthest, self._seen = self._extents.max(axis=0), seen
        self._noises = noises

    def scores(self, hopes: Floats, behind: Floats) -> Floats:
        """The logarithm of the hypervolume that these values would add. Those that would add
        nothing score far less, by how far they are behind."""
        # A gain that is lost in the noise is none, or a flat end would be pushed for ever.
        extents, power = self._extent(hopes - self._noises, behind), hopes.shape[1]
        added = np.maximum(np.maximum(extents, 0) ** power - self._farthest**power, 0).mean(axis=1)
        behind = _ADDS_NOTHING + (extents - self._farthest).max(axis=1)
        return np.asarray(np.where(added > 0, np.log(np.maximum(added, 1e-30)), behind))

    def leaders(self, count: int) -> Ints:
        """Those of the points seen that are on the front: first its ends, and those beside gaps."""
        extents = self._extents[: self._seen]
        held = np.bincount(extents.argmax(axis=0), minlength=self._seen)
        behind = (extents - extents.max(axis=0)).max(axis=1)
        return np.argsort(-held - behind, kind="stable")[:count]

    def _extent(self, values: Floats, behind: Floats) -> Floats:
        gains = (values - self._reference) / self._units + behind[:, None]
        ways = _directions(gains.shape[1])
        return np.asarray(
            np.min([np.outer(g, 1 / w) for g, w in zip(gains.T, ways.T, strict=True)], 0)
        )


class ModelledFront:
    """A front by the models of the whole space. It takes points, where `Front` takes values."""

    def __init__(self, objectives: list[Output], seen: Floats, running: Floats) -> None:
        self._objectives = objectives
        noises = np.array([o.noise / abs(o.scale.rate(np.zeros(1))[0]) for o in objectives])
        self._front = Front(self._values(np.vstack([seen, running]), 0), len(seen), noises, _BEHIND)
        self.leaders = self._front.leaders

    def scores(self, points: Floats) -> Floats:
        return self._front.scores(self._values(points, 1), _BEHIND)

    def _values(self, points: Floats, beta: float) -> Floats:
        beliefs = ((output.scale, output.predict(points)) for output in self._objectives)
        columns = [s.to_user(b.mean + beta * b.spread) * np.sign(s.unit) for s, b in beliefs]
        return np.column_stack(columns)


@cache
def _directions(count: int) -> Floats:
    if count == 2:
        angles = (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS * np.pi / 2
        return np.column_stack([np.cos(angles), np.sin(angles)])
    ways = np.abs(np.random.default_rng(0).normal(size=(_DIRECTIONS * (count - 1), count)))
    return np.asarray(ways / np.linalg.norm(ways, axis=1, keepdims=True))
