"""The way to a prior's best setting. It is followed even uphill, for as long as it gets nearer.

It is planned anew for each choice, and has at most one bend, at a setting that was safe in the
prior. Lengths are in the metric.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats
from msafeopt.model.similar import Likeness
from msafeopt.search.situation import Situation

ARRIVED = 0.05
"""Within this of the goal, the rig's own best setting matters more than the prior's."""
CRAWL = 0.012
"""With measured loops, a step that gains less is held back by a limit, and may never get past."""
WALL = 10.0
"""A stretch where the prior broke a limit counts as so many times its length."""
_SAMPLES = 16
"""Points of a way at which the prior is asked whether it is safe."""


@dataclass(frozen=True, eq=False)
class Route:
    origin: Floats
    """The anchor to go on from."""
    aim: Floats
    """The point to head for: the bend, or the goal."""


def route_of(now: Situation, anchors: Floats) -> Route | None:
    """None where the search does better to go by the objective."""
    known, likeness, size = now.known, now.known.likeness, now.space.size
    if likeness is None or not known.local.latest.guided:
        return None
    context = now.permits.low[size:]
    usable = np.flatnonzero(likeness.safe & now.space.in_context(likeness.points, context))
    if not len(usable):
        return None
    points, merits = likeness.points[usable], likeness.merits[usable]
    points[:, size:] = context
    places, origins = known.metric(points), known.metric(anchors)
    # Of settings that are about as good, as where a parameter does nothing, the nearest is taken.
    distances = np.linalg.norm(places - known.places[0], axis=1)
    to_gain = merits.max() - merits[distances.argmin()]
    goal = int((merits - ARRIVED * to_gain * distances).argmax())
    if likeness.goal in usable:
        goal = int(np.flatnonzero(usable == likeness.goal)[0])
    left = np.linalg.norm(origins - places[goal], axis=1)
    nearest = int(left.argmin())
    # The way is given up once a round of trials has got little nearer, or limits are close.
    idle = len(anchors) - 1 - nearest + int((~known.calm).sum()) + len(known.violations)
    if known.local.measured.any():
        gains = -np.diff(np.minimum.accumulate(left))[now.study.workers :]
        idle += int(((gains > 0) & (gains < CRAWL)).sum())
    if left[nearest] < ARRIVED or idle > now.study.workers:
        return None
    from_origin, to_goal = cdist(np.array([origins[nearest], places[goal]]), places)
    ahead = np.flatnonzero((from_origin > ARRIVED) & (to_goal < left[nearest]))
    bends = np.append(goal, ahead[:: len(ahead) // (4 * _SAMPLES) + 1])
    costs = sum(_cost(likeness, end, places[bends]) for end in (origins[nearest], places[goal]))
    return Route(anchors[nearest], points[bends[np.argmin(costs)]])


def _cost(likeness: Likeness, start: Floats, ends: Floats) -> Floats:
    """The length of the straight way to each end. The prior's nearest result speaks for a point."""
    shares = (np.arange(_SAMPLES)[:, None, None] + 0.5) / _SAMPLES
    along = (start + shares * (ends - start)).reshape(-1, len(start))
    weights = np.where(likeness.safe[cdist(along, likeness.places).argmin(axis=1)], 1, WALL)
    return np.asarray(weights.reshape(_SAMPLES, -1).mean(0) * np.linalg.norm(ends - start, axis=1))
