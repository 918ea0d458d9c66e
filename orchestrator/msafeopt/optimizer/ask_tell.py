"""Ask and tell: the optimiser, as plain Python."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from msafeopt.arrays import Floats, Mask
from msafeopt.errors import InputError
from msafeopt.model.evidence import Evidence
from msafeopt.model.surrogate import Surrogate
from msafeopt.optimizer.insight import BestSetting, Insight, Prediction
from msafeopt.optimizer.judge import judge
from msafeopt.optimizer.monotonicity import contradiction
from msafeopt.optimizer.outlook import Outlook, outlook
from msafeopt.optimizer.stopping import Alarms, converged, nothing_left
from msafeopt.safety.known import seed_points
from msafeopt.safety.permits import Traffic
from msafeopt.search.planner import Plan, Planner
from msafeopt.study import Study
from msafeopt.study.readings import plain
from msafeopt.study.space import Space
from msafeopt.trial import Params, Stop, Trial

Values = Mapping[str, Any]
_Arguments = ParamSpec("_Arguments")
_Answer = TypeVar("_Answer")
_MOST_CONTRADICTIONS = 3
_log = logging.getLogger("msafeopt")
_threads = cache(ThreadpoolController)


def _on_one_core(method: Callable[_Arguments, _Answer]) -> Callable[_Arguments, _Answer]:
    """The matrices are small: more BLAS threads would only fight the workers for cores."""

    @wraps(method)
    def limited(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Answer:
        with _threads().limit(limits=1, user_api="blas"):
            return method(*args, **kwargs)

    return limited


class Optimizer:
    """Hands out trials that are certified safe, and learns from their results.

    The same study, seed and order of calls give the same trials. With `background`, routine
    refits run in a thread so that `ask` does not wait for them, and timing then plays a part too.
    It is not safe to call from several threads at once.
    """

    def __init__(self, study: Study, *, background: bool = False) -> None:
        self.study = study
        self.warnings: list[str] = []
        """What the user should know of, such as a contradicted assumption. It only grows."""
        self._space = space = Space(study)
        self._evidence = evidence = Evidence(study, len(space.axes))
        self._surrogate = Surrogate(study, space, evidence)
        self._planner = Planner(study, space, evidence, self._surrogate)
        self._insight = Insight(study, space, evidence, self._surrogate, self._planner)
        self._alarms = Alarms(study, opening=space.size + 1)
        self._trials: dict[int, Trial] = {}
        self._traffic = Traffic(study, space, evidence)
        self._spent = self._next_id = self._contradictions = 0
        self._early_end: Stop | None = None
        if background:
            self._surrogate.schedule.use_background()

    def close(self) -> None:
        """End the background thread, if there is one."""
        self._surrogate.schedule.close()

    @property
    def trials(self) -> list[Trial]:
        return [self._trials[number] for number in sorted(self._trials)]

    @property
    def stop(self) -> Stop | None:
        """Why no more trials will be handed out, or None while the study goes on."""
        if alarm := self._alarms.stop:
            return alarm
        if self._traffic.running:
            return None
        if self._spent >= self.study.budget:
            return Stop("budget", f"The budget of {self.study.budget} trials is spent.")
        return self._early_end

    @_on_one_core
    def ask(self, context: Values | None = None, *, worker: str | None = None) -> Trial | None:
        """The next trial. None if the study has stopped, or results must come in first.

        `worker` names the rig that will run it, so that `max_step` holds for each rig.
        """
        situation = self._space.context(context)
        if self._alarms.stop or self._spent + len(self._traffic.running) >= self.study.budget:
            return None
        number, running = self._next_id, self._traffic.running_points
        plans = (self._planner.plan(number, running, p) for p in self._traffic.permits(situation))
        plan = next(filter(None, plans), None)
        left = outlook(self._planner, situation)
        evidence = self._evidence
        end = converged(self.study, evidence, left) if plan else nothing_left(self.study, evidence)
        self._early_end = end
        if plan is None or end is not None:
            return None
        trial = Trial(
            id=number,
            params=self._params(plan),
            context=plain(context or {}),
            seed=int(np.random.SeedSequence([self.study.seed, number]).generate_state(1)[0] >> 1),
            basis=plan.basis,
            bounds=self._insight.bounds(plan.point, plan.boundary),
            safe_fraction=plan.safe_fraction,
            gain_bound=left.bound,
            notes=plan.notes,
            worker=worker,
        )
        if not evidence.safe.any():
            self._announce_retry(trial)
        self._record(trial)
        return trial

    @_on_one_core
    def tell(self, trial_id: int, outputs: Values, *, aborted: bool = False) -> Trial:
        """Record a result, and return the ended trial.

        Outputs that cannot be used make it a failed trial, with the reason. `aborted` says that
        the experiment was stopped for safety, which is a violation. A repeat of the same result
        changes nothing; a conflicting one raises InputError.
        """
        known = len(self._evidence)
        trial = self._end(judge(self.study, self._find(trial_id), outputs, aborted))
        if len(self._evidence) > known:
            self._check_monotonicity()
        return trial

    def fail(self, trial_id: int, reason: str) -> Trial:
        """Record that a trial gave no result. It uses budget, and the search keeps away from it."""
        trial = self._find(trial_id)
        return self._end(replace(trial, state="failed", reason=str(reason), safe=None, outputs={}))

    def interrupt(self, trial_id: int, reason: str) -> Trial:
        """Record that a running trial's result is lost. It uses no budget."""
        trial = self._find(trial_id)
        if trial.state == "running":
            trial = replace(trial, state="interrupted", reason=str(reason))
            self._record(trial)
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
        self._space.point(params, context)
        trial = Trial(self._next_id, plain(params), plain(context or {}), basis="warm-start")
        trial = judge(self.study, trial, outputs, aborted)
        self._record(trial)
        return trial

    def restore(self, trial: Trial) -> None:
        """Replay a recorded trial. Ended ones must come in their order of completion."""
        known = self._trials.get(trial.id)
        if known is None or known.state in ("running", "interrupted"):
            self._record(trial)

    def forgive_failures(self) -> None:
        """Start the count of failures in a row anew, after a repair."""
        self._alarms.forgive_failures()
        self._traffic.forgive_failures()

    @_on_one_core
    def best(self, context: Values | None = None) -> Trial | None:
        """The best trial that kept every limit; with noise, the one the model believes best."""
        return self._insight.best(None if context is None else self._space.context(context))

    def best_by_context(self) -> list[Trial]:
        """The best trial in each context seen. Contexts close to each other count as one."""
        contexts = self._evidence.points[self._evidence.safe, self._space.size :]
        found = {}
        while contexts.size:
            if best := self._insight.best(contexts[0]):
                found[best.id] = best
            contexts = contexts[(np.abs(contexts - contexts[0]) > self._space.context_reach).any(1)]
        return list(found.values())

    @_on_one_core
    def best_settings(self, context: Values | None = None) -> list[BestSetting]:
        """The best certified value of the safety parameter, for each setting of the others."""
        return self._insight.best_settings(self._space.context(context))

    def predict(self, params: Values, context: Values | None = None) -> Prediction:
        """Each output's mean and bounds, and whether the point is certified safe."""
        return self.predict_many([params], context)[0]

    @_on_one_core
    def predict_many(
        self, settings: Sequence[Values], context: Values | None = None
    ) -> list[Prediction]:
        return self._insight.predict(settings, context)

    @_on_one_core
    def survey(self, points: Floats) -> tuple[Mask, Floats]:
        """For the report's maps, at points (count, axes) of the unit cube: which are certified, and
        the objective's mean in the user's units."""
        return self._insight.survey(points)

    @_on_one_core
    def cross_section(self, columns: Floats, heights: Floats) -> tuple[Floats, Floats]:
        """Like `survey`, by column: the greatest certified height (negative where there is none),
        and the objective's mean (heights, columns)."""
        return self._insight.cross_section(columns, heights)

    @_on_one_core
    def binding_limit(self) -> str | None:
        """The limit that the best trial is close to, if any."""
        return self._insight.binding_limit()

    @_on_one_core
    def importance(self) -> dict[str, dict[str, float]]:
        """For each output, each parameter's share in how it varies over the values tried."""
        return self._insight.importance()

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

    def _outlook(self) -> Outlook:
        best = self._insight.best(None)
        return outlook(self._planner, self._space.context(best.context) if best else None)

    def _find(self, trial_id: int) -> Trial:
        if isinstance(trial_id, bool) or not isinstance(trial_id, int | np.integer):
            raise InputError(f"a trial's id is a whole number, such as trial.id; got {trial_id!r}")
        if trial_id not in self._trials:
            running = ", ".join(map(str, self._traffic.running)) or "none"
            raise InputError(
                f"unknown trial {trial_id}: it was not handed out (running: {running})"
            )
        return self._trials[trial_id]

    def _end(self, trial: Trial) -> Trial:
        known = self._trials[trial.id]
        if known.state in ("completed", "failed"):
            if (known.state, known.outputs, known.safe) == (trial.state, trial.outputs, trial.safe):
                return known
            raise InputError(
                f"trial {trial.id} has already {known.state}, with {known.reason or known.outputs};"
                " the conflicting result was not recorded"
            )
        heard = len(self.warnings)
        self._record(trial)
        for warning in self.warnings[heard:]:
            _log.warning("%s", warning)
        return trial

    def _record(self, trial: Trial) -> None:
        point = self._space.point(trial.params, trial.context)
        if trial.id not in self._trials and trial.basis != "warm-start":
            self._planner.remember(trial.notes)
        self._trials[trial.id] = trial
        self._next_id = max(self._next_id, trial.id + 1)
        self._traffic.see(trial, point)
        if trial.state in ("running", "interrupted"):
            return
        self._spent += trial.uses_budget
        self._early_end = None
        self._evidence.add(trial, point)
        if warning := self._alarms.see(trial):
            self.warnings.append(warning)

    def _params(self, plan: Plan) -> Params:
        """A seed is handed out as the user wrote it, not as it comes back from the unit cube."""
        space = self._space
        for seed, point in zip(self.study.seeds, seed_points(self.study, space), strict=True):
            if np.array_equal(point[: space.size], plan.point[: space.size]):
                return {name: p.canonical(seed[name]) for name, p in self.study.parameters.items()}
        return space.params(plan.point)

    def _warn(self, warning: str) -> None:
        self.warnings.append(warning)
        _log.warning("%s", warning)

    def _check_monotonicity(self) -> None:
        if self._contradictions >= _MOST_CONTRADICTIONS or not self.study.capped:
            return
        for index, limit in enumerate(self._surrogate.posterior().limits, start=1):
            if warning := contradiction(self.study, self._evidence, index, limit):
                self._contradictions += 1
                self._warn(warning)

    def _announce_retry(self, trial: Trial) -> None:
        for earlier in self._trials.values():
            if (earlier.params, earlier.context) == (trial.params, trial.context):
                self._warn(
                    f"Trial {trial.id} has the same parameters as trial {earlier.id}, which gave"
                    " no result: there is no other safe setting to start from."
                )
                return
