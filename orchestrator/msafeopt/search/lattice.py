"""Points that are laid out before any result: a grid, and a design that fills the space."""

import itertools
import math
from functools import cached_property

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.study import Study
from msafeopt.study.space import Space, points_at

_LARGEST_IMPLIED_GRID = 50_000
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
        x = halton(self.SIZE, self._space.size - 1, np.random.default_rng(self._seed))
        return points_at(np.asarray(np.arange(self.SIZE) * _GOLDEN % 1), x)

    def points(self, context: Floats, count: int) -> Floats:
        return self._space.snap(np.hstack([self.settings[:count], np.tile(context, (count, 1))]))


def halton(count: int, size: int, rng: np.random.Generator) -> Floats:
    """Scrambled Halton points, (count, size). Importing SciPy's would double the time of `ask`."""
    points = np.empty((count, size))
    primes = (n for n in itertools.count(2) if all(n % divisor for divisor in range(2, n)))
    for column, base in zip(points.T, primes, strict=False):
        # Each point's number in this base, its digits shuffled and mirrored behind the point.
        places = base ** np.arange(math.ceil(math.log(1e9, base)))
        digits = np.arange(count) // places[:, None] % base
        column[:] = (1 / places / base) @ [rng.permutation(base)[row] for row in digits]
    return points
