"""What a point is worth to the local search, as a length in factors of e:

    merit = (mean + OPTIMISM * sd) / the objective's slope + weight * sum(log(slack))

Near a limit only short steps are safe. So the search keeps its distance while it has far to go, as
an interior-point method does, and closes in as the weight falls with the budget.
"""

from collections.abc import Callable

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.model.metric import E_FOLDS
from msafeopt.safety.certificate import Assessment
from msafeopt.search.front import Front
from msafeopt.search.local.route import Route, route_of
from msafeopt.search.situation import Situation

OPTIMISM = 1.0
"""Standard deviations. With fewer, a parameter that seemed to do little is not tried again."""
FIRST_WEIGHT, LAST_WEIGHT = 0.06, 0.004
"""Of the barrier: how far the search would go for e times the slack."""
FIRST_WEIGHT_OF_NUMBERS = 0.25
"""Where the radius shrinks with the slack, that is worth more."""
FIRST_WEIGHT_UNDER_A_CAP = 0.48
"""Lengths are then shares of the ranges, in which slopes are gentler. At 2, the search lowers a
heater's power so far that it cannot raise it again, and closes 0.91 of the gap in place of 0.96."""
LEAST_SLACK = 0.02
"""Under this the barrier goes on as a straight line, so that a point past it is still led back."""
SENSITIVE = 5.0
"""What a loop's slack costs once it is used up. That does no harm, so there is no barrier."""
TRIALS_PER_PARAMETER = 20
"""By then one worker has closed in, however large the budget. More workers need more trials."""
PULL = 1.5
"""What a length towards a prior's best setting is worth. Over 1, so that it goes even uphill."""
FRONT_WEIGHT = 3.0
"""With several objectives: what a length of the barrier costs, in spans of the front."""
_NUDGE = 0.02
"""The step over which a slope is taken."""


def progress(now: Situation) -> float:
    """The share of the journey that is done. A large budget does not lengthen it."""
    usual = TRIALS_PER_PARAMETER * now.space.size * now.study.workers**0.5
    evidence, running = now.known.evidence, len(now.running)
    return float(
        max((evidence.spent + running) / now.study.budget, (evidence.now + running) / usual)
    )


class Merit:
    """It serves one choice. A `price` is taken off each point."""

    def __init__(self, now: Situation, price: Callable[[Floats], Floats] | None = None) -> None:
        self._now, self._price, known = now, price, now.known
        self._assess, evidence = now.assess, known.evidence
        self._columns = np.flatnonzero(~evidence.limited)
        self._signs = np.array([evidence.columns[at].sign for at in self._columns])
        first = FIRST_WEIGHT if known.limits_on_curves else FIRST_WEIGHT_OF_NUMBERS
        first = FIRST_WEIGHT_UNDER_A_CAP if now.study.capped else first
        self._weights = np.array([first, FIRST_WEIGHT]) * max(1 - progress(now), 0) + LAST_WEIGHT
        self._front: Front | None = None
        self.route: Route | None = None

        origins, readings = self._origins()
        if len(self._columns) > 1:
            found = self._assess(np.vstack([origins, now.running]))
            noises = found.noise[0, self._columns] / 2
            self._front = Front(self._turned(found.mean), len(origins), noises, self._behind(found))
            self.centres: Floats = origins[self._front.leaders(now.space.size + 4)]
            """The anchors to go on from, best first."""
            return
        ranking = np.argsort(-self._signs[0] * readings[:, 0], kind="stable")
        self.route = route_of(now, origins) if price is None else None
        self._slope = self._slope_at(self.route.origin if self.route else origins[ranking[0]])
        # The latest are there too, since `max_step` may have left the best behind.
        rows = np.union1d(ranking[: now.space.size + 4], np.arange(len(origins))[-2:])
        origins = np.vstack([origins[rows], *([self.route.origin] if self.route else [])])
        scores = self.scores(origins, self._assess(origins), hopeful=False)
        self.centres = origins[np.argsort(-scores, kind="stable")]

    def scores(self, points: Floats, found: Assessment, *, hopeful: bool = True) -> Floats:
        mean, bound = self._turned(found.mean), np.maximum(*map(self._turned, found[1:3]))
        doubt = (bound - mean) / self._now.safe_set.certificate.beta
        if self._front:
            return self._front.scores(mean + doubt, self._behind(found))
        merit = (mean + hopeful * OPTIMISM * doubt)[:, 0] / self._slope + self._barrier(found)
        if self.route:
            places = self._now.known.metric(np.vstack([points, self.route.origin, self.route.aim]))
            left = E_FOLDS * np.linalg.norm(places - places[-1], axis=1)
            # On a ridge there is no slope to pull by, and the valley behind would win.
            merit -= PULL * left[:-2] + 1e9 * (left[:-2] > left[-2])
        return np.asarray(
            np.nan_to_num(merit, nan=-1e9) - (self._price(points) if self._price else 0)
        )

    def _barrier(self, found: Assessment) -> Floats:
        slack = found.slack
        barrier = np.log(np.clip(slack, LEAST_SLACK, 1)) + np.minimum(slack / LEAST_SLACK - 1, 0)
        # Once noise or drift has put the best inside a limit's margin, the way out comes first.
        barrier[:, :-1] += np.minimum(slack[:, :-1], 0) / LEAST_SLACK**2
        weighed = self._weights @ [barrier[:, :-1].sum(axis=1), barrier[:, -1]]
        return np.asarray(weighed + SENSITIVE * np.minimum(found.loop_slack, 0))

    def _behind(self, found: Assessment) -> Floats:
        """A step may double a front's span. Near a limit, a gain counts for less."""
        return 1 + FRONT_WEIGHT * self._barrier(found)

    def _origins(self) -> tuple[Floats, Floats]:
        """The anchors that suit this trial, moved into its context and to within `max_step`."""
        now, known = self._now, self._now.known
        usable = known.current
        for wanted in (
            now.space.in_context(known.anchors, now.permits.low[now.space.size :]),
            known.calm,
        ):
            usable = usable & wanted if (usable & wanted).any() else usable
        origins = np.clip(known.anchors[usable], now.permits.low, now.permits.high)
        return origins, known.evidence.readings[known.rows[usable]]

    def _turned(self, outputs: Floats) -> Floats:
        """The objectives, so that more is better."""
        return np.asarray(self._signs * outputs[:, self._columns])

    def _slope_at(self, point: Floats) -> float:
        """The objective's, as steep as it may be, over a short step along each parameter."""
        size = self._now.space.size
        steps = _NUDGE / E_FOLDS * np.eye(size + 1, len(point), -1)
        found = self._assess(self._now.known.metric.moved(np.tile(point, (size + 1, 1)), steps))
        doubt = (found.upper - found.mean)[1:, 0] / self._now.safe_set.certificate.beta
        rises = np.hypot(found.mean[1:, 0] - found.mean[0, 0], doubt)
        return float(np.nan_to_num(np.linalg.norm(rises)) / _NUDGE + 1e-300)
