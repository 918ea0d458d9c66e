"""Which scenario is run next, where one setting must serve several.

The scenario that binds *leads*: it searches, for the mean objective and within the limits that are
predicted for all. Now and then its best setting becomes the *target*, and each of the others walks
straight there, by steps that are certified for itself. One that cannot get there leads next.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from msafeopt.arrays import Floats, Ints
from msafeopt.explain.recommendation import ranked
from msafeopt.optimizer.scenario import Scenario
from msafeopt.optimizer.turn import Turn
from msafeopt.safety.loops import SCATTER
from msafeopt.safety.moves import straight_moves
from msafeopt.safety.safe_set import SafeSet
from msafeopt.safety.trust_region import GROWTH, TARGET, USUAL
from msafeopt.search.digits import rounded
from msafeopt.search.planner import Plan
from msafeopt.study import Study
from msafeopt.study.space import SAME, points_at
from msafeopt.trial import Params, Stop, Trial

LEADS = 0.2
"""Of the budget: what a lead may spend before the others are asked."""
STRIDE = 0.7
"""Of the trust radius: what a step of a walk is expected to cover."""
CRAWL = 0.1
"""Of the same: a walk whose next step is shorter has met a limit."""
_SHARES = np.geomspace(1, 2e-4, 96)


class Rota:
    def __init__(self, study: Study, scenarios: Sequence[Scenario]) -> None:
        self._study, self._scenarios = study, {each.name: each for each in scenarios}
        self._present, self._space = scenarios[0], scenarios[0].space
        self._target: Params | None = None
        self._targets: list[Params] = []
        self._led = self._newest = 0
        for each in scenarios:
            each.planner.rounds.elsewhere = lambda own=each: self._safe_sets(but=own)  # type: ignore[misc]

    def record(self, trial: Trial) -> None:
        scenario = self._scenarios[trial.scenario]
        if trial.id >= self._newest and trial.basis != "warm-start" and not trial.verifies:
            searched = TARGET not in trial.notes and trial.basis != "seed"
            self._led = self._led + (trial.id not in scenario.trials) if searched else 0
            self._newest, self._present, self._target = trial.id, scenario, trial.notes.get(TARGET)
            if self._target and self._target not in self._targets:
                self._targets.append(self._target)
        scenario.record(trial)

    @property
    def lead(self) -> Scenario:
        """That with the least slack at the best setting."""
        best = self.best(None)
        return self._by_slack(self._space.point(best.params))[0] if best else self._present

    def best(self, context: Floats | None, within: Scenario | None = None) -> Trial | None:
        """Of the settings that every scenario would recommend, that with the best mean."""
        scenarios = first, *others = sorted(self._scenarios.values(), key=lambda s: s is not within)
        settings = [trial.params for trial in first.evidence.trials]
        for scenario in others:
            settings = [each for each in settings if len(_rows_at(scenario, each))]
        best, most = None, -np.inf
        for params in settings:
            rows = [_recommendable(each, params) for each in scenarios]
            if None not in rows and (merit := self._merit(params)) > most:
                best, most = first.evidence.trials[rows[0] or 0], merit
        return best

    def next(self, turn: Turn) -> Trial | Stop | None:
        in_turn = [self._present, *(s for s in self._scenarios.values() if s is not self._present)]
        if unready := [each for each in in_turn if not _is_ready(each)]:
            return next((each.next(turn) for each in unready if not each.traffic.running), None)
        lead = self._present
        if self._target and not self._is_met(self._target):
            if not isinstance(found := self._walk(self._target, turn), Scenario):
                return found
            lead = found
        elif not self._led:
            lead = self._by_slack(self._outlook())[0]
        return self._search_or_walk(lead, turn)

    def _search_or_walk(self, lead: Scenario, turn: Turn) -> Trial | Stop | None:
        """The lead searches for as long as that leaves the others time to follow."""
        least = self._cost_of_a_setting * len(self._scenarios)
        overdue, end, barred = self._led >= LEADS * self._study.budget, None, list[Params]()
        while True:
            target, cost = self._choose_target(turn.left, barred)
            in_time = turn.left > max(cost, least) + self._cost_of_a_setting
            follow = target and overdue and turn.left > cost + 2 * least
            if in_time and not (follow or end):
                if not isinstance(found := lead.next(turn), Stop):
                    return found
                end = found
            if target is None:
                return end or self._again(turn)
            if not isinstance(step := self._walk(target, turn), Scenario):
                return step
            lead, overdue, barred = step, False, [*barred, target]

    def _choose_target(self, left: int, barred: list[Params]) -> tuple[Params | None, int]:
        """The best result of any scenario that is better than the best of all, that all are
        predicted to bear, and that they can reach; and the trials that it will take."""
        safe_sets, best = self._safe_sets(), self.best(None)
        settings = [best.params] if best else []
        for known in (each.known for each in safe_sets):
            found = (known.evidence.trials[row].params for row in known.rows[known.calm])
            settings += [each for each in found if each not in [*settings, *self._targets, *barred]]
        if not settings:
            return None, 0
        points = np.array([self._space.point(each) for each in settings])
        assessed = [each.certificate.assess(points) for each in safe_sets]
        merits = self._study.objective.sign * np.mean([each.mean[:, 0] for each in assessed], 0)
        slacks = [slack for each in assessed for slack in (each.slack, each.loop_slack + SCATTER)]
        borne = np.column_stack(slacks).min(axis=1) >= 0
        for at in np.argsort(-merits, kind="stable").tolist():
            if best and not at:
                break
            if borne[at] and (cost := self._cost(settings[at])) <= left:
                return settings[at], cost
        return None, 0

    @property
    def _cost_of_a_setting(self) -> int:
        return 1 + (self._present.twins.excites and self._study.distorted)

    def _cost(self, target: Params) -> int:
        """The trials in which all scenarios are expected to meet it."""
        point, total = self._space.point(target)[None], 0.0
        longest = max(USUAL / 2, *(each.certificate.radius for each in self._safe_sets()))
        for scenario in self._scenarios.values():
            if _recommendable(scenario, target) is not None:
                continue
            safe_set = scenario.planner.safe_set()
            left, radius = (
                straight_moves(safe_set.known, point).lengths[0],
                safe_set.certificate.radius,
            )
            steps = 0
            while left > 0 and steps < self._study.budget:
                left, radius, steps = (
                    left - STRIDE * radius,
                    min(GROWTH * radius, longest),
                    steps + 1,
                )
            twins = steps if scenario.twins.always else 1 + steps / 3
            total += steps + (self._cost_of_a_setting - 1) * twins
        return math.ceil(total)

    def _walk(self, target: Params, turn: Turn) -> Trial | Scenario | None:
        """The next trial on the way; or the scenario that cannot get there."""
        order = self._by_slack(self._space.point(target))
        for scenario in sorted(order, key=lambda each: each is not self._present):
            if scenario.traffic.running or _recommendable(scenario, target) is not None:
                continue
            trial = self._step(scenario, target, turn)
            return replace(trial, notes=trial.notes | {TARGET: target}) if trial else scenario
        return None

    def _step(self, scenario: Scenario, target: Params, turn: Turn) -> Trial | None:
        singles = scenario.twins.at_hand(*turn.box, turn.worker)
        if plain := next((each for each in singles if each.params == target), None):
            return scenario.twin_of(plain, turn)
        if twin := scenario.twin(turn, exploring=False):
            return twin
        waits = any(each.params == target for each in scenario.twins.single.values())
        if len(_rows_at(scenario, target)) and not waits:
            return None
        if (plan := _towards(scenario, self._space.point(target), turn)) is None:
            return None
        trial = scenario.trial_of(plan, turn)
        arrived = np.allclose(plan.point, self._space.point(target), 0, SAME)
        return replace(trial, params=dict(target)) if arrived else trial

    def _again(self, turn: Turn) -> Trial | Stop | None:
        """Too few trials are left for a new setting, so the best is measured again."""
        best, scenario = self.best(None), self._present
        if best and self._study.search.repeats:
            again = scenario.evidence.trials[_rows_at(scenario, best.params)[0]].id
            point = self._space.point(best.params)
            if plan := scenario.planner.towards(point, scenario.permits(turn), again):
                trial = scenario.trial_of(plan, turn)
                return replace(trial, notes=trial.notes | {TARGET: best.params})
        return Stop("converged", "Too few trials are left to run a new setting in every scenario.")

    def _is_met(self, target: Params) -> bool:
        return all(_recommendable(each, target) is not None for each in self._scenarios.values())

    def _merit(self, params: Params) -> float:
        rows = ((each.evidence, _rows_at(each, params)) for each in self._scenarios.values())
        means = [np.nanmean(evidence.readings[at, 0]) for evidence, at in rows]
        return float(self._study.objective.sign * np.mean(means))

    def _outlook(self) -> Floats:
        """Where the search is going: to a simulator's best setting, or on from its own."""
        known = self._present.planner.safe_set().known
        if not self._targets and known.likeness and known.likeness.goal is not None:
            return np.array(known.likeness.points[known.likeness.goal])
        best = self.best(None)
        return self._space.point(best.params) if best else np.array(known.anchors[-1])

    def _by_slack(self, point: Floats) -> list[Scenario]:
        """Least first, as a share of the most that any scenario has shown."""
        scenarios = [each for each in self._scenarios.values() if _is_ready(each)]
        spans = np.max([each.evidence.spans for each in scenarios], axis=0)

        def least(scenario: Scenario) -> float:
            safe_set = scenario.planner.safe_set()
            shares = (scenario.evidence.spans / spans)[safe_set.known.gradual_limits]
            found = safe_set.certificate.assess(point[None])
            return float(min(*(found.slack[0] * [*shares, 1]), found.loop_slack[0]))

        return sorted(scenarios, key=least)

    def _safe_sets(self, but: Scenario | None = None) -> list[SafeSet]:
        scenarios = (each for each in self._scenarios.values() if each is not but)
        return [each.planner.safe_set() for each in scenarios if _is_ready(each)]


