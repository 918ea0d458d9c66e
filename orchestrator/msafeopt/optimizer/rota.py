"""Which scenario is run next, where one setting must serve several.

The scenario that binds *leads*: it searches, for the mean objective and within the limits that are
predicted for all. Now and then its best setting becomes the *target*, and each of the others walks
straight there, by steps that are certified for itself. One that cannot get there leads next.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.model.length import length_of
from msafeopt.optimizer.following import (
    in_reach,
    is_ready,
    recommendable,
    rows_at,
    step_back,
    step_to,
    steps_back,
    stride_of,
    trials_to,
)
from msafeopt.optimizer.scenario import Scenario
from msafeopt.optimizer.turn import Turn
from msafeopt.safety.loops import SCATTER
from msafeopt.safety.moves import straight_moves
from msafeopt.safety.safe_set import SafeSet
from msafeopt.safety.trust_region import TARGET
from msafeopt.study import Study
from msafeopt.study.space import SAME
from msafeopt.trial import Params, Stop, Trial

LEADS = 0.3
"""Of the budget: what a lead may spend before the others are asked."""
RESERVE = 1.5
"""Times the trials that a walk is expected to take. One that is cut short is nearly all lost."""
STAGE = 0.3
"""Of a walk: what is left of it at the setting that is met on the way."""


class Rota:
    def __init__(self, study: Study, scenarios: Sequence[Scenario]) -> None:
        self._study, self._scenarios = study, {each.name: each for each in scenarios}
        self._present, self._space = scenarios[0], scenarios[0].space
        self._target: Params | None = None
        self._targets: list[Params] = []
        self._newest = self._last_walked = -1
        self._searched: set[int] = set()
        for each in scenarios:
            each.planner.rounds.elsewhere = lambda own=each: self._safe_sets(but=own)  # type: ignore[misc]

    def record(self, trial: Trial) -> None:
        scenario = self._scenarios[trial.scenario]
        scenario.record(trial)
        if trial.basis == "warm-start" or trial.verifies:
            return
        if (target := trial.notes.get(TARGET)) and target not in self._targets:
            self._targets.append(target)
        # A walk begins with the lead's own twin, which may rule the target out.
        if (target and not trial.excited) or trial.basis == "seed":
            self._last_walked = max(self._last_walked, trial.id)
        elif not target:
            self._searched.add(trial.id)
        if trial.id >= self._newest:
            self._newest, self._present, self._target = trial.id, scenario, target

    @property
    def _led(self) -> int:
        """The trials that the lead has had since the last walk."""
        return sum(id > self._last_walked for id in self._searched)

    @property
    def lead(self) -> Scenario:
        """That with the least slack at the best setting."""
        best = self.best(None)
        return self._by_slack(self._space.point(best.params))[0] if best else self._present

    def best(self, context: Floats | None, within: Scenario | None = None) -> Trial | None:
        """Of the settings that every scenario would recommend, that with the best mean."""
        first, *others = sorted(self._scenarios.values(), key=lambda s: s is not within)
        settings = [trial.params for trial in first.evidence.trials]
        for scenario in others:
            settings = [each for each in settings if len(rows_at(scenario, each))]
        for params in sorted(settings, key=self._merit, reverse=True):
            row = recommendable(first, params)
            if row is not None and all(recommendable(each, params) is not None for each in others):
                return first.evidence.trials[row]
        return None

    def next(self, turn: Turn) -> Trial | Stop | None:
        in_turn = [self._present, *(s for s in self._scenarios.values() if s is not self._present)]
        if unready := [each for each in in_turn if not is_ready(each)]:
            return next((_begin(each, turn) for each in unready if not each.traffic.running), None)
        checks = turn.check_first and self._study.search.repeats
        if checks and not isinstance(check := self._present.next(turn), Stop):
            return check and _bound_for(self._target, check)
        lead, cost = self._present, self._cost(self._target) if self._target else 0
        if self._target and 0 < cost <= turn.left + 1:
            if not isinstance(found := self._walk(self._target, turn), Scenario):
                return found
            lead, stage = found, self._shared(found)
            if stage and not isinstance(found := self._walk(stage, turn), Scenario):
                return found
        elif not self._led:
            lead = self._by_slack(self._outlook())[0]
        return self._search_or_walk(lead, turn)

    def _shared(self, blocked: Scenario) -> Params | None:
        """The best that it has met along with another. All meet that before it leads elsewhere."""
        for params in self._candidates([]):
            there = [s for s in self._scenarios.values() if recommendable(s, params) is not None]
            if blocked in there and len(there) > 1:
                return params
        return None

    def _search_or_walk(self, lead: Scenario, turn: Turn) -> Trial | Stop | None:
        """The lead searches for as long as that leaves the others time to follow."""
        each = 1 + (lead.twins.excites and self._study.distorted)
        least = each * len(self._scenarios)
        overdue, end, barred = self._led >= LEADS * self._study.budget, None, list[Params]()
        while True:
            costs = self._unmet(barred)
            target, cost = next(costs, (None, 0))
            in_time = turn.left > max(RESERVE * cost, least) + each
            if in_time and not end and not (target and overdue and turn.left > cost + 2 * least):
                lead = lead if in_reach(lead, turn) else self._present
                if not isinstance(found := lead.next(turn), Stop):
                    return found
                end = found
            if cost > turn.left:
                target = next((target for target, cost in costs if cost <= turn.left), None)
            if target is None:
                return end or self._again(turn)
            if not isinstance(step := self._walk(target, turn), Scenario):
                return step
            lead, overdue, barred = step, False, [*barred, target]

    def _unmet(self, barred: list[Params]) -> Iterator[tuple[Params, int]]:
        """The candidates that some scenario has yet to meet, each with its cost. Under `max_step`
        the rig must first go back for each."""
        for target in self._candidates(barred):
            if cost := self._cost(target):
                point = self._space.point(target)[None]
                back = (int(steps_back(each, point)[0]) for each in self._scenarios.values())
                yield target, cost + sum(back)

    def _candidates(self, barred: list[Params]) -> list[Params]:
        """The results of any scenario that beat the best of all, and that all are predicted to
        bear. Best first."""
        safe_sets, best = self._safe_sets(), self.best(None)
        settings = [best.params] if best else []
        for known in (each.known for each in safe_sets):
            rows = known.rows[known.calm & ~(known.sensitive | (known.rings > 0))[known.rows]]
            found = (known.evidence.trials[row].params for row in rows)
            settings += [each for each in found if each not in [*settings, *self._targets, *barred]]
        if not settings:
            return []
        points = np.array([self._space.point(each) for each in settings])
        assessed = [each.certificate.assess(points) for each in safe_sets]
        merits = self._study.objective.sign * np.mean([each.mean[:, 0] for each in assessed], 0)
        slacks = [slack for each in assessed for slack in (each.slack, each.loop_slack + SCATTER)]
        borne = np.column_stack(slacks).min(axis=1) >= 0
        better = merits > (merits[0] if best else -np.inf)
        return [settings[at] for at in np.argsort(-merits, kind="stable") if (borne & better)[at]]

    def _cost(self, target: Params) -> int:
        """The trials in which all scenarios are expected to meet it."""
        stride = stride_of(self._safe_sets())
        return math.ceil(sum(trials_to(each, target, stride) for each in self._scenarios.values()))

    def _walk(self, target: Params, turn: Turn) -> Trial | Scenario | None:
        """The next trial on the way; or the scenario that cannot get there."""
        order = self._by_slack(self._space.point(target))
        there = [each for each in order if recommendable(each, target) is not None]
        for scenario in sorted(order, key=lambda each: each is not self._present):
            if scenario in there or scenario.traffic.running:
                continue
            stage = self._stage(scenario, there, target)
            ahead = max(there, key=lambda each: len(each.evidence), default=None)
            trial = stage and step_to(scenario, stage, turn, ahead)
            trial = trial or step_to(scenario, target, turn, ahead)
            if not trial and not in_reach(scenario, turn):
                trial = next(filter(None, (step_back(scenario, s, turn) for s in there)), None)
            return _bound_for(target, trial) if trial else scenario
        return None

    def _stage(self, scenario: Scenario, there: list[Scenario], target: Params) -> Params | None:
        """A setting on a long way that those who are there have met. If the target proves too far,
        or cannot be borne, all have then met that one."""
        if not there or (best := self.best(None)) is None:
            return None
        known, point = scenario.planner.safe_set().known, self._space.point(target)[None]
        settings = [trial.params for trial in there[0].evidence.trials]
        points = np.array([self._space.point(each) for each in [best.params, *settings]])
        whole, *left = length_of(known.metric(points) - known.metric(point))
        if whole < 3 * stride_of(self._safe_sets()):
            return None
        ahead = straight_moves(known, point).lengths[0] + SAME
        for at in np.argsort(np.abs(np.divide(left, whole + SAME) - STAGE), kind="stable"):
            if not 0 < left[at] < 2 * STAGE * whole:
                continue
            if all(recommendable(each, settings[at]) is not None for each in there):
                met = recommendable(scenario, settings[at]) is not None
                return None if met or left[at] > ahead else settings[at]
        return None

    def _again(self, turn: Turn) -> Trial | Stop | None:
        """Too few trials are left for a new setting, so the best is measured again."""
        best, scenario = self.best(None), self._present
        if best and self._study.search.repeats:
            again = scenario.evidence.trials[rows_at(scenario, best.params)[0]].id
            point = self._space.point(best.params)
            if plan := scenario.planner.towards(point, scenario.permits(turn), again):
                return _bound_for(best.params, scenario.trial_of(plan, turn))
        return Stop("converged", "Too few trials are left to run a new setting in every scenario.")

    def _merit(self, params: Params) -> float:
        """Readings that are missing, or in doubt, count for nothing."""
        total = 0.0
        for each in self._scenarios.values():
            readings = each.evidence.readings[rows_at(each, params), 0]
            if not len(readings := readings[~np.isnan(readings)]):
                return -math.inf
            total += self._study.objective.sign * float(readings.mean())
        return total

    def _outlook(self) -> Floats:
        """Where the search is going: to a simulator's best setting, or on from its own."""
        known = self._present.planner.safe_set().known
        if not self._targets and known.likeness and known.likeness.goal is not None:
            return np.array(known.likeness.points[known.likeness.goal])
        best = self.best(None)
        return self._space.point(best.params) if best else np.array(known.anchors[-1])

    def _by_slack(self, point: Floats) -> list[Scenario]:
        """Least first, as a share of the most that any scenario has shown."""
        scenarios = [each for each in self._scenarios.values() if is_ready(each)]
        spans = np.max([each.evidence.spans for each in scenarios], axis=0)

        def least(scenario: Scenario) -> float:
            safe_set = scenario.planner.safe_set()
            shares = (scenario.evidence.spans / spans)[safe_set.known.gradual_limits]
            found = safe_set.certificate.assess(point[None])
            return float(min(*(found.slack[0] * [*shares, 1]), found.loop_slack[0]))

        return sorted(scenarios, key=least)

    def _safe_sets(self, but: Scenario | None = None) -> list[SafeSet]:
        scenarios = (each for each in self._scenarios.values() if each is not but)
        return [each.planner.safe_set() for each in scenarios if is_ready(each)]


def _begin(scenario: Scenario, turn: Turn) -> Trial | Stop | None:
    """The next trial of one that has no result to move from. Without one, the study ends."""
    if isinstance(found := scenario.next(turn), Stop):
        return replace(found, message=f"In the scenario {scenario.name!r}: {found.message}")
    return found


def _bound_for(target: Params | None, trial: Trial) -> Trial:
    return replace(trial, notes=trial.notes | {TARGET: target}) if target else trial
