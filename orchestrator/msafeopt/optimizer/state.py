"""Everything that follows from a study's trials: its scenarios, its budget, and when it stops."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.errors import InputError, RunError
from msafeopt.model.similar import PriorResults
from msafeopt.optimizer.responses import Responses
from msafeopt.optimizer.rota import Rota
from msafeopt.optimizer.scenario import Scenario
from msafeopt.optimizer.schedule import Schedule
from msafeopt.optimizer.stopping import Alarms
from msafeopt.optimizer.sweeper import Sweeper
from msafeopt.optimizer.sweeps import is_swept
from msafeopt.optimizer.turn import Turn
from msafeopt.optimizer.walk import next_step
from msafeopt.safety.rigs import Rigs
from msafeopt.study import Study
from msafeopt.study.space import Space
from msafeopt.trial import Params, Stop, Trial


class State:
    """It only moves forward. After a correction it is built again from the trials."""

    def __init__(
        self,
        study: Study,
        responses: Responses,
        priors: Mapping[Any, PriorResults],
        *,
        background: bool,
    ) -> None:
        """`priors` are by scenario."""
        self.study, self.space = study, Space(study)
        self.rigs, self._alarms = Rigs(study, self.space), Alarms(study, self.space.size + 1)
        self.chooser: Scenario | Rota | Sweeper
        if is_swept(study):
            self.chooser = Sweeper(study, self.rigs, responses)
            self.scenarios = [self.chooser.lead]
        else:
            self.scenarios = [Scenario(study, n, self.rigs, responses, priors[n]) for n in priors]
            self.chooser = Rota(study, self.scenarios) if len(priors) > 1 else self.scenarios[0]
        self.schedule: Schedule | None = None
        self.trials: dict[int, Trial] = {}
        self.running: dict[int, Trial] = {}
        self.ended: list[Trial] = []
        """In order of completion."""
        self.warnings: list[str] = []
        """Whoever passes them on empties this."""
        self.next_id = self._spent = 0
        self._early_end: Stop | None = None
        for scenario in self.scenarios:
            scenario.warnings = self.warnings
            if background:
                scenario.surrogate.schedule.use_background()

    def close(self) -> None:
        for scenario in self.scenarios:
            scenario.surrogate.schedule.close()

    @property
    def lead(self) -> Scenario:
        """The one that binds."""
        return self.chooser.lead

    def scenario_of(self, name: str | None) -> Scenario:
        """None stands for the one that binds. A simulator's study has one for all."""
        if name is not None and name not in self.study.scenarios:
            known = ", ".join(self.study.scenarios) or "none"
            raise InputError(f"{name!r} is not a scenario of this study (it has {known})")
        return next((each for each in self.scenarios if each.name == name), None) or self.lead

    def scenario_on(self, worker: str) -> Scenario:
        """That which this rig was last set up for."""
        sent = [trial for trial in self._by_id() if trial.basis != "warm-start"]
        own = [trial for trial in sent if trial.worker in (worker, None)] or sent
        return self.scenario_of(own[-1].scenario) if own else self.scenarios[0]

    @property
    def stop(self) -> Stop | None:
        if alarm := self._alarms.stop:
            return alarm
        if self.running:
            return None
        if self.schedule:
            return self.schedule.stop(self._by_id()) or self._early_end
        if self._spent >= self.study.budget:
            return Stop("budget", f"The budget of {self.study.budget} trials is spent.")
        return self._early_end

    def follow(self, schedule: Schedule | None) -> None:
        self.schedule, self._early_end = schedule, None

    def forgive_failures(self) -> None:
        self._alarms.forgive_failures()
        for scenario in self.scenarios:
            scenario.traffic.forgive_failures()

    def reject(self, params: Params) -> None:
        for scenario in self.scenarios:
            scenario.evidence.rejected.append(params)
            scenario.planner.forget()

    def front(self, context: Floats | None) -> list[Trial]:
        if isinstance(self.chooser, Rota):
            return [best] if (best := self.chooser.best(context)) else []
        return self.lead.insight.front(context)

    def binding_limit(self) -> str | None:
        lead = self.lead
        best = self.chooser.best(None, lead) if isinstance(self.chooser, Rota) else lead.best(None)
        return lead.insight.binding_limit(best)

    def against_prediction(self, trial: Trial) -> Trial:
        if self.study.safety.simulator or trial.verifies:
            return trial
        return self.scenario_of(trial.scenario).against_prediction(trial)

    def record(self, trial: Trial) -> None:
        scenario = self.scenario_of(trial.scenario)
        self.trials[trial.id] = trial
        self.next_id = max(self.next_id, trial.id + 1)
        self.running.pop(trial.id, None)
        if trial.state == "running":
            self.running[trial.id] = trial
        elif trial.state != "interrupted":
            self.ended.append(trial)
            self._spent += trial.uses_budget
            self._early_end = None
            if warning := self._alarms.see(trial):
                self.warnings.append(warning)
        for each in self.scenarios:
            each.evidence.spent = self._spent
            if trial.loops and trial.params in self.study.seeds:
                each.evidence.at_start.append(trial)
                each.planner.forget()
        self.chooser.record(trial)
        self.rigs.see(trial, scenario.point_of(trial))

    def review(self, trial: Trial, *, thorough: bool = False) -> Trial:
        """Look at the results anew, now that this trial has ended. It keeps what was found."""
        last = self._spent + len(self.running) >= self.study.budget
        scenarios = self.scenarios if thorough else [self.scenario_of(trial.scenario)]
        for scenario in (each for each in scenarios if len(each.evidence)):
            notes = scenario.review(trial, thorough=thorough, last=last)
            if notes and scenario is self.scenario_of(trial.scenario):
                trial = self.trials[trial.id] = replace(trial, notes=trial.notes | notes)
        if last and not self.running and not trial.verifies and not self.binding_limit():
            self.warnings += self.lead.insight.at_range_ends(self.chooser.best(None))
        return trial

    def next_trial(
        self, world: Mapping[str, Any] | None, worker: str | None, check_first: bool
    ) -> Trial | None:
        """It is not yet recorded. `world` holds the values of the study's contexts."""
        context, handed_out = self.space.context(world), self._spent + len(self.running)
        left = self.study.budget - handed_out
        if self._alarms.stop or (left <= 0 and not self.schedule):
            return None
        box, busy = self.rigs.open_to(worker, context), bool(self.running)
        turn = Turn(self.next_id, handed_out, left, busy, worker, context, box, check_first)
        found = (
            self._scheduled(self.schedule, turn, world)
            if self.schedule
            else self.chooser.next(turn)
        )
        if not isinstance(found, Trial):
            self._early_end = found or self._early_end
            return None
        seed = np.random.SeedSequence([self.study.seed, found.id]).generate_state(1)[0]
        notes = found.notes | self.rigs.notes(worker)
        return replace(found, seed=int(seed >> 1), notes=notes, worker=worker)

    def _scheduled(
        self, schedule: Schedule, turn: Turn, world: Mapping[str, Any] | None
    ) -> Trial | Stop | None:
        """What it wants; or, if `max_step` is in the way, a certified step towards that."""
        trials = self._by_id()
        if schedule.stop(trials) or (wanted := schedule.next(trials, turn.worker)) is None:
            return None
        scenario = self.scenario_of(wanted.scenario)
        try:
            params = next_step(scenario, turn.worker, wanted.params, world)
        except RunError as error:
            return Stop("failures", f"The rig cannot be sent to {wanted.params}: {error}.")
        same = [t for t in trials if (t.params, t.scenario) == (params, scenario.name) and t.safe]
        same.sort(key=lambda each: (each.verifies, each.worker == turn.worker))
        plain = next((each for each in reversed(same) if each.twin_of is None), None)
        trial = replace(scenario.blank(turn.number, params), verifies=True)
        if plain:
            basis = "model" if plain.basis == "warm-start" else plain.basis
            trial = replace(trial, repeat_of=plain.id, basis=basis)
        if wanted.excited and params == wanted.params and scenario.twins.excites:
            return scenario.twins.excited(trial, plain)
        return trial

    def _by_id(self) -> list[Trial]:
        return [trial for _, trial in sorted(self.trials.items())]
