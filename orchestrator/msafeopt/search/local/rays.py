"""Candidates along rays that run from an anchor to the edge of the safe set.

Directions and lengths are in the metric.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.search.local.merit import Merit
from msafeopt.search.situation import Situation

_DOWNHILL, _ANYHOW, _BESIDE = 64, 16, 48
_SHORTEST, _LONGEST = 1e-4, 0.1
_CLEARANCES = (0, 1, 1, 1.3, 2)
"""How much of a ray's push towards a limit is taken out: none, all, or more, to back away."""


class Candidates(NamedTuple):
    """They are likely to be certified, but need not be."""

    ends: Floats
    """On the edge of the safe set."""
    inner: Floats


def first_look(now: Situation, merit: Merit, rng: np.random.Generator) -> Candidates:
    """From the centres, mostly downhill and clear of the limits; and from any anchor, anyhow."""
    size, centres = now.space.size, merit.centres
    picks = np.minimum(rng.geometric(0.15 if merit.front else 0.4, _DOWNHILL), len(centres)) - 1
    first = np.searchsorted(now.space.owners, np.arange(size))
    outputs = [now.objectives[0], *now.limits]
    ways, *normals = (_unit(output.gradient(centres)[:, first])[picks] for output in outputs)
    if merit.front:
        shares = rng.dirichlet(np.full(len(now.objectives), 0.7), _DOWNHILL).T[..., None]
        slopes = [_unit(output.gradient(centres)[:, first])[picks] for output in now.objectives]
        ways = _unit((shares * slopes).sum(axis=0))
    elif merit.route:
        ends = now.known.metric.stretched(np.array([merit.route.origin, merit.route.aim]))
        ways = _unit(ways + merit.pull * _unit(np.diff(ends, axis=0)[:, :size]))
    ways = _clear_of(normals, ways, rng)
    scatter = np.exp(rng.normal(-0.5, 1, (_DOWNHILL, 1)))
    ways = np.vstack(
        [_unit(ways) + scatter * _random(rng, _DOWNHILL, size), _random(rng, _ANYHOW, size)]
    )
    origins = np.vstack([centres[picks], now.origins[rng.integers(len(now.origins), size=_ANYHOW)]])
    ends = _ends(now, origins, ways, np.full(len(ways), _SHORTEST), _LONGEST / _SHORTEST, 5)
    # In a context that is new, a seed may be all that is certified.
    seeds = np.where(np.isnan(now.known.seeds), now.permits.low, now.known.seeds)
    middles = now.space.snap((origins + ends) / 2)
    return Candidates(
        np.vstack([ends, *_next_levels(now, centres[:3])]), np.vstack([middles, seeds])
    )


def closer_look(now: Situation, rng: np.random.Generator, leaders: Floats) -> Candidates:
    """The leaders (best first), and rays beside those through them."""
    size = now.space.size
    anchors = now.known.anchors[now.safe_set.moves_to(leaders).anchors]
    origins = np.clip(anchors, now.permits.low, now.permits.high)
    ways = (now.known.metric.stretched(leaders) - now.known.metric.stretched(origins))[:, :size]
    ways, lengths = _unit(ways), np.linalg.norm(ways, axis=1) + _SHORTEST
    picks, others = now.favour(rng, 0.45, (2, _BESIDE), len(leaders))
    bends = _random(rng, _BESIDE, size) + rng.normal(size=(_BESIDE, 1)) * ways[others]
    bent = ways[picks] + bends * np.exp(rng.normal(-1.2, 0.6, (_BESIDE, 1)))
    ends = _ends(now, origins[picks], bent, lengths[picks] / 1.4, 2.4, 3)
    return Candidates(np.vstack([leaders, ends]), leaders[:0])


def polish(now: Situation, merit: Merit, rng: np.random.Generator, leaders: Floats) -> Candidates:
    """Steps of many lengths uphill from the best leader, each cut back to what is certified.

    A long move is worth placing well: its best end is seldom on the first ray, or on the edge.
    """
    size, metric = now.space.size, now.known.metric
    anchor = now.known.anchors[now.safe_set.moves_to(leaders[:1]).anchors]
    origins = np.repeat(np.clip(anchor, now.permits.low, now.permits.high), _BESIDE, axis=0)
    way = (metric.stretched(leaders[:1]) - metric.stretched(origins[:1]))[:, :size]
    first = np.searchsorted(now.space.owners, np.arange(size))
    outputs = [now.objectives[0], *now.limits]
    bends, *normals = (
        np.repeat(_unit(o.gradient(leaders[:1])[:, first]), _BESIDE, 0) for o in outputs
    )
    if merit.route:
        to_aim = metric.stretched(merit.route.aim[None]) - metric.stretched(leaders[:1])
        bends = _unit(bends + merit.pull * _unit(to_aim[:, :size]))
    bends = _clear_of(normals, bends, rng)
    bends = _unit(bends) + np.exp(rng.normal(-0.7, 1, (_BESIDE, 1))) * _random(rng, _BESIDE, size)
    ways = way + _unit(bends) * np.linalg.norm(way) * np.exp(rng.normal(-1.2, 0.8, (_BESIDE, 1)))
    lengths = np.linalg.norm(ways, axis=1) + _SHORTEST
    return Candidates(
        np.vstack([leaders, _ends(now, origins, ways, lengths / 1.6, 1.87, 2)]), leaders[:0]
    )


def _clear_of(normals: list[Floats], ways: Floats, rng: np.random.Generator) -> Floats:
    """The directions, less some of their push towards each limit. A few retreat from it."""
    for normal in normals:
        push = np.maximum((ways * normal).sum(axis=1, keepdims=True), 0)
        retreat = rng.exponential(0.5, push.shape) * (rng.random(push.shape) < 0.2)
        ways = ways - (rng.choice(_CLEARANCES, push.shape) * push + retreat) * normal
    return ways


def _ends(
    now: Situation, origins: Floats, ways: Floats, lengths: Floats, factor: float, halvings: int
) -> Floats:
    """Where each ray leaves the safe set, between its length and `factor` times that."""
    steps = np.zeros_like(origins)
    steps[:, : now.space.size] = ways
    # A parameter is left alone until its probes have found its size.
    steps[:, now.known.posterior.unsized] = 0
    steps = _unit(steps)
    metric, permits = now.known.metric, now.permits
    rates = metric.rates(origins) if permits.region.rules else None

    def at(lengths: Floats) -> Floats:
        points = metric.moved(origins, lengths[:, None] * steps)
        return permits.region.settle(np.clip(points, permits.low, permits.high), rates=rates)

    for _ in range(halvings):
        factor **= 0.5
        lengths = np.where(now.safe_set.passes(at(lengths * factor)), lengths * factor, lengths)
    return at(lengths)


def _next_levels(now: Situation, centres: Floats) -> Iterator[Floats]:
    """A ray is often too short to reach the next value of a discrete parameter."""
    for index, by in product(now.space.stepped, (-1, 1)):
        points = centres.copy()
        points[:, index] = now.space.axes[index].neighbour(points[:, index], by)
        yield points


def _random(rng: np.random.Generator, count: int, size: int) -> Floats:
    return _unit(rng.normal(size=(count, size)))


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-12))
