"""Points that are laid out before any result: a grid, and a design that fills the space."""

import math
from functools import cached_property

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.search.sobol import sobol
from msafeopt.study import Study
from msafeopt.study.space import Space, points_at

_LARGEST_IMPLIED_GRID = 50_000
"""Up to so many discrete settings, each one is a candidate."""
_GOLDEN = (math.sqrt(5) - 1) / 2


class Lattice:
    """Every combination of levels: each of the columns `x`, at each of the `heights`."""

    def __init__(self, space: Space) -> None:
        self.heights, *others = [np.asarray(axis.levels) for axis in space.axes[: space.size]]
        mesh = np.meshgrid(*others, indexing="ij")
        self.x: Floats = np.stack(mesh, -1).reshape(-1, len(mesh)) if mesh else np.empty((1, 0))
        self.shape = [len(levels) for levels in (*others, self.heights) if len(levels) > 1] or [1]

    @classmethod
    def of(cls, study: Study, space: Space) -> "Lattice | None":
        """If a study asks for a grid, or is a small one by having no continuous parameter."""
        counts = [math.inf if a.levels is None else len(a.levels) for a in space.axes[: space.size]]
        suits = study.search.grid is not None or math.prod(counts) <= _LARGEST_IMPLIED_GRID
        return cls(space) if suits else None

    def columns(self, context: Floats) -> Floats:
        return np.hstack([self.x, np.tile(context, (len(self.x), 1))])

    def points(self, context: Floats) -> Floats:
        x = np.repeat(self.columns(context), len(self.heights), axis=0)
        return points_at(np.tile(self.heights, len(self.x)), x)


class Design:
    """Settings that fill the space evenly, however many of the first are taken."""

    SIZE = 1024

    def __init__(self, space: Space, seed: int) -> None:
        self._space, self._seed = space, seed

    @cached_property
    def settings(self) -> Floats:
        x = sobol(self._space.size - 1, self._seed)
        return points_at(np.asarray(np.arange(self.SIZE) * _GOLDEN % 1), x)

    def points(self, context: Floats, count: int) -> Floats:
        return self._space.snap(np.hstack([self.settings[:count], np.tile(context, (count, 1))]))

    def sample(self, context: Floats, count: int) -> Floats:
        """Points at random, which do for counting a share of the space."""
        settings = np.random.default_rng(self._seed).random((count, self._space.size))
        return self._space.snap(np.hstack([settings, np.tile(context, (count, 1))]))
