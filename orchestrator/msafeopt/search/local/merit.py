"""What a point is worth to the search from a start: its upper bound, less a log barrier.

    score = mean + beta * sd + weight * sum(log(room)) - pull * (the way left to a prior's goal)

Near a limit only short steps are safe. So the search keeps its distance while it has far to go, as
an interior-point method does, and closes in as the weight falls with the budget.
"""

import math
from functools import cached_property

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.safety.local.probes import since_opening
from msafeopt.search.front import Front
from msafeopt.search.local.route import route_of
from msafeopt.search.search import REDUNDANT, redundant
from msafeopt.search.situation import Situation

BETA = 1.5
FIRST_WEIGHT, LAST_WEIGHT = 0.06, 0.002
"""Of the barrier, as a length: how far the search would go for e times the room."""
TRIALS_PER_PARAMETER = 20
"""By then one worker has closed in, however large the budget. More workers need more trials."""
LEAD = 3
"""Closing in takes about this many rounds of trials."""
GUIDED_RELIEF = 0.6
"""A trusted prior takes this share off the weight, since no room is needed to find the way."""
PULL, UPHILL = 0.7, 2.0
"""Each length towards a prior's goal is worth this share of the objective's steepest slope, and
this multiple of its slope against the way. So the search gets on even uphill."""
FRONT_WEIGHT = 0.3
"""With several objectives, a point's added hypervolume is weighed by this power of its room."""
ON_CURVES, ON_A_FRONT = 0.4, 0.2
"""The shares of it that are left where whole curves set a step's length, and on a front."""
CENTRES = 12


class Merit:
    """It serves one choice."""

    def __init__(self, now: Situation) -> None:
        self._now, self._objective = now, now.objectives[0]
        self.route, several = route_of(now), len(now.objectives) > 1
        self.front = (
            Front(now.objectives, now.origins, now.running, self._barriers) if several else None
        )
        # The first probes are there to find each slope, so they go where least is known.
        self._probing = since_opening(now.known) + len(now.running) - len(now.permits.probing) <= 0
        self._probing &= not now.known.follows_prior
        self.beta = 0.0 if self.route else 100.0 if self._probing else BETA

    @cached_property
    def centres(self) -> Floats:
        """The anchors to go on from, best first."""
        origins = self._now.origins
        if self.route:
            return self.route.origin[None]
        if self.front:
            return origins[self.front.leaders(CENTRES)]
        merits = self._at_origins[0] - self._barriers(origins)[0]
        return origins[np.argsort(-merits, kind="stable")[:CENTRES]]

    @cached_property
    def pull(self) -> float:
        """Along the route, as a share of the objective's steepest slope."""
        assert self.route is not None
        origin, aim = self._now.known.metric(np.array([self.route.origin, self.route.aim]))
        gradient = self._objective.gradient(self.route.origin[None])[0]
        lengths = np.linalg.norm(gradient) * np.linalg.norm(aim - origin) + 1e-300
        return PULL + UPHILL * max(-float(gradient @ (aim - origin) / lengths), 0)

    def scores(self, points: Floats) -> Floats:
        if self.front and not self._probing:
            rooms = [np.clip(-limit.mean(points), 1e-3, 1) for limit in self._now.limits]
            return np.asarray(self.front.scores(points) + FRONT_WEIGHT * np.log(rooms).sum(axis=0))
        belief = self._objective.predict(points)
        if self.front:
            return belief.spread
        bound = belief.mean + self.beta * belief.spread
        price = REDUNDANT * redundant(belief) + self._barriers(points)[0]
        if self.route:
            metric = self._now.known.metric
            places = metric(np.vstack([self.route.origin, points]))
            left = np.linalg.norm(places - metric(self.route.aim[None]), axis=1)
            price += self.pull * self._gradient_norms[0] * left[1:]
            # On a ridge there is no slope to pull by, and the valley behind would win.
            price += REDUNDANT * (left[1:] >= left[0])
        return np.asarray(bound - price)

    def _barriers(self, points: Floats) -> Floats:
        """(objectives, count), each in its objective's units."""
        rooms = np.clip([-limit.mean(points) for limit in self._now.limits], 1e-3, 10)
        return np.outer(
            -self._barrier_weight * self._gradient_norms, np.log(rooms / 10).sum(axis=0)
        )

    @cached_property
    def _barrier_weight(self) -> float:
        now, study = self._now, self._now.study
        if study.model.kind == "plain":
            return 0.0  # Its outputs are not measured in room.
        done = len(now.known.evidence) + LEAD * (1 + len(now.running))
        journey = TRIALS_PER_PARAMETER * now.space.size * math.sqrt(study.workers)
        share = 1 - GUIDED_RELIEF * min(now.known.trust, 1)
        if now.known.curves.hold_every_limit:
            share *= ON_CURVES
        if len(now.objectives) > 1:
            # Each end of a front is a journey of its own, and much of it may lie along a limit.
            share, journey = share * ON_A_FRONT, math.inf
        return share * (FIRST_WEIGHT * max(1 - done / min(study.budget, journey), 0) + LAST_WEIGHT)

    @cached_property
    def _at_origins(self) -> list[Floats]:
        return [objective.mean(self._now.origins) for objective in self._now.objectives]

    @cached_property
    def _gradient_norms(self) -> Floats:
        """Each objective's, at its best anchors."""
        origins, norms = self._now.origins, []
        for objective, means in zip(self._now.objectives, self._at_origins, strict=True):
            best = origins[np.argsort(-means, kind="stable")[:3]]
            if self.route:
                best = self.route.origin[None]
            gradients = objective.gradient(best)[:, : self._now.space.width]
            norms.append(np.linalg.norm(gradients, axis=1).mean())
        return np.array(norms)
