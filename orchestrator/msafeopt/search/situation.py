"""Everything that one choice depends on."""

import math
from functools import cached_property

import numpy as np

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.model.prior import Guided, Likeness
from msafeopt.safety.permits import Permits
from msafeopt.safety.safe_set import SafeSet
from msafeopt.safety.violations import wall
from msafeopt.search import elsewhere
from msafeopt.search.columns import Columns, Heights
from msafeopt.search.field import Field
from msafeopt.search.front import Front
from msafeopt.search.round import round_size
from msafeopt.search.slopes import Slopes
from msafeopt.study.space import points_at

_CENTRES, _GOALS, _MISSED = 12, 6, 24
_THRIFT, _LAST_THRIFT = 0.06, 0.002
"""At first and in the end: how far on the ruler the search would go for e times the room."""
_TRIALS_PER_PARAMETER = 20
"""By then one worker has closed in, however large the budget. More workers need more trials."""
_GUIDED_THRIFT = 0.6
"""A trusted prior takes this share off it, since no room is needed for finding the way."""
_HEADING = 10
"""For each parameter: the results over which a prior's goal ceases to draw the search."""
_LEAD = 3
"""Closing in takes about this many rounds of trials."""


class Situation:
    def __init__(
        self, safe_set: SafeSet, running: Floats, permits: Permits, likeness: Likeness | None = None
    ) -> None:
        self.safe_set, self.running, self.permits = safe_set, running, permits
        self.known = known = safe_set.known
        self.study, self.space = known.study, known.space
        posterior, evidence = known.posterior, known.evidence
        shared = self.study.search.rule == "optimistic" and not posterior.others
        self.wanted = round_size(len(running)) if shared else 1
        """How many trials to choose. The paper's rules choose one at a time."""
        # To ask again for what the rig did not reach would teach as little as a running trial.
        missed = evidence.asked[(evidence.asked != evidence.points).any(axis=1)][-_MISSED:]
        pending, rows = np.vstack([running, missed]), posterior.rows
        self.objectives = [output.expecting(pending) for output in posterior.objectives]
        if likeness is not None:
            places = evidence.points[rows[~np.isnan(evidence.readings[rows, 0])]]
            pairs = zip(self.objectives, likeness.outputs, strict=True)
            self.objectives = [Guided.of(output, guide, places) for output, guide in pairs]
        self.outputs = [self.objectives[0], *(o.expecting(running) for o in posterior.limits)]
        """The objective, then the limits, with the running trials allowed for."""
        self._likeness = likeness
        self._slopes = Slopes(self.study, posterior, evidence.points[rows])

    @cached_property
    def front(self) -> Front | None:
        if len(self.objectives) == 1:
            return None
        return Front(self.objectives, self.origins, self.running, first=not self.study.capped)

    @cached_property
    def goals(self) -> Floats:
        """A similar system's best settings that look better than any result here, best first."""
        if self._likeness is None or not len(goals := self._likeness.goals.copy()):
            return self.running[:0]
        size, objective = self.space.size, self.outputs[0]
        context = self.permits.low[size:]
        goals = goals[(np.abs(goals[:, size:] - context) <= self.space.context_reach).all(axis=1)]
        goals[:, size:] = context
        gains = objective.mean(goals) - objective.mean(self.origins).max()
        for limit in self.known.posterior.limits:
            mean, sd, _ = limit.predict(goals)
            gains[mean - sd > limit.limit] = 0
        return goals[np.argsort(-gains, kind="stable")[: min((gains > 0).sum(), _GOALS)]]

    def price_of_detour(self, points: Floats) -> Floats:
        """Steps are short, so the straight way to a goal is worth more than the steepest."""
        objective = self.outputs[0]
        if self.study.capped or not (isinstance(objective, Guided) and len(self.goals)):
            return np.zeros(len(points))
        patience = 1 - len(self.known.evidence) / (_HEADING * self.space.size)
        weight = min(objective.trust, 1) * max(patience, 0) * self._pull
        ruler = self.known.ruler
        return np.asarray(weight * np.linalg.norm(ruler(points) - ruler(self.goals[:1]), axis=1))

    @cached_property
    def origins(self) -> Floats:
        """The current anchors, moved into this trial's context and to within `max_step`."""
        return np.clip(self.known.anchors[self.known.current], self.permits.low, self.permits.high)

    @cached_property
    def centres(self) -> Floats:
        """Those of the origins that the model rates best, best first."""
        if self.front is not None:
            return self.origins[self.front.leaders(_CENTRES)]
        objective, *limits = (output.mean(self.origins) for output in self.outputs)
        merits = objective - self.price_of_room(limits) - self.price_of_detour(self.origins)
        best = np.argsort(-merits, kind="stable")[:_CENTRES]
        if self._leaving:
            others = elsewhere.foothills(self.outputs[0], self.origins, self._best_mean, _CENTRES)
            best = np.insert(others, 1, best[0])
        return self.origins[best]

    def favour(
        self, rng: np.random.Generator, rate: float, shape: int | tuple[int, int], among: int
    ) -> Ints:
        """Places in a ranking: mostly the first few for one trial, and more evenly for many."""
        return np.asarray((rng.geometric(rate / self.wanted, shape) - 1) % among)

    def price_of_room(self, levels: list[Floats]) -> Floats:
        """What it costs, in the objective's units, to have the limited outputs at these levels.

        Near a limit only short steps are safe. So the search keeps its distance while it has far
        to go, as an interior-point method does, and closes in as the budget runs out.
        """
        if self.study.capped or self.study.model.kind == "plain":
            return np.zeros_like(levels[0])
        done = len(self.known.evidence) + _LEAD * (1 + len(self.running))
        journey = _TRIALS_PER_PARAMETER * self.space.size * math.sqrt(self.study.workers)
        spent = done / min(self.study.budget, journey)
        thrift = (_THRIFT * max(1 - spent, 0) + _LAST_THRIFT) * self._pull
        if isinstance(self.outputs[0], Guided):
            thrift *= 1 - _GUIDED_THRIFT * min(self.outputs[0].trust, 1)
        return np.asarray(-thrift * np.log(np.clip(-np.array(levels), 1e-3, 10) / 10).sum(axis=0))

    @cached_property
    def _pull(self) -> float:
        """The objective's slope at the best anchors."""
        objective = self.outputs[0]
        best = np.argsort(-objective.mean(self.origins), kind="stable")[:3]
        gradients = objective.gradient(self.origins[best])[:, self.known.sideways]
        return float(np.linalg.norm(gradients, axis=1).mean())

    def columns(
        self,
        x: Floats,
        s: Floats,
        safe: Mask,
        allowed: Mask,
        edge: Mask | None = None,
        fields: list[Field] | None = None,
        alive: Mask | None = None,
    ) -> Columns:
        if self.known.evidence.banded and self.study.capped:
            rows, levels = np.nonzero(allowed)
            allowed[rows, levels] = self.safe_set.passes_under(points_at(s[rows, levels], x[rows]))
        fields = fields or [Field(output, x, s) for output in self.outputs]
        return Columns(
            self.study,
            x,
            s,
            safe,
            allowed,
            edge,
            objective=fields[0],
            limits=fields[1:],
            slopes=self._slopes,
            heights=self._heights(x),
            price_of_room=self.price_of_room,
            price_of_detour=self.price_of_detour,
            alive=np.ones(len(x), dtype=bool) if alive is None else alive,
            wanted=self.wanted,
        )

    def _heights(self, x: Floats) -> Heights | None:
        if self.safe_set.cap is None:
            return None
        tried = np.vstack([self.known.evidence.points[self.known.posterior.rows], self.running])
        return Heights(
            float(tried[:, 0].max()),
            self.safe_set.cap.lowest_boundary,
            wall(self.known, x),
            self.permits.region,
            self._best_mean,
            elsewhere.climbed(tried, x) if self._leaving else None,
        )

    @cached_property
    def _leaving(self) -> bool:
        search, one = self.study.search, len(self.objectives) == 1 and not self.study.contexts
        default = search.rule == "optimistic" and search.goal == "global"
        return (
            self.study.capped
            and default
            and one
            and elsewhere.is_time(self.known, self.outputs[0], self.running)
        )

    @cached_property
    def _best_mean(self) -> float:
        return float(self.known.merits.max())