def _is_ready(scenario: Scenario) -> bool:
    """Whether it has a result to move from."""
    return not scenario.twins.must_measure and scenario.planner.safe_set().ready


def _rows_at(scenario: Scenario, params: Params) -> Ints:
    return np.flatnonzero([trial.params == params for trial in scenario.evidence.trials])


def _recommendable(scenario: Scenario, params: Params) -> int | None:
    """Its row at this setting, if that keeps every limit and has its loops measured."""
    if not len(rows := _rows_at(scenario, params)):
        return None
    return next(ranked(scenario.planner.safe_set(), None, rows), None)


def _towards(scenario: Scenario, target: Floats, turn: Turn) -> Plan | None:
    """The farthest certified point on the straight way there. Under a cap, also from below."""
    safe_set, permits = scenario.planner.safe_set(), scenario.permits(turn)
    known, permits = safe_set.known, replace(permits, spacing=permits.least_spacing)
    origin = known.anchors[straight_moves(known, target[None]).anchors]
    way = known.metric.stretched(target[None]) - known.metric.stretched(origin)
    points = known.metric.moved(np.repeat(origin, len(_SHARES), 0), _SHARES[:, None] * way)
    if scenario.study.capped:
        points = np.vstack(
            [points, points_at(_SHARES * target[0], np.tile(target[1:], (len(_SHARES), 1)))]
        )
    points = known.space.snap(np.clip(points, permits.low, permits.high))
    points = rounded(known, points, origin[0], np.ones(len(points)))
    long = straight_moves(known, points).lengths > CRAWL * safe_set.certificate.radius
    points = points[long & permits.allow(points)]
    if permits.allow(target[None])[0] or known.are_anchors(target[None])[0]:
        points = np.vstack([target, points])
    points = points[safe_set.passes(points)] if len(points) else points
    if not len(points):
        return None
    nearest = np.linalg.norm(known.metric(points) - known.metric(target[None]), axis=1).argmin()
    return scenario.planner.towards(points[nearest], permits)
