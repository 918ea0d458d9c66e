"""A proof from the user's bounds on slope and noise. It needs no model."""

import numpy as np
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats, Mask
from msafeopt.safety.known import Known
from msafeopt.study.space import Space


def proved(known: Known, points: Floats, *, bands_only: bool = False) -> Mask:
    """For every limit, some safe result has: reading + noise + slope * distance <= limit.

    Going down a cap counts as no distance, except for a band.
    """
    study, evidence = known.study, known.evidence
    usable = evidence.safe.copy()
    usable[known.rows[~known.current]] = False
    seen, readings = evidence.points[usable], evidence.readings[usable]
    passed = np.ones(len(points), dtype=bool)
    for output in known.posterior.limits:
        limit = evidence.sides[output.name]
        if bands_only and not limit.of_band:
            continue
        bound = study.safety.lipschitz[limit.output]
        ordered = study.capped and not limit.of_band
        slack = limit.sign * (limit.value - readings[:, output.column]) - bound.noise
        if isinstance(bound.slope, dict):
            rises = _by_parameter(known.space, bound.slope, points, seen, ordered)
        else:
            rises = bound.slope * _distances(known.space, points, seen, ordered)
        passed &= (rises <= slack).any(axis=1)
    return passed


def _distances(space: Space, points: Floats, seen: Floats, ordered: bool) -> Floats:
    ends, starts = space.features(points), space.features(seen)
    if not ordered:
        return np.asarray(cdist(ends, starts))
    up = np.maximum(points[:, :1] - seen[:, 0], 0)
    return np.asarray(np.hypot(up, cdist(ends[:, 1:], starts[:, 1:])))


def _by_parameter(
    space: Space, slopes: dict[str, float], points: Floats, seen: Floats, ordered: bool
) -> Floats:
    rises = np.zeros((len(points), len(seen)))
    for index, (name, axis) in enumerate(zip(space.names, space.axes, strict=True)):
        apart = np.abs(axis.numbers(points[:, index, None]) - axis.numbers(seen[:, index]))
        if axis.categorical:
            apart = np.where(apart > 0.5, 1.0, 0.0)
        if index == 0 and ordered:
            apart *= points[:, :1] > seen[:, 0]
        # Without a slope for this axis, nothing is known of any other value on it.
        rises += slopes[name] * apart if name in slopes else np.where(apart > 0, np.inf, 0)
    return rises
