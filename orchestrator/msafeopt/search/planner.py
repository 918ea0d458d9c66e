"""From the results so far to the next point."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.stats import qmc

from msafeopt.arrays import Floats
from msafeopt.model.evidence import Evidence
from msafeopt.model.prior import Prior
from msafeopt.model.surrogate import Surrogate
from msafeopt.safety.known import Known, seed_points, trusts_safe_end
from msafeopt.safety.permits import Permits
from msafeopt.safety.safe_set import SafeSet
from msafeopt.safety.violations import ruled_out
from msafeopt.search import rays, sampled
from msafeopt.search.batch import spread_out
from msafeopt.search.columns import Choice, Columns
from msafeopt.search.grid import Grid
from msafeopt.search.round import Round
from msafeopt.search.rules import RULES, several
from msafeopt.search.situation import Situation
from msafeopt.study import Study
from msafeopt.study.space import Space, points_at
from msafeopt.trial import Basis

_LEADERS = 6
"""How many of the best candidates a closer look starts from."""
_SURVEYED = 128
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False)
class Plan:
    point: Floats
    basis: Basis
    boundary: float = 0.0
    """The height in its column that was certified."""
    safe_fraction: float = 0.0
    notes: dict[str, Any] = field(default_factory=dict)
    repeat_of: int | None = None


class Planner:
    def __init__(
        self, study: Study, space: Space, evidence: Evidence, surrogate: Surrogate
    ) -> None:
        self._study, self._space, self._evidence = study, space, evidence
        self._surrogate, self._seeds = surrogate, seed_points(study, space)
        self._grid = Grid(space) if Grid.suits(study, space) else None
        self._safe_set: SafeSet | None = None
        self._round: Round | None = None
        self._fraction = 0.0
        self.prior = Prior(study, surrogate.ruler)

    @property
    def opening(self) -> int:
        """How many trials are spread along the safe end before a rule takes over."""
        size = self._space.size
        return 1 + (size if self._study.model.kind == "plain" else math.ceil(size / 2))

    @cached_property
    def design(self) -> Floats:
        """Settings that fill the space evenly, however many of the first are taken."""
        rng = np.random.default_rng(self._study.seed)
        size = self._space.size
        x = qmc.Sobol(size - 1, rng=rng).random(1024) if size > 1 else np.empty((1024, 0))
        return points_at(np.linspace(0, 1023, 1024) * _GOLDEN % 1, x)

    def survey(self, context: Floats, count: int) -> Floats:
        """The first points of the design, in a context."""
        return self._space.snap(np.hstack([self.design[:count], np.tile(context, (count, 1))]))

    def remember(self, notes: dict[str, Any]) -> None:
        """Take up the notes of a plan that was handed out."""
        if self._grid is not None and self._study.search.elimination == "permanent":
            rows = [row for row in notes.get("eliminated", []) if row < len(self._grid.alive)]
            self._grid.alive[rows] = False

    def safe_set(self) -> SafeSet:
        posterior = self._surrogate.posterior()
        if self._safe_set is None or self._safe_set.known.posterior is not posterior:
            known = Known(
                self._study, self._space, self._evidence, self._surrogate.ruler, posterior
            )
            self._safe_set = SafeSet(known)
        return self._safe_set

    def plan(self, number: int, running: Floats, permits: Permits) -> Plan | None:
        """The point for trial `number`, or None if no certified point is permitted."""
        for seed in self.waiting_seeds(permits).values():
            if step := self.towards(seed, permits):
                return step
        known = int(self._evidence.safe.sum())
        if self._evidence.review.drifts:
            known = int(self.safe_set().known.current.sum())
        if (known == 0 or known + len(running) < self.opening) and (
            start := self._next_at_safe_end(number, permits)
        ):
            return start
        if known == 0:
            return None
        taken = self._round and self._round.take(self.safe_set(), permits)
        if taken:
            return Plan(taken[0], self._basis(taken[0]), taken[1], self._fraction)
        now = Situation(self.safe_set(), running, permits, self.prior.likeness)
        columns, choice = self._search(now, np.random.default_rng([self._study.seed, number]))
        if not len(rows := spread_out(columns, choice, now.wanted)):
            return None
        points = columns.points(rows, choice.levels[rows])
        boundaries = columns.boundary[rows] if self._study.capped else points[:, 0]
        self._round = Round(now.safe_set, points[1:], boundaries[1:]) if len(rows) > 1 else None
        self._fraction, notes = self._safe_fraction(now, columns), {}
        if self._study.search.elimination == "permanent" and choice.eliminated is not None:
            notes["eliminated"] = np.flatnonzero(choice.eliminated & columns.alive).tolist()
        return Plan(points[0], self._basis(points[0]), float(boundaries[0]), self._fraction, notes)

    def _search(self, now: Situation, rng: np.random.Generator) -> tuple[Columns, Choice]:
        """The whole grid; or a sample, and then a closer look at its best candidates."""
        if self._grid is not None:
            columns = self._grid.columns(now)
            return columns, self._choose(now, columns)
        layout = sampled if self._study.capped else rays
        columns = layout.first_look(now, rng)
        choice = self._choose(now, columns)
        # Among many trials the exact place of one more matters less than its speed.
        many = len(now.running) >= 8 or len(now.known.evidence) > 300
        for depth in range(1 if many else layout.CLOSER_LOOKS):
            rows = np.argsort(-choice.scores, kind="stable")[:_LEADERS]
            if now.wanted > 1 and np.isfinite(choice.scores).any():
                rows = spread_out(columns, choice, now.wanted + _LEADERS // 2)
            leaders = columns.points(rows, choice.levels[rows])
            closer = layout.closer_look(now, rng, leaders, depth)
            again = self._choose(now, closer)
            if again.scores.max() > -np.inf:
                columns, choice = closer, again
        return columns, choice

    def _choose(self, now: Situation, columns: Columns) -> Choice:
        if now.front is not None:
            return several.choose(columns, now.front)
        choice = RULES[self._study.search.rule](columns)
        if choice.scores.max() > -np.inf:
            return choice
        # Every point that the rule wants has been tried: take the most promising of the rest.
        beta = columns.objective.output.beta
        return Choice(*columns.objective.highest(columns.open, beta, running=True))

    def _safe_fraction(self, now: Situation, columns: Columns) -> float:
        if self._grid is not None:
            return float(columns.inside.mean())
        points = self.survey(now.permits.low[self._space.size :], _SURVEYED)
        return float(now.safe_set.passes(points).mean())

    def _basis(self, point: Floats) -> Basis:
        if self.safe_set().known.vouched(point[None])[0]:
            return "seed" if self._study.seeds else "safe-end"
        return "lipschitz" if self._study.safety.lipschitz else "model"

    def waiting_seeds(self, permits: Permits) -> dict[int, Floats]:
        """By number: the user's seeds that are still to be run, in the first context that suits."""
        waiting = {}
        for number, seed in enumerate(self._seeds):
            point = np.where(np.isnan(seed), permits.low, seed)[None]
            rows = self._evidence.safe & (np.abs(self._evidence.asked[:, 0] - seed[0]) < 1e-9)
            done = (np.abs(np.nan_to_num(self._evidence.asked[rows] - seed)) < 1e-9).all(1).any()
            if (
                done
                or not replace(permits.at_any_distance(), spacing=1e-9, given=True).allow(point)[0]
            ):
                continue
            if not ruled_out(self.safe_set().known, point)[0]:
                waiting[number] = point[0]
        return waiting

    def towards(self, target: Floats, permits: Permits) -> Plan | None:
        """The target; or, if `max_step` is in the way, a whole step towards it. If certified."""
        point = self._space.snap(np.clip(target, permits.low, permits.high)[None])[0]
        if arrives := np.allclose(np.clip(target, permits.low, permits.high), target, 0, 1e-12):
            point = target
        if arrives:
            # A past experiment may have been at a setting that this study may not hand out.
            axes = zip(self._space.axes, point[: self._space.size, None], strict=False)
            legal = all(np.isclose(a.coordinates(a.exact(u)), u, 0, 1e-9) for a, u in axes)
            if not (legal and permits.region.holds(point[None], given=True)[0]):
                return None
        elif not permits.allow(point[None])[0]:
            return None
        if not self.safe_set().holds(point[None])[0]:
            return None
        survey = self.survey(target[self._space.size :], _SURVEYED)
        fraction = float(self.safe_set().passes(survey).mean())
        return Plan(point, self._basis(point), float(point[0]), fraction)

    def _next_at_safe_end(self, number: int, permits: Permits) -> Plan | None:
        """The next column of the design."""
        if not trusts_safe_end(self._study, self._evidence):
            return None
        points = self.survey(permits.low[self._space.size :], len(self.design))
        points = self._space.snap(
            np.clip(np.roll(points, -number, axis=0), permits.low, permits.high)
        )
        points[:, 0] = 0
        points = permits.region.settle(points, first=1)
        rows = np.flatnonzero(permits.allow(points))
        return Plan(points[rows[0]], "safe-end") if len(rows) else None
