"""Everything that follows from a study's trials, and the choice of the next."""

from dataclasses import replace

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.explain.insight import Insight
from msafeopt.explain.outlook import Outlook, outlook
from msafeopt.explain.stuck import nothing_left
from msafeopt.model.evidence import Evidence
from msafeopt.model.similar import PriorResults
from msafeopt.model.surrogate import Surrogate
from msafeopt.optimizer.ignored import Ignored
from msafeopt.optimizer.repeats import Repeats
from msafeopt.optimizer.responses import Responses
from msafeopt.optimizer.review import Reviewer
from msafeopt.optimizer.stopping import Alarms, converged
from msafeopt.safety import trust_region
from msafeopt.safety.known import seed_points
from msafeopt.safety.permits import Permits, Traffic
from msafeopt.safety.rigs import Box
from msafeopt.search.planner import Plan, Planner
from msafeopt.study import Study
from msafeopt.study.space import SAME, Space
from msafeopt.trial import Params, Stop, Trial


class State:
    """It only moves forward. After a correction it is built again from the trials."""

    def __init__(
        self, study: Study, responses: Responses, prior: PriorResults, *, background: bool
    ) -> None:
        self.study = study
        self.space = space = Space(study)
        self.evidence = evidence = Evidence(study, space)
        self.surrogate = Surrogate(study, space, evidence, responses.of, prior)
        self.planner = Planner(study, space, evidence, self.surrogate)
        self.insight = Insight(study, space, evidence, self.surrogate, self.planner)
        self.alarms = Alarms(study, opening=space.size + 1)
        self.traffic = Traffic(study, space, evidence)
        self.reviewer = Reviewer(study, space, evidence, self.surrogate, self.planner)
        self._repeats = Repeats(study, space, evidence, self.planner)
        self._ignored = Ignored(study, evidence, self.planner, responses)
        self.trials: dict[int, Trial] = {}
        self.warnings: list[str] = []
        """Whoever passes them on empties this."""
        self.next_id = self._spent = 0
        self._early_end: Stop | None = None
        self._last_outlook = 0, Outlook()
        if background:
            self.surrogate.schedule.use_background()
            self.planner.rounds.use_background()

    def close(self) -> None:
        self.surrogate.schedule.close()
        self.planner.rounds.close()

    @property
    def stop(self) -> Stop | None:
        if alarm := self.alarms.stop:
            return alarm
        if self.traffic.running:
            return None
        if self._spent >= self.study.budget:
            return Stop("budget", f"The budget of {self.study.budget} trials is spent.")
        return self._early_end

    @property
    def _handed_out(self) -> int:
        """The trials that have used budget, or will."""
        return self._spent + len(self.traffic.running)

    def against_prediction(self, trial: Trial) -> Trial:
        """An ended trial that is not yet recorded, with a note of how its curves were predicted."""
        if not trial.from_series or not self.evidence.safe.any():
            return trial
        point = self.evidence.learnt_at(self._used(trial))
        known = self.planner.safe_set().known
        if not known.current.any() or self.study.safety.simulator:
            return trial
        if (step := trust_region.compared(known, trial, point)) is None:
            return trial
        return replace(trial, notes={**trial.notes, trust_region.NOTE: list(step)})

    def record(self, trial: Trial) -> None:
        asked = self.space.point(trial.params, trial.context)
        if trial.id not in self.trials and trial.basis != "warm-start":
            self.planner.search.remember(trial.notes)
        self.trials[trial.id] = trial
        self.next_id = max(self.next_id, trial.id + 1)
        self._repeats.see(trial)
        self._ignored.see(trial)
        if trial.state in ("completed", "failed"):
            self._spent += trial.uses_budget
            self._early_end = None
            self.evidence.add(trial, self._used(trial), asked)
            if warning := self.alarms.see(trial):
                self.warnings.append(warning)
        row = self.evidence.rows.get(trial.id)
        self.traffic.see(trial, asked if row is None else self.evidence.points[row].copy())
        self.warnings += self.reviewer.see(trial)

    def review(self, trial: Trial, *, thorough: bool = False) -> Trial:
        """Look at the results anew, now that this trial has ended. It keeps what was found."""
        last = self._handed_out >= self.study.budget
        notes, warnings = self.reviewer.review(trial, thorough=thorough, last=last)
        named, of_ignored = self._ignored.review(trial)
        self.warnings += warnings + of_ignored
        if notes or named:
            trial = self.trials[trial.id] = replace(trial, notes=trial.notes | notes | named)
            if (row := self.evidence.rows.get(trial.id)) is not None:
                self.evidence.trials[row] = trial
        if last and not self.traffic.running:
            self.warnings += self.insight.at_range_ends()
        self.warnings += self.insight.only_flags()
        return trial

    def next_trial(self, context: Floats, worker: str | None, check_first: bool) -> Trial | None:
        """It is not yet recorded. `check_first` puts a repeat of the best ahead of all else."""
        handed_out = self._handed_out
        if self.alarms.stop or handed_out >= self.study.budget:
            return None
        if self.traffic.running and self._repeats.waits(handed_out):
            return None
        box = self.traffic.rigs.open_to(worker, context)
        permits, plan = next(self.traffic.permits(box, self.planner.metric)), None
        if check_first and self._repeats.enabled:
            if self._repeats.running:
                return None
            plan = self._repeats.of_best(permits)
        plan = plan or self._repeats.due(handed_out, permits) or self._ignored.check(permits)
        left = self._outlook(context)
        if plan is None:
            plan = self._search(box, context) or self._repeats.after_drift(permits)
            if plan is not None:
                end = converged(self.study, self.evidence, left)
            elif self.traffic.running:
                return None
            else:
                end = nothing_left(self.planner.safe_set(), permits)
            if end and not self.traffic.running:
                plan = self._repeats.before_an_early_end(handed_out, permits)
            self._early_end = end
            if plan is None or (end and plan.repeat_of is None):
                return None
        self._name_waiting_seeds(plan, permits)
        seed = np.random.SeedSequence([self.study.seed, self.next_id]).generate_state(1)[0]
        return Trial(
            id=self.next_id,
            params=self._params(plan),
            repeat_of=plan.repeat_of if plan.repeat_of is not None else self._earlier(plan),
            seed=int(seed >> 1),
            basis=plan.basis,
            bounds=self.insight.bounds(plan.point, plan.boundary),
            safe_fraction=plan.safe_fraction,
            gain_bound=left.bound,
            notes=plan.notes | self.traffic.rigs.notes(worker),
            worker=worker,
        )

    def _used(self, trial: Trial) -> Floats:
        return self.space.point(self.study.used(trial), trial.context)

    def _outlook(self, context: Floats) -> Outlook:
        """Renewed with each 10% of growth, or half round of workers, unless the end needs it."""
        count, (then, known) = len(self.evidence), self._last_outlook
        grown = count > max(1.1 * then, then + len(self.traffic.running) // 2)
        if grown or self.study.search.stop_gain or self.study.contexts:
            known = outlook(self.planner, context)
            self._last_outlook = count, known
        return known

    def _search(self, box: Box, context: Floats) -> Plan | None:
        traffic, reachable = self.traffic, self.evidence.reachable()
        box = np.clip(reachable[0], *box), np.clip(reachable[1], *box)
        for permits in traffic.permits(box, self.planner.metric):
            if plan := self.planner.plan(self.next_id, traffic.running_points, permits):
                return plan
        if not traffic.rigs.unused:
            return None
        permits = next(traffic.permits(traffic.rigs.box([], context), self.planner.metric))
        if plan := self.planner.plan(self.next_id, traffic.running_points, permits):
            self.warnings.append(
                f"Trial {self.next_id} is more than max_step from the last past experiment, since"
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

    def _earlier(self, plan: Plan) -> int | None:
        """The search itself may come back to a point, where noise is declared or a start failed."""
        same = np.flatnonzero((np.abs(self.evidence.asked - plan.point) < SAME).all(axis=1))
        if not self.evidence.safe.any():
            params = self._params(plan)
            for earlier in self.trials.values():
                point = self.space.point(earlier.params, earlier.context)
                if earlier.params == params and np.allclose(point, plan.point, 0, SAME):
                    self.warnings.append(
                        f"Trial {self.next_id} has the same parameters as trial {earlier.id}, which"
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
