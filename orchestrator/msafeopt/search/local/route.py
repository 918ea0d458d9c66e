"""The way to a prior's best setting. It is followed even uphill, for as long as it is clear.

It is planned anew for each choice, and has at most one bend, at a setting that was safe in the
prior. Lengths are in the metric.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats, Ints
from msafeopt.model.similar import Likeness
from msafeopt.search.situation import Situation

TOLL = 0.05
"""A goal that lies farther by a length of 1 must be better by this share of what is to gain."""
ARRIVED = 0.05
"""Within this of the goal, the rig's own best setting matters more than the prior's."""
AHEAD = 0.03
"""The way is clear if so far along it the rig is predicted to keep its limits."""
WALL = 10.0
"""A stretch that lies past a limit by all its room counts as longer by so many times its length."""
PATIENCE = 3
"""Rounds of trials that may bring the goal no nearer."""
_BENDS, _SAMPLES = 32, 8


@dataclass(frozen=True, eq=False)
class Route:
    origin: Floats
    """The anchor to go on from."""
    aim: Floats
    """The point to head for: the bend, or the goal."""


def route_of(now: Situation) -> Route | None:
    """None where the search does better to go by the objective."""
    known, likeness = now.known, now.known.likeness
    if likeness is None or not known.follows_prior or len(now.objectives) > 1:
        return None
    if known.curves.wary:
        return None
    context = now.permits.low[now.space.size :]
    usable = np.flatnonzero(likeness.safe & now.space.in_context(likeness.points, context))
    if not len(usable):
        return None
    points = likeness.points[usable]
    points[:, now.space.size :] = context
    places, origins = known.metric(points), known.metric(now.origins)
    goal = _goal(likeness, usable, places, known.metric(known.anchors[:1])[0])
    left = np.linalg.norm(origins - places[goal], axis=1)
    nearest = int(left.argmin())
    idle = len(known.evidence) - 1 - known.rows[known.current][nearest]
    idle -= sum(map(len, known.evidence.probes.values()))
    if left[nearest] < ARRIVED or idle >= PATIENCE * now.study.workers:
        return None
    theirs = likeness.objectives[0].mean_at(np.vstack([places[goal], origins]))
    if theirs[0] <= theirs[1:].max():
        return None
    aim = points[_bend(likeness, origins[nearest], places, goal)]
    route = Route(now.origins[nearest], aim)
    return route if _is_clear(now, route) else None


def _goal(likeness: Likeness, usable: Ints, places: Floats, start: Floats) -> int:
    """Of settings that are about as good, as where a parameter does nothing, the nearest."""
    merits, distances = likeness.merits[usable], np.linalg.norm(places - start, axis=1)
    to_gain = merits.max() - merits[distances.argmin()]
    return int((merits - TOLL * to_gain * distances).argmax())


def _bend(likeness: Likeness, origin: Floats, places: Floats, goal: int) -> int:
    """The one through which the way costs least. The goal itself stands for the straight way."""
    from_origin, to_goal = cdist(np.array([origin, places[goal]]), places)
    ahead = np.flatnonzero(
        (from_origin > ARRIVED) & (to_goal > ARRIVED) & (to_goal < from_origin[goal])
    )
    ahead = ahead[np.argsort((from_origin + to_goal)[ahead], kind="stable")]
    # Detours of every length are tried, and the short ones most.
    picks = np.geomspace(1, max(len(ahead), 1), _BENDS).astype(int) - 1
    bends = np.append(goal, ahead[np.unique(picks)] if len(ahead) else ahead)
    costs = _cost(likeness, origin, places[bends]) + _cost(likeness, places[goal], places[bends])
    return int(bends[costs.argmin()])


def _cost(likeness: Likeness, start: Floats, ends: Floats) -> Floats:
    """The length of the straight way to each end, where what lies past a limit counts for more."""
    shares = (np.arange(_SAMPLES)[:, None, None] + 0.5) / _SAMPLES
    along = (start + shares * (ends - start)).reshape(-1, len(start))
    rooms = np.min([np.ones(len(along)), *(-each.mean_at(along) for each in likeness.limits)], 0)
    weights = 1 + WALL * np.maximum(-rooms, 0)
    return np.asarray(weights.reshape(_SAMPLES, -1).mean(0) * np.linalg.norm(ends - start, axis=1))


def _is_clear(now: Situation, route: Route) -> bool:
    metric, origin = now.known.metric, route.origin[None]
    way = metric.stretched(route.aim[None]) - metric.stretched(origin)
    ahead = now.space.snap(metric.moved(origin, way * AHEAD / np.linalg.norm(way)).clip(0, 1))
    if now.safe_set.ruled_out(ahead)[0]:
        return False
    return all(limit.mean(ahead)[0] < 0 for limit in now.limits)
