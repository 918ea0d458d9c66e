"""What follows from the trials of one scenario, and the choice of its next.

A study without `scenarios` has one, whose name is None.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.explain.insight import Insight
from msafeopt.explain.outlook import Outlook, outlook
from msafeopt.explain.stuck import nothing_left
from msafeopt.model.evidence import PROBE, Evidence
from msafeopt.model.similar import PriorResults
from msafeopt.model.sizes import EFFECT
from msafeopt.model.surrogate import Surrogate
from msafeopt.optimizer.ignored import Ignored
from msafeopt.optimizer.repeats import Repeats
from msafeopt.optimizer.responses import Responses
from msafeopt.optimizer.review import Reviewer
from msafeopt.optimizer.stopping import converged
from msafeopt.optimizer.turn import Turn
from msafeopt.optimizer.twins import Twins, lacks_margins
from msafeopt.safety import trust_region
from msafeopt.safety.known import seed_points
from msafeopt.safety.permits import Permits, Traffic
from msafeopt.safety.probes import effect_of
from msafeopt.safety.rigs import Box, Rigs
from msafeopt.search.planner import Plan, Planner
from msafeopt.study import Study
from msafeopt.study.space import SAME, Space
from msafeopt.trial import Params, Stop, Trial


class Scenario:
    def __init__(
        self, study: Study, name: str | None, rigs: Rigs, responses: Responses, prior: PriorResults
    ) -> None:
        self.study, self.name = study, name
        self.space = space = Space(study)
        self.evidence = evidence = Evidence(study, space)
        evidence.scenario = name
        self.surrogate = Surrogate(study, space, evidence, responses.of, prior)
        self.planner = Planner(study, space, evidence, self.surrogate)
        self.insight = Insight(study, space, evidence, self.surrogate, self.planner)
        self.traffic = Traffic(study, space, evidence, rigs)
        self.reviewer = Reviewer(study, space, evidence, self.surrogate, self.planner)
        self.twins = Twins(study, evidence, self.planner, responses)
        self._repeats = Repeats(study, space, evidence, self.planner)
        self._ignored = Ignored(study, space, evidence, self.planner, responses)
        self.trials: dict[int, Trial] = {}
        self.warnings: list[str] = []
        """Whoever passes them on empties this."""
        self._unreviewed: Trial | None = None
        self._last_outlook = 0, Outlook()

    @property
    def lead(self) -> "Scenario":
        return self

    def best(self, context: Floats | None) -> Trial | None:
        return self.insight.best(context)

    def against_prediction(self, trial: Trial) -> Trial:
        """An ended trial that is not yet recorded, with notes of how its curves came out."""
        if not trial.from_series or trial.twin_of is not None or not self.evidence.safe.any():
            return trial
        point = self.evidence.learnt_at(self._used(trial))
        known = self.planner.safe_set().known
        notes = dict(trial.notes)
        if PROBE in notes and (effect := effect_of(known, trial)) is not None:
            notes[EFFECT] = effect
        if known.current.any() and (step := trust_region.compared(known, trial, point)):
            notes[trust_region.NOTE] = list(step)
        return replace(trial, notes=notes)

    def record(self, trial: Trial) -> None:
        """Of a verification, only a violation is learnt from: it must not move what it verifies."""
        asked = self.space.point(trial.params, trial.context)
        if trial.id not in self.trials and trial.basis != "warm-start":
            self.planner.search.remember(trial.notes)
        self.trials[trial.id] = trial
        result = self.twins.see(trial) if not trial.verifies or trial.safe is False else None
        if trial.twin_of is None and not trial.verifies:
            self._repeats.see(trial)
            self._ignored.see(trial)
        if result:
            self.evidence.add(result, self._used(result), asked)
        elif lacks_margins(self.study, trial):
            self.warnings.append(
                f"Past results that lack {' or '.join(self.study.needed_loop_outputs)} are not"
                " learnt from, since this study's limits or objective need that."
            )
        self._unreviewed = result
        self.traffic.see(trial, self.point_of(trial))
        self.warnings += self.reviewer.see(trial)

    def point_of(self, trial: Trial) -> Floats:
        """Where it was learnt, or else where it was sent."""
        if (row := self.evidence.rows.get(trial.id)) is None:
            return self.space.point(trial.params, trial.context)
        return np.array(self.evidence.points[row])

    def review(self, trial: Trial, *, thorough: bool, last: bool) -> dict[str, Any]:
        """Look at the results anew, now that this trial has ended. Returns notes for it to keep."""
        if (result := self._unreviewed or (trial if thorough else None)) is None:
            return {}
        notes, warnings = self.reviewer.review(result, thorough=thorough, last=last)
        named, of_ignored = self._ignored.review(result)
        self.warnings += warnings + of_ignored + self.insight.only_flags()
        if (row := self.evidence.rows.get(result.id)) is not None:
            kept = self.evidence.trials[row]
            self.evidence.trials[row] = replace(kept, notes=kept.notes | notes | named)
        return notes | named

    def next(self, turn: Turn) -> Trial | Stop | None:
        """It is not yet recorded. None if results must come in first."""
        must_measure, checks = self.twins.must_measure, turn.check_first and self._repeats.enabled
        if (must_measure or not checks) and (twin := self.twin(turn)):
            return twin
        if turn.busy and self._repeats.waits(turn.handed_out):
            return None
        permits, plan = self.permits(turn), None
        if must_measure or checks:
            if self._repeats.running or (must_measure and self.traffic.running):
                return None
            plan = self._repeats.of_best(permits)
        if must_measure and not plan and (plain := next(iter(self.twins.single.values()), None)):
            # The world has moved on, so its twin needs a plain trial in the present context.
            point = self.space.point(plain.params, plain.context)
            point[self.space.size :] = turn.context
            plan = self.planner.towards(point, permits)
        plan = plan or self._repeats.due(turn.handed_out, permits) or self._ignored.check(permits)
        left = self._outlook(turn.context)
        if plan is None:
            plan = self._search(turn) or self._repeats.after_drift(permits)
            if plan is not None:
                end = converged(self.study, self.evidence, left)
            else:
                end = None if turn.busy else nothing_left(self.planner.safe_set(), permits)
            if end and not turn.busy:
                if twin := self.twin(replace(turn, left=1)):
                    return twin
                plan = self._repeats.before_an_early_end(turn.handed_out, permits)
            if plan is None or (end and plan.repeat_of is None):
                return end
        self._name_waiting_seeds(plan, permits)
        return replace(self.trial_of(plan, turn), gain_bound=left.bound)

    def permits(self, turn: Turn) -> Permits:
        return next(self.traffic.permits(turn.box, self.planner.metric))

    def twin(self, turn: Turn, *, exploring: bool = True) -> Trial | None:
        """The one that is due, if any is."""
        if not self.twins.single:
            return None
        singles = self.twins.at_hand(turn.box, turn.worker)
        plain = self.twins.due(singles, turn.left, exploring=exploring)
        return plain and self.twin_of(plain, turn)

    def twin_of(self, plain: Trial, turn: Turn) -> Trial:
        trial = self.blank(turn.number, plain.params)
        trial = replace(trial, basis=plain.basis, safe_fraction=plain.safe_fraction)
        return self.twins.excited(trial, plain)

    def trial_of(self, plan: Plan, turn: Turn) -> Trial:
        trial = replace(
            self.blank(turn.number, self._params(plan)),
            repeat_of=plan.repeat_of if plan.repeat_of is not None else self._earlier(plan, turn),
            basis=plan.basis,
            bounds=self.insight.bounds(plan.point, plan.boundary),
            safe_fraction=plan.safe_fraction,
            notes=plan.notes,
        )
        return self.twins.dressed(trial)

    def blank(self, number: int, params: Params) -> Trial:
        """A plain trial in this scenario."""
        return Trial(
            number,
            dict(params),
            context=dict(self.study.scenarios[self.name]) if self.name is not None else {},
            scenario=self.name,
            multisines={loop: {} for loop in self.study.loops},
        )

    def _used(self, trial: Trial) -> Floats:
        return self.space.point(self.study.used(trial), trial.context)

    def _outlook(self, context: Floats) -> Outlook:
        """Renewed with each 20% of growth, or half round of workers, unless the end needs it."""
        count, (then, known) = len(self.evidence), self._last_outlook
        grown = count > max(1.2 * then, then + len(self.traffic.running) // 2)
        if grown or self.study.search.stop_gain or self.study.contexts:
            known = outlook(self.planner, context)
            self._last_outlook = count, known
        return known

    def _search(self, turn: Turn) -> Plan | None:
        traffic, reachable = self.traffic, self.evidence.reachable()
        box = Box(*np.clip(reachable, *turn.box))
        for permits in traffic.permits(box, self.planner.metric):
            if plan := self.planner.plan(turn.number, traffic.running_points, permits):
                return plan
        if not traffic.rigs.unused:
            return None
        permits = self.permits(replace(turn, box=traffic.rigs.box([], turn.context)))
        if plan := self.planner.plan(turn.number, traffic.running_points, permits):
            self.warnings.append(
                f"Trial {turn.number} is more than max_step from the last past experiment, since"
                " nothing nearer is known to be safe. If the rig is still there, move it first."
            )
        return plan

    def _params(self, plan: Plan) -> Params:
        """A seed or a repeat is handed out as written, not as it comes back from the unit cube."""
        space = self.space
        if plan.repeat_of is not None:
            return dict(self.trials[plan.repeat_of].params)
        for seed, point in zip(self.study.seeds, seed_points(self.study, space), strict=True):
            if np.array_equal(point[: space.size], plan.point[: space.size]):
                return {name: p.canonical(seed[name]) for name, p in self.study.parameters.items()}
        return space.params(plan.point)

    def _earlier(self, plan: Plan, turn: Turn) -> int | None:
        """The search itself may come back to a point, where noise is declared or a start failed."""
        same = np.flatnonzero((np.abs(self.evidence.asked - plan.point) < SAME).all(axis=1))
        for plain in self.twins.single.values() if self.twins.always else ():
            if np.allclose(self.space.point(plain.params, plain.context), plan.point, 0, SAME):
                return plain.id
        if not self.evidence.safe.any():
            params = self._params(plan)
            for earlier in self.trials.values():
                point = self.space.point(earlier.params, earlier.context)
                if earlier.params == params and np.allclose(point, plan.point, 0, SAME):
                    self.warnings.append(
                        f"Trial {turn.number} has the same parameters as trial {earlier.id}, which"
                        " gave no result: there is no other safe setting to start from."
                    )
                    return earlier.id
        return self.evidence.trials[same[0]].id if len(same) else None

    def _name_waiting_seeds(self, plan: Plan, permits: Permits) -> None:
        names = ["The start"] * bool(self.study.start)
        names += [f"Seed {number + 1}" for number in range(len(self.study.safety.seeds))]
        for number, seed in self.planner.waiting_seeds(permits).items():
            if plan.basis != "seed" and not self.planner.towards(seed, permits):
                self.warnings.append(
                    f"{names[number]} has not been run: it is more than max_step from where the rig"
                    " is, and the settings on the way are not known to be safe. It will be run if"
                    " they become so."
                )
