"""Ask and tell: the optimiser, as plain Python."""

import logging
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from msafeopt.arrays import Floats, Mask
from msafeopt.errors import InputError
from msafeopt.explain.insight import BestSetting, Prediction
from msafeopt.explain.outlook import Outlook, outlook
from msafeopt.explain.recommendation import at_setting
from msafeopt.model.similar import PriorResults
from msafeopt.optimizer.corrections import corrected, failed_after_all
from msafeopt.optimizer.judge import Verdict, judge
from msafeopt.optimizer.prior_responses import PriorResponses
from msafeopt.optimizer.responses import Responses
from msafeopt.optimizer.state import State
from msafeopt.optimizer.walk import next_step
from msafeopt.signals.response import Response
from msafeopt.study import Study
from msafeopt.trial import Params, Setting, Stop, Trial, not_about
from msafeopt_workers.contract import MAX_OUTPUT_BYTES
from msafeopt_workers.outputs import abridged

Values = Mapping[str, Any]
_Arguments = ParamSpec("_Arguments")
_Answer = TypeVar("_Answer")
_log = logging.getLogger("msafeopt")


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _on_one_core(method: Callable[_Arguments, _Answer]) -> Callable[_Arguments, _Answer]:
    """The matrices are small: more BLAS threads would only fight the workers for cores."""

    @wraps(method)
    def limited(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Answer:
        if all(library.num_threads == 1 for library in _blas().lib_controllers):
            return method(*args, **kwargs)
        with _blas().limit(limits=1):
            return method(*args, **kwargs)

    return limited


class Optimizer:
    """Hands out trials that are certified safe, and learns from their results.

    The same study, seed and order of calls give the same trials. With `background`, routine
    refits, and the search for many workers' next trials, run in threads so that `ask` seldom waits
    for them. Timing then plays a part too.
    `fed` says that the caller hands it the study's `warm_start` and `prior`.
    It is not safe to call from several threads at once.
    """

    def __init__(self, study: Study, *, background: bool = False, fed: bool = False) -> None:
        self.study = study
        self.warnings: list[str] = []
        """What the user should know of, such as a contradicted assumption. One that rested on a
        result goes when that result is corrected."""
        self.judged_again: list[Trial] = []
        """The trials that passed for safe, and failed once later results showed a flaw in them."""
        self.responses = Responses(study)
        """The curves behind the measures of completed trials."""
        self.prior_responses = PriorResponses(study, self.responses)
        """And of those in the prior."""
        self._prior = PriorResults(study, self.prior_responses.of)
        self._background = background
        self._state = self._new_state()
        self._unreviewed: Trial | None = None
        if not fed and (unread := [k for k in ("warm_start", "prior") if getattr(study, k)]):
            self._state.warnings.append(
                f"An Optimizer reads no files, so it knows nothing of the study's"
                f" {' or '.join(unread)}. Use msafeopt.load_optimizer(study)."
            )
            self._pass_on_warnings()

    def close(self) -> None:
        """End the background threads, if there are any."""
        self._state.close()

    @property
    def trials(self) -> list[Trial]:
        return [trial for _, trial in sorted(self._reviewed().trials.items())]

    @property
    def stop(self) -> Stop | None:
        """Why no more trials will be handed out, or None while the study goes on."""
        return self._state.stop

    @_on_one_core
    def ask(
        self, context: Values | None = None, *, worker: str | None = None, check_first: bool = False
    ) -> Trial | None:
        """The next trial. None if the study has stopped, or results must come in first.

        `worker` names the rig that will run it, so that `max_step` holds for each rig.
        `check_first` is for after a pause: the trial is a repeat of the best setting, and no other
        is handed out while that runs.
        """
        self.study.check_new_trials()
        state = self._reviewed()
        if trial := state.next_trial(state.space.context(context), worker, check_first):
            trial = replace(trial, context=abridged(context or {})[0])
            state.record(trial)
        self._pass_on_warnings()
        return trial

    @_on_one_core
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

    @_on_one_core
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
    ) -> Trial:
        """Learn from an experiment made elsewhere. It uses no budget."""
        self._state.space.point(params, context)
        verdict = self._past(self._state.next_id, params, outputs, context, aborted, self.responses)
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
    ) -> Trial:
        """Learn from a result of a similar system. It guides the search, and never certifies."""
        point, prior = self._state.space.point(params, context), self._prior
        responses = self.prior_responses
        verdict = self._past(len(prior.trials), params, outputs, context, aborted, responses)
        self._state.warnings += responses.take(verdict)
        prior.add(verdict.trial, point)
        return verdict.trial

    @_on_one_core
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
        point = self._state.space.point(trial.params, trial.context)
        self.prior_responses.keep(trial, responses or {})
        self._prior.add(trial, point)

    @_on_one_core
    def step_towards(self, goal: Params, worker: str, context: Values | None = None) -> Params:
        """For leaving a rig on `goal`: that, or a certified setting on the way within `max_step`.

        Raises RunError if there is none. Say where the rig went with `moved`.
        """
        return next_step(self._reviewed(), worker, goal, context)

    def moved(self, setting: Setting) -> None:
        """A rig was sent to a setting outside any trial. `max_step` holds from there."""
        if setting.params is not None:
            space = self._state.space
            axes = zip(space.names[: space.size], space.axes, strict=False)
            point = np.zeros(len(space.axes))
            point[: space.size] = [axis.encode(setting.params[name]) for name, axis in axes]
            surely = setting.state in ("passed", "set")
            self._state.traffic.rigs.moved(setting.worker, point, setting.after, surely=surely)

    def forgive_failures(self) -> None:
        """Start the count of failures in a row anew, after a repair."""
        self._state.alarms.forgive_failures()
        self._state.traffic.forgive_failures()

    @_on_one_core
    def best(self, context: Values | None = None) -> Trial | None:
        """The trial with the best setting that is certified now, and never read past a limit.

        With noise it is the one that the model believes best. With several objectives it is the
        one on the front whose gains on the start have the largest product. Its `params` are those
        that were sent, also with `readback`. None if no setting is certified.
        """
        state = self._reviewed()
        return state.insight.best(None if context is None else state.space.context(context))

    @_on_one_core
    def front(self, context: Values | None = None) -> list[Trial]:
        """The trials that are certified now, and that no other such beats in every objective."""
        state = self._reviewed()
        return state.insight.front(None if context is None else state.space.context(context))

    @_on_one_core
    def best_by_context(self) -> list[Trial]:
        """The best trial in each context seen. Contexts close to each other count as one."""
        return self._reviewed().insight.best_by_context()

    def measurements(self, trial: Trial) -> list[Trial]:
        """The completed trials at this one's setting, in a like context, less any in doubt."""
        space, evidence = self._state.space, self._reviewed().evidence
        same = at_setting(space, evidence, space.point(trial.params, trial.context))
        rows = np.flatnonzero(same & ~np.isnan(evidence.readings[:, 0]))
        return [self._state.trials[evidence.trials[row].id] for row in rows]

    @property
    def doubted(self) -> list[int]:
        """The ids of the trials that read far too good. They certify nothing."""
        return sorted(self._reviewed().evidence.review.doubts)

    @_on_one_core
    def best_settings(self, context: Values | None = None) -> list[BestSetting]:
        """The best certified value of the safety parameter, for each setting of the others."""
        return self._reviewed().insight.best_settings(self._state.space.context(context))

    @_on_one_core
    def predict(self, params: Values, context: Values | None = None) -> Prediction:
        """Each output's mean and bounds, any responses, and whether the point is certified safe."""
        [prediction], state = self.predict_many([params], context), self._state
        point, insight = state.space.point(params, context), state.insight
        return replace(prediction, series=insight.series(point), simulated=insight.simulated(point))

    @_on_one_core
    def predict_many(
        self, settings: Sequence[Values], context: Values | None = None
    ) -> list[Prediction]:
        return self._reviewed().insight.predict(settings, context)

    @_on_one_core
    def survey(self, points: Floats) -> tuple[Mask, Floats]:
        """For the report's maps, at points (count, axes) of the unit cube: which are certified, and
        the objective's mean in the user's units."""
        return self._reviewed().insight.survey(points)

    @_on_one_core
    def cross_section(self, columns: Floats, heights: Floats) -> tuple[Floats, Floats]:
        """Like `survey`, by column: the greatest certified height (negative where there is none),
        and the objective's mean (heights, columns)."""
        return self._reviewed().insight.cross_section(columns, heights)

    @_on_one_core
    def binding_limit(self) -> str | None:
        """The limit that the best trial is close to, if any."""
        return self._reviewed().insight.binding_limit()

    @_on_one_core
    def importance(self) -> dict[str, dict[str, float]]:
        """For each output, each parameter's share in how it varies over the values tried."""
        return self._reviewed().insight.importance()

    @_on_one_core
    def gain_bound(self) -> float | None:
        """The model's bound on how far the objective could still improve on the best trial.

        None where no number would be honest: `gain_note` then says why.
        """
        return self._outlook().bound

    @_on_one_core
    def gain_note(self) -> str | None:
        """Why `gain_bound` is None, as a sentence."""
        return self._outlook().note

    def _new_state(self) -> State:
        return State(self.study, self.responses, self._prior, background=self._background)

    def _reviewed(self) -> State:
        """The state, after any review that is due, which may refit the models.

        Past experiments are reviewed together, when the models are first needed.
        """
        if self._unreviewed is not None:
            trial, self._unreviewed = self._unreviewed, None
            _on_one_core(self._state.review)(trial, thorough=True)
            self._pass_on_warnings()
        return self._state

    def _past(
        self,
        id: int,
        params: Values,
        outputs: Values,
        context: Values | None,
        aborted: bool,
        responses: Responses,
    ) -> Verdict:
        trial = Trial(id, abridged(params)[0], abridged(context or {})[0], basis="warm-start")
        return judge(self.study, trial, outputs, responses.before(trial), aborted=aborted)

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
        trials = self._state.trials | {new.id: new}
        order = [*(trial.id for trial in self._state.evidence.trials), *sorted(trials)]
        self.close()
        state = self._state = self._new_state()
        for id in dict.fromkeys(order):
            state.record(trials[id])
        state.reviewer.forget()
        new = state.review(new, thorough=True)
        self.warnings[:] = not_about(new, self.warnings)
        self._pass_on_warnings()
        return new

    def _outlook(self) -> Outlook:
        state, best = self._reviewed(), self.best()
        return outlook(state.planner, state.space.context(best.context) if best else None)

    def _find(self, trial_id: int) -> Trial:
        if isinstance(trial_id, bool) or not isinstance(trial_id, int | np.integer):
            raise InputError(f"a trial's id is a whole number, such as trial.id; got {trial_id!r}")
        if trial_id not in self._reviewed().trials:
            running = ", ".join(map(str, self._state.traffic.running)) or "none"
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
