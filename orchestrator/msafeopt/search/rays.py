"""Candidates with no cap: along rays that run from an anchor to the edge of the safe set.

Each candidate is a column of one cell.
"""

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.safety.known import seed_points
from msafeopt.safety.moves import moves_to
from msafeopt.search.columns import Columns
from msafeopt.search.situation import TUNE, Situation

_LADDER = np.array([1, 0.1, 0.03, 0.01, 0.003, 0.001, 0.0003, 0.0001])
_BISECTIONS = 3


def first_round(now: Situation, rng: np.random.Generator) -> Columns:
    """From the centres, mostly downhill and clear of the limits; and from any anchor, anyhow."""
    count, size, centres = TUNE["rays"], now.space.size, now.centres
    picks = np.minimum(rng.geometric(0.4, count), len(centres)) - 1
    first = np.searchsorted(now.space.owners, np.arange(size))
    better, *riskier = (_unit(o.gradient(centres)[:, first])[picks] for o in now.outputs)
    ways = better.copy()
    for normal in riskier:
        # From ignoring this limit, through sliding along it, to backing away from it.
        ways -= rng.choice([0, 1, 1, 1.3, 2], (count, 1)) * np.maximum((ways * normal).sum(1, keepdims=True), 0) * normal
    for normal in riskier:
        ways -= (rng.random((count, 1)) < 0.2) * rng.exponential(0.5, (count, 1)) * normal
    ways = _unit(ways) + _random_ways(rng, count, size) * np.exp(rng.normal(-0.5, 1, (count, 1)))
    elsewhere = now.origins[rng.integers(len(now.origins), size=count // 4)]
    origins = np.vstack([centres[picks], elsewhere])
    return _along(now, origins, np.vstack([ways, _random_ways(rng, len(elsewhere), size)]), (1e-4, 0.1), 5)


def next_round(now: Situation, rng: np.random.Generator, leaders: Floats, depth: int) -> Columns:
    """The rays through the leaders (best first), and rays beside them."""
    count, size = TUNE["rays"] * 3 // 4, now.space.size
    origins = now.origins[moves_to(leaders, now.known, None).anchors]
    ways = ((leaders - origins) * now.known.ruler.rates(origins))[:, :size]
    ways, lengths = _unit(ways), np.linalg.norm(ways, axis=1) + 1e-4
    picks, others = np.minimum(rng.geometric(0.45, (2, count)), len(leaders)) - 1
    bends = _random_ways(rng, count, size) + rng.normal(size=(count, 1)) * ways[others]
    bent = ways[picks] + bends * np.exp(rng.normal(-1.2 - depth / 2, 0.6, (count, 1)))
    return _along(now, origins[picks], bent, (lengths[picks] / 1.4, lengths[picks] * 1.7), 3, leaders)


def _along(now: Situation, origins: Floats, ways: Floats, between, halvings, more: Floats | None = None) -> Columns:
    """The end of each ray, and its middle."""
    permits, safe_set = now.permits, now.safe_set
    steps = np.zeros_like(origins)
    steps[:, : now.space.size] = _unit(ways)
    steps /= now.known.ruler.rates(origins)

    def at(lengths: Floats, rows: slice = slice(None)) -> Floats:
        points = origins[rows] + lengths[:, None] * steps[rows]
        return now.space.snap(np.clip(points, permits.low, permits.high))

    low, high = (np.broadcast_to(each, len(origins)) for each in between)
    for _ in range(halvings):
        middle = np.sqrt(low * high)
        passed = safe_set.passes(at(middle))
        low, high = np.where(passed, middle, low), np.where(passed, high, middle)
    seeds = seed_points(now.study, now.space)
    others = [*([at(low / 2)] if more is None else []), np.where(np.isnan(seeds), permits.low, seeds)]
    points = np.vstack([at(low), *others, *([] if more is None else [more])])
    safe = safe_set.passes(points)[:, None]
    x, s = points[:, 1:], points[:, :1]
    edge = safe & (np.arange(len(points)) < len(origins))[:, None]
    return now.columns(x, s, safe, permits.allowed(x, s, safe), edge)


def _random_ways(rng: np.random.Generator, count: int, size: int) -> Floats:
    return _unit(rng.normal(size=(count, size)))


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-12))
