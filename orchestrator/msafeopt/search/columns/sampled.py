"""Candidates under a cap, where there are too many to look at them all: sampled columns."""

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.search.columns.table import Columns
from msafeopt.search.columns.view import View

_NEAR, _ANYWHERE = 96, 40
"""Columns in a look: near its centres, and in the first look anywhere too."""
_SHORTEST, _LONGEST = 0.005, 0.35
"""Moves have every size between these, so there is no trust radius to adapt."""
_MOVING = 3
"""About how many of the other parameters one move changes. If all do, the best trial of 4 or 6
parameters has two fifths more regret."""
_LEVELS = 3
"""In each column, at random heights."""


def first_look(view: View, rng: np.random.Generator) -> Columns:
    """Around the centres, and anywhere."""
    now, centres = view.now, view.centres
    anywhere = np.repeat(centres[:1], _ANYWHERE, axis=0)
    anywhere[:, : now.space.size] = rng.uniform(-0.05, 1.05, (_ANYWHERE, now.space.size))
    near = _around(view, centres, _LONGEST, rng)
    return _columns_through(view, np.vstack([centres, near, anywhere]), rng)


def closer_look(view: View, rng: np.random.Generator, leaders: Floats) -> Columns:
    """The leaders (best first), and points around them."""
    near = _around(view, leaders, _LONGEST / 3, rng)
    # The best result stays in view: the paper's rules measure every column against it.
    return _columns_through(view, np.vstack([leaders, near, view.centres[:1]]), rng)


def _around(view: View, centres: Floats, longest: float, rng: np.random.Generator) -> Floats:
    """Random moves, mostly from the first few centres, and each in a few of the coordinates."""
    now, size = view.now, view.now.space.size
    points = centres[now.favour(rng, 0.15 if view.front else 0.35, _NEAR, len(centres))]
    radii = longest * (_SHORTEST / _LONGEST) ** rng.random((_NEAR, 1))
    moving = rng.random((_NEAR, size)) < _MOVING / size
    moving[:, 0] = True
    points[:, :size] += rng.normal(size=(_NEAR, size)) * moving * radii
    return points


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
    count = max(_LEVELS, 64 // len(x))
    shares = (np.arange(count) + rng.random((len(x), count))) / count
    levels = np.column_stack([np.full(len(x), low), low + shares * (high - low), hints, high])
    s = now.space.axes[0].floor(np.minimum(np.sort(levels, axis=1), high))
    return Columns(view, x, s, np.broadcast_to(high >= 0, s.shape))
