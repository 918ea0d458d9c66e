"""Ask and tell: the optimiser, as plain Python."""

import logging
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from msafeopt.errors import InputError, RunError
from msafeopt.model.similar import GOAL, PriorResults
from msafeopt.optimizer.answers import Answers, Values
from msafeopt.optimizer.corrections import carried_anew, corrected, failed_after_all
from msafeopt.optimizer.guides import guides
from msafeopt.optimizer.judge import Verdict, judge
from msafeopt.optimizer.one_core import on_one_core
from msafeopt.optimizer.prior_responses import PriorResponses
from msafeopt.optimizer.responses import Responses
from msafeopt.optimizer.schedule import Schedule
from msafeopt.optimizer.state import State
from msafeopt.optimizer.walk import next_step
from msafeopt.signals.response import Response
from msafeopt.study import Study
from msafeopt.trial import Params, Setting, Stop, Trial, not_about
from msafeopt_workers.contract import MAX_OUTPUT_BYTES, SafetyAbort
from msafeopt_workers.outputs import abridged

_log = logging.getLogger("msafeopt")


class Optimizer(Answers):
    """Hands out trials that are certified safe, and learns from their results.

    The same study, seed and order of calls give the same trials. With `background`, routine refits
    run in a thread, so that `ask` seldom waits for them. Timing then plays a part too.
    `simulator` is a function `f(params, trial)` that stands for the study's `simulator.evaluator`.
    It is searched when the first trial is asked for.
    `fed` says that the caller hands it the study's `warm_start` and `prior`.
    It is not safe to call from several threads at once.
    """

    def __init__(
        self,
        study: Study,
        *,
        simulator: Callable[..., Values] | None = None,
        background: bool = False,
        fed: bool = False,
    ) -> None:
        self.study, self._simulator = study, simulator
        self.warnings: list[str] = []
        """What the user should know of, such as a contradicted assumption. One that rested on a
        result goes when that result is corrected."""
        self.judged_again: list[Trial] = []
        """The trials that another's result has changed: one that passed for safe, until later ones
        showed a flaw in it; and the twin of one that was corrected."""
        self.responses = Responses(study)
        """The curves behind the measures of completed trials."""
        self.prior_responses = PriorResponses(study, self.responses)
        """And of those in the prior."""
        names: list[Any] = [*study.scenarios] or [None]
        self._priors = {name: PriorResults(study, self.prior_responses.of) for name in names}
        self._prior_count = 0
        self._rejected: list[Params] = []
        self._background = background
        self._state = self._new_state()
        self._unreviewed: Trial | None = None
        if not fed and (unread := [k for k in ("warm_start", "prior") if getattr(study, k)]):
            self._state.warnings.append(
                f"An Optimizer reads no files, so it knows nothing of the study's"
                f" {' or '.join(unread)}. Use msafeopt.load_optimizer(study)."
            )
        if not fed and study.simulator and study.simulator.evaluator and simulator is None:
            self._state.warnings.append(
                "An Optimizer runs no evaluator, so the study's simulator is not searched. Hand it"
                " over as a function: Optimizer(study, simulator=f)."
            )
        self._pass_on_warnings()

    def close(self) -> None:
        """End the background thread, if there is one."""
        self._state.close()

    @property
    def trials(self) -> list[Trial]:
        return [trial for _, trial in sorted(self._reviewed().trials.items())]

    @property
    def stop(self) -> Stop | None:
        """Why no more trials will be handed out, or None while the study goes on."""
        return self._state.stop

    @on_one_core
    def ask(
        self, context: Values | None = None, *, worker: str | None = None, check_first: bool = False
    ) -> Trial | None:
        """The next trial. None if the study has stopped, or results must come in first.

        `worker` names the rig that will run it, so that `max_step` holds for each rig.
        `check_first` is for after a pause: the trial is a repeat of the best setting, and no other
        is handed out while that runs.
        """
        self.study.check_new_trials()
        if self._simulator is not None:
            self._search_simulator(self._simulator, context)
            self._simulator = None
        state = self._reviewed()
        if trial := state.next_trial(context, worker, check_first):
            trial = replace(trial, context=abridged(context or {})[0] | trial.context)
            state.record(trial)
        self._pass_on_warnings()
        return trial

    def _search_simulator(self, simulate: Callable[..., Values], context: Values | None) -> None:
        bold = Optimizer(study := self.study.for_simulator(), fed=True)
        while trial := bold.ask(context):
            try:
                outputs = simulate(dict(trial.params), trial)
            except SafetyAbort as abort:
                bold.tell(trial.id, abort.outputs or {}, aborted=True)
            except Exception as error:
                bold.fail(trial.id, f"{type(error).__name__}: {error}")
            else:
                bold.tell(trial.id, outputs)
        if bold.stop and bold.stop.kind == "failures":
            raise RunError(f"the simulator gave no result. {bold.stop.message}")
        for guide in guides(study, bold._state.ended):
            self.restore_prior(replace(guide, id=self._prior_count), bold.responses.of(guide.id))

    def follow(self, schedule: Schedule | None) -> None:
        """Hand out only the trials of this schedule, which use no budget. None ends that."""
        self._state.follow(schedule)

    def reject(self, params: Params) -> None:
        """Never recommend this setting, as after a verification that it failed."""
        self._rejected.append(params)
        self._state.reject(params)

    @on_one_core
    def tell(
        self,
        trial_id: int,
        outputs: Values,
        *,
        aborted: bool = False,
        dropped: Collection[str] = (),
    ) -> Trial:
        """Record a result, and return the ended trial.

        Series may be among the outputs, for the study's measures.
        Outputs that cannot be used make it a failed trial, with the reason. `aborted` says that
        the experiment was stopped for safety, which is a violation. A repeat of the same result
        changes nothing; a conflicting one raises InputError.
        """
        earlier = self.responses.before(trial := self._find(trial_id))
        verdict = judge(self.study, trial, outputs, earlier, aborted=aborted, dropped=dropped)
        return self._end(verdict)

    @on_one_core
    def fail(self, trial_id: int, reason: str, outputs: Values | None = None) -> Trial:
        """Record that a trial gave no result. It uses budget, and the search keeps away from it.

        `outputs` are any readings up to the failure. One that is past its limit is a violation.
        """
        return self._end(judge(self.study, self._find(trial_id), outputs, error=str(reason)))

    def interrupt(self, trial_id: int, reason: str) -> Trial:
        """Record that a running trial's result is lost. It uses no budget."""
        trial = self._find(trial_id)
        if trial.state == "running":
            trial = replace(trial, state="interrupted", reason=str(reason))
            self._state.record(trial)
        return trial

    def add(
        self,
        params: Values,
        outputs: Values,
        context: Values | None = None,
        *,
        aborted: bool = False,
        scenario: str | None = None,
        source: Trial | None = None,
    ) -> Trial:
        """Learn from an experiment made elsewhere. It uses no budget.

        `source` is the trial that it was in another study, which has its scenario and its loops.
        """
        past = self._past(self._state.next_id, params, context, scenario, source)
        if past.scenario is None and self.study.scenarios:
            raise InputError(f"say which scenario it was in: {', '.join(self.study.scenarios)}")
        verdict = self._judge_past(past, outputs, aborted, self.responses, source)
        self._take(verdict)
        self._unreviewed = trial = verdict.trial
        self._state.record(trial)
        self._warn_of_dropped(trial)
        return trial

    def add_prior(
        self,
        params: Values,
        outputs: Values,
        context: Values | None = None,
        *,
        aborted: bool = False,
        scenario: str | None = None,
        source: Trial | None = None,
    ) -> Trial:
        """Learn from a result of a similar system. It guides the search, and never certifies.

        Without a `scenario` it guides in each. `source` is the trial that it was in another study.
        """
        past = self._past(self._prior_count, params, context, scenario, source)
        verdict = self._judge_past(past, outputs, aborted, self.prior_responses, source)
        self._state.warnings += self.prior_responses.take(verdict)
        self._guide_by(verdict.trial)
        return verdict.trial

    @on_one_core
    def correct(
        self,
        trial_id: int,
        outputs: Values | None,
        reason: str | None = None,
        *,
        aborted: bool = False,
    ) -> Trial:
        """Replace a recorded result, or with None withdraw it. The trial keeps the old one.

        Outputs that are not named keep their values. Undoing a violation needs a `reason`.
        """
        old = self._find(trial_id)
        verdict = corrected(self.study, old, outputs, reason, aborted, self.responses)
        if verdict.trial is old:
            return old
        return self._replace(verdict)

    def restore(self, trial: Trial, responses: Mapping[str, Response] | None = None) -> None:
        """Replay a recorded trial. Ended ones must come in their order of completion.

        `responses` are what `responses.of` gave for it. Without them only its numbers are known.
        """
        known = self._state.trials.get(trial.id)
        if known is None or known.state in ("running", "interrupted"):
            self.responses.keep(trial, responses or {})
            self._state.record(trial)
            self._pass_on_warnings(quietly=True)

    def restore_prior(self, trial: Trial, responses: Mapping[str, Response] | None = None) -> None:
        """Like `restore`, for what `add_prior` returned, and in the same order."""
        self.prior_responses.keep(trial, responses or {})
        self._guide_by(trial)

    def _guide_by(self, trial: Trial) -> None:
        point = self._state.space.point(trial.params, trial.context)
        self._prior_count += 1
        for name, prior in self._priors.items():
            if trial.scenario in (name, None) or name is None:
                prior.add(trial, point)

    @on_one_core
    def step_towards(self, goal: Params, worker: str, context: Values | None = None) -> Params:
        """For leaving a rig on `goal`: that, or a certified setting on the way within `max_step`.

        Raises RunError if there is none. Say where the rig went with `moved`.
        """
        return next_step(self._reviewed().scenario_on(worker), worker, goal, context)

    def moved(self, setting: Setting) -> None:
        """A rig was sent to a setting outside any trial. `max_step` holds from there."""
        if setting.params is not None:
            space = self._state.space
            axes = zip(space.names[: space.size], space.axes, strict=False)
            point = np.zeros(len(space.axes))
            point[: space.size] = [axis.encode(setting.params[name]) for name, axis in axes]
            surely = setting.state in ("passed", "set")
            self._state.rigs.moved(setting.worker, point, setting.after, surely=surely)

    def forgive_failures(self) -> None:
        """Start the count of failures in a row anew, after a repair."""
        self._state.forgive_failures()

    def _new_state(self) -> State:
        state = State(self.study, self.responses, self._priors, background=self._background)
        for params in self._rejected:
            state.reject(params)
        return state

    def _reviewed(self) -> State:
        """The state, after any review that is due, which may refit the models.

        Past experiments are reviewed together, when the models are first needed.
        """
        if self._unreviewed is not None:
            trial, self._unreviewed = self._unreviewed, None
            on_one_core(self._state.review)(trial, thorough=True)
            self._pass_on_warnings()
        return self._state

    def _past(
        self,
        id: int,
        params: Values,
        context: Values | None,
        scenario: str | None,
        source: Trial | None,
    ) -> Trial:
        if source and source.scenario in self.study.scenarios:
            scenario = source.scenario
        self._state.space.point(params, context)
        if scenario is not None:
            self._state.scenario_of(scenario)
        values = abridged(context or {})[0] | self.study.scenarios.get(scenario or "", {})
        return Trial(id, abridged(params)[0], values, basis="warm-start", scenario=scenario)

    def _judge_past(
        self, past: Trial, outputs: Values, aborted: bool, held: Responses, source: Trial | None
    ) -> Verdict:
        if source is None:
            return judge(self.study, past, outputs, held.before(past), aborted=aborted)
        margins = {n: each for n, each in source.outputs.items() if n in self.study.loop_outputs}
        verdict = self._judge_past(past, {**margins, **outputs}, aborted, held, None)
        loops = {name: each for name, each in source.loops.items() if name in self.study.loops}
        notes = {key: note for key, note in source.notes.items() if key == GOAL}
        return replace(verdict, trial=replace(verdict.trial, loops=loops, notes=notes))

    def _take(self, verdict: Verdict) -> None:
        """Keep a new result's responses. They may show that the first ones were cut short."""
        warnings = self.responses.take(verdict)
        for id, flaws in self.responses.cut_short().items():
            if (old := self._state.trials.get(id)) and old.safe:
                new = self._replace(Verdict(failed_after_all(self.study, old, flaws)))
                self.judged_again.append(new)
                warnings.append(f"Trial {id} certifies nothing after all: {new.reason}.")
        self._state.warnings += filter(None, [*warnings, self.prior_responses.misfit()])

    def _replace(self, verdict: Verdict) -> Trial:
        """The state only moves forward, so it is built again with this result for the old one."""
        new = verdict.trial
        self.responses.keep(new, verdict.responses)
        twins = carried_anew(self.study, new, self._state.ended)
        self.judged_again += twins
        trials = self._state.trials | {each.id: each for each in (new, *twins)}
        order = [*(trial.id for trial in self._state.ended), *sorted(trials)]
        self.close()
        state = self._new_state()
        state.schedule, self._state = self._state.schedule, state
        for id in dict.fromkeys(order):
            state.record(trials[id])
        state.scenario_of(new.scenario).reviewer.forget()
        new = state.review(new, thorough=True)
        self.warnings[:] = not_about(new, self.warnings)
        self._pass_on_warnings()
        return new

    def _find(self, trial_id: int) -> Trial:
        if isinstance(trial_id, bool) or not isinstance(trial_id, int | np.integer):
            raise InputError(f"a trial's id is a whole number, such as trial.id; got {trial_id!r}")
        if trial_id not in self._reviewed().trials:
            running = ", ".join(map(str, self._state.running)) or "none"
            raise InputError(
                f"unknown trial {trial_id}: it was not handed out (running: {running})"
            )
        return self._state.trials[trial_id]

    def _end(self, verdict: Verdict) -> Trial:
        trial = verdict.trial
        known = self._state.trials[trial.id]
        if known.state in ("completed", "failed") or known.corrections:
            if (known.state, known.outputs, known.safe) == (trial.state, trial.outputs, trial.safe):
                return known
            raise InputError(
                f"trial {trial.id} has already {'been ' * (known.state == 'interrupted')}"
                f"{known.state}, with {known.reason or known.outputs}; the conflicting result was"
                " not recorded. `correct` replaces a result"
            )
        self._take(verdict)
        trial = self._state.against_prediction(trial)
        self._state.record(trial)
        trial = self._state.review(trial)
        self._warn_of_dropped(trial)
        return trial

    def _warn_of_dropped(self, trial: Trial) -> None:
        if trial.dropped:
            self._state.warnings.append(
                f"Only the least and greatest number of {', '.join(trial.dropped)} were kept: a"
                f" trial's outputs may take {MAX_OUTPUT_BYTES:,} bytes as JSON. The excess was"
                " judged, and then dropped. Write large data to a file, and return its name."
            )
        self._pass_on_warnings()

    def _pass_on_warnings(self, *, quietly: bool = False) -> None:
        for warning in self._state.warnings:
            if warning not in self.warnings:
                self.warnings.append(warning)
                _log.log(logging.DEBUG if quietly else logging.WARNING, "%s", warning)
        self._state.warnings.clear()
