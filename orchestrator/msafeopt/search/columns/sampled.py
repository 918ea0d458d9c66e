"""Candidates under a cap, where there are too many to look at them all: sampled columns."""

import math

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.search.columns.table import Columns
from msafeopt.search.columns.view import View
from msafeopt.search.situation import Situation

CLOSER_LOOKS = 2
"""How often the best candidates are looked at more closely."""
CROWD = 16
"""So many trials, chosen at once, take that closer look themselves."""
_INNER_LEVELS = 3
_ANYWHERE, _NEAR, _ALONG, _CLOSER, _BLENDS = 40, 96, 24, 64, 16
_SHORTEST, _LONGEST = 0.005, 0.35
"""Moves have every size between these, so there is no trust radius to adapt."""
_MOVING = 4
"""About how many coordinates one move changes."""


def first_look(view: View, rng: np.random.Generator) -> Columns:
    """Around the centres, along the lines between them, and anywhere."""
    now, centres, size = view.now, view.centres, view.now.space.size
    anywhere = np.repeat(centres[:1], _ANYWHERE, axis=0)
    anywhere[:, :size] = rng.uniform(-0.05, 1.05, (_ANYWHERE, size))
    near = centres[np.minimum(rng.geometric(0.15 if view.front else 0.35, _NEAR), len(centres)) - 1]
    radii = _SHORTEST * (_LONGEST / _SHORTEST) ** rng.random(_NEAR)
    near[:, :size] += _moves(rng, radii, _shape(now))
    first, second, base = rng.integers(len(centres), size=(3, _ALONG))
    lengths = rng.uniform(0.3, 1.5, (_ALONG, 1))
    along = centres[base // 3] + lengths * (centres[first] - centres[second])
    return _columns_through(view, np.vstack([centres, near, along, anywhere, now.goals]), rng)


def closer_look(view: View, rng: np.random.Generator, leaders: Floats, depth: int) -> Columns:
    """The leaders (best first), points around them, and blends of them."""
    now, best = view.now, view.centres[:1]
    radius = min(0.1 / 2**depth, max(float(np.abs(leaders[0] - best).max()), 0.01)) / 2
    near = leaders[now.favour(rng, 0.45, _CLOSER, len(leaders))]
    radii = radius * np.exp(rng.normal(0, 0.7, _CLOSER))
    near[:, : now.space.size] += _moves(rng, radii, _shape(now))
    first, second = rng.integers(len(leaders), size=(2, _BLENDS))
    blends = leaders[0] + rng.uniform(0.3, 1, (_BLENDS, 1)) * (leaders[first] - leaders[second])
    # The best result stays in view: the paper's rules measure every column against it.
    return _columns_through(view, np.vstack([leaders, near, blends, best]), rng)


def _columns_through(view: View, points: Floats, rng: np.random.Generator) -> Columns:
    """Each has a few levels: its point's, its boundary, and some under that."""
    now, permits = view.now, view.now.permits
    points = np.clip(points, permits.low, permits.high)
    if permits.region.rules:
        points = permits.region.settle(points)
    x = now.space.snap(points)[:, 1:]
    distinct = np.sort(np.unique(x, axis=0, return_index=True)[1])
    x, hints = x[distinct], points[distinct, 0]
    low = permits.low[0]
    high = np.minimum(now.safe_set.boundary(x, hints), permits.high[0])[:, None]
    # Few columns leave time for more levels in each.
    count = max(_INNER_LEVELS, 64 // len(x))
    shares = (np.arange(count) + rng.random((len(x), count))) / count
    levels = np.column_stack([np.full(len(x), low), low + shares * (high - low), hints, high])
    s = now.space.axes[0].floor(np.minimum(np.sort(levels, axis=1), high))
    safe = np.broadcast_to(high >= 0, s.shape)
    return view.columns(x, s, safe, permits.allowed(x, s, safe))


def _shape(now: Situation) -> Floats:
    """Stretches and slants moves: longer in directions to which the objective is less sensitive."""
    space, kernel = now.space, now.objectives[0].kernel
    first = np.searchsorted(space.owners, np.arange(space.size))
    logs = np.log(kernel.length_scale[first])
    weights = np.exp(np.clip(logs - logs.mean(), -math.log(3), math.log(3)))
    for index, axis in enumerate(space.axes[: space.size]):
        if axis.levels is not None:
            weights[index] = max(weights[index], 6 / len(axis.levels))
    if kernel.shear is None:
        return np.diag(weights)
    return np.asarray(np.linalg.inv(kernel.shear)[np.ix_(first, first)] * weights)


def _moves(rng: np.random.Generator, radii: Floats, shape: Floats) -> Floats:
    """Random moves, each in a few of the coordinates; a move in one alone follows a line."""
    count, size = len(radii), len(shape)
    moving = rng.random((count, size)) < rng.random((count, 1)) * min(1.5, 2 * _MOVING / size)
    moving[:, 0] = True
    if size > 1:
        moving[np.arange(count), rng.integers(1, size, count)] = True
    return np.asarray((rng.normal(size=(count, size)) * moving * radii[:, None]) @ shape)
