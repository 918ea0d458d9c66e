"""When to look for parameters that the rig ignores, and the trial that settles a suspicion."""

import math
from dataclasses import replace

import numpy as np

from msafeopt.diagnostics.effects import SMALL, Effects
from msafeopt.explain.recommendation import ranked
from msafeopt.model.evidence import Evidence
from msafeopt.optimizer.responses import Responses
from msafeopt.optimizer.stopping import ENOUGH
from msafeopt.safety.permits import Permits
from msafeopt.search.digits import rounded
from msafeopt.search.planner import Plan, Planner
from msafeopt.study import Study
from msafeopt.study.space import Space
from msafeopt.trial import Trial

ALONE, NAMED = "alone", "no_effect"
"""In a trial's notes: the one parameter that it changes, with the id of the trial that it starts
from; and the parameters that were named when it ended."""
_GROWTH = 1.3
"""Of the results, from one look to the next."""


class Ignored:
    def __init__(
        self, study: Study, space: Space, evidence: Evidence, planner: Planner, held: Responses
    ) -> None:
        self._study, self._evidence, self._planner = study, evidence, planner
        self._effects = Effects(study, space, evidence, planner, held.of)
        self._checked: set[str] = set()
        self._named: set[str] = set()
        self._count, self._idle = 0, list[str]()

    def see(self, trial: Trial) -> None:
        if ALONE in trial.notes and trial.state == "interrupted":
            self._checked.discard(trial.notes[ALONE][0])
        elif ALONE in trial.notes:
            self._checked.add(trial.notes[ALONE][0])
        self._named.update(trial.notes.get(NAMED, ()))

    def review(self, trial: Trial) -> tuple[dict[str, list[str]], list[str]]:
        """Notes for the trial that has just ended, and any warning."""
        if not trial.uses_budget or trial.state != "completed" or self._study.model.kind == "plain":
            return {}, []
        effects, rows = self._effects, self._evidence.rows
        name, base = trial.notes.get(ALONE, ("", None))
        found = effects.all_alike()
        if not found and base in rows:
            found = effects.alone(name, rows[base], rows[trial.id])
        if not found and (suspects := self._suspects()) and not self._can_settle():
            found = effects.lost_in_noise(suspects, self._count)
        if not found or self._named.issuperset(found[0]):
            return {}, []
        self._named.update(found[0])
        return {NAMED: found[0]}, [found[1]]

    def check(self, permits: Permits) -> Plan | None:
        """The best setting with one suspect changed, by the longest of a few certified steps."""
        if self._study.model.kind == "plain":
            return None
        names = [name for name in self._suspects() if name not in self._checked]
        if not names or not self._can_settle():
            return None
        safe_set, metric = self._planner.safe_set(), self._planner.metric
        space = safe_set.known.space
        row = next(ranked(safe_set, context := permits.low[space.size :]), None)
        if row is None or not np.array_equal(self._evidence.asked[row, space.size :], context):
            return None
        base, lengths = self._evidence.asked[row], SMALL * np.array([8, -8, 4, -4, 2, -2, 1, -1])
        for name in names:
            axis = space.names.index(name)
            steps = np.outer(lengths, np.eye(len(base))[axis])
            points = metric.moved(np.tile(base, (len(steps), 1)), steps).clip(0, 1)
            points = rounded(safe_set.known, points, base, np.zeros(len(steps)))
            places = metric.along(axis, np.append(base[axis], points[:, axis]))
            moved = np.abs(places[1:] - places[0]) > SMALL / 2
            for point in points[moved & permits.allow(points) & safe_set.passes(points)]:
                if plan := self._planner.towards(point, permits):
                    return replace(plan, notes={ALONE: [name, self._evidence.trials[row].id]})
        return None

    def _suspects(self) -> list[str]:
        """Looks depend on the count of results alone, so that a replay finds the same."""
        evidence, count, coming = self._evidence, 0, ENOUGH * self._evidence.size
        while coming <= len(evidence):
            count, coming = coming, math.ceil(_GROWTH * coming)
        if count and evidence.spent >= self._study.budget:
            count = len(evidence)
        if count != self._count:
            self._count, self._idle = count, self._effects.idle(count)
        return [name for name in self._idle if name not in self._named]

    def _can_settle(self) -> bool:
        return self._study.search.repeats and self._effects.are_exact(self._count)
