"""Steps from an anchor, kept within the ranges, the rules and `max_step`.

Steps are (count, parameters), in factors of e.
"""

from itertools import product

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.model.length import length_of
from msafeopt.model.metric import E_FOLDS
from msafeopt.safety.trust_region import FIRST, LONGEST
from msafeopt.search.situation import Situation

_RAYS, _HALVINGS = 96, 6
"""Of the search for the safe set's edge: its directions, and the bisections along each."""


def reach(now: Situation) -> float:
    """The longest step that is worth trying to certify."""
    return now.safe_set.certificate.radius if now.safe_set.is_local else LONGEST


def moved(now: Situation, origins: Floats, steps: Floats, *, settled: bool = True) -> Floats:
    """Unless they are `settled`, the points may lie between levels, or past a rule."""
    metric, permits = now.known.metric, now.permits
    whole = np.zeros((len(steps), len(now.space.axes)))
    whole[:, free_axes(now)] = steps[:, free_axes(now)] / E_FOLDS
    points = metric.moved(np.broadcast_to(origins, whole.shape), whole)
    points = np.clip(points, permits.low, permits.high)
    if not settled:
        return points
    rates = metric.rates(points) if permits.region.rules else None
    return permits.region.settle(points, rates=rates)


def free_axes(now: Situation) -> list[int]:
    """A word has no neighbour, and a parameter is left alone until its probes have sized it."""
    axes, unsized = now.space.axes[: now.space.size], now.known.posterior.unsized
    return [at for at, axis in enumerate(axes) if not axis.categorical and at not in unsized]


def shortened(steps: Floats, longest: float) -> Floats:
    lengths = length_of(steps / E_FOLDS)[:, None] + 1e-300
    return np.asarray(steps * np.minimum(1, (1 - 1e-6) * longest / lengths))


def unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-300))


def others(now: Situation, centre: Floats) -> Floats:
    """Points that no step finds: the next level of each discrete parameter, and in a context that
    is new, the seeds."""
    points = [np.where(np.isnan(now.known.seeds), now.permits.low, now.known.seeds)]
    for index, by in product(now.space.stepped, (-1, 1)):
        points.append(point := centre[None].copy())
        point[:, index] = now.space.axes[index].neighbour(point[:, index], by)
    return np.vstack(points)


def rays(now: Situation, centres: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Where random rays leave the safe set, and points inside it. Half begin at the centres."""
    origins = np.vstack([rng.choice(each, _RAYS // 2) for each in (centres, now.origins)])
    ways = unit(rng.normal(size=(_RAYS, now.space.size)))
    lengths, factor = np.full((_RAYS, 1), FIRST / 4), 4 * LONGEST / FIRST
    for _ in range(_HALVINGS):
        factor **= 0.5
        passed = now.safe_set.passes(moved(now, origins, ways * lengths * factor))
        lengths[passed] *= factor
    ends, middles = (moved(now, origins, ways * lengths / share) for share in (1, 2))
    return ends, np.vstack([middles, others(now, centres[0])])
