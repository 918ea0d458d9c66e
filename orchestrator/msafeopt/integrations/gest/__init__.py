"""A generator of the `gest-api` standard, for libEnsemble and Xopt. It needs the extra `gest`."""

import logging
from typing import Any

from gest_api import vocs as standard
from gest_api.generator import Generator

from msafeopt.errors import InputError
from msafeopt.integrations.gest.results import NO_ABORT_FIELD, HostResult, read_results, same_value
from msafeopt.integrations.gest.vocs import add_flags, check_agreement, check_served, study_of
from msafeopt.integrations.violations import is_violation
from msafeopt.study import Study
from msafeopt.trial import Params, Trial
from msafeopt.warm_start import load_optimizer

_log = logging.getLogger("msafeopt")


class SafeGenerator(Generator):  # type: ignore[misc]
    """Each variable's `default_value` is its start. `optimizer` has what it found.

    `keys` are further keys of a study, such as `budget`; those under `parameters` add to the
    variables. Or give a whole `study`, which must agree with the VOCS. The VOCS gains the
    observables `aborted` and `finished`.
    """

    returns_id = True

    def __init__(self, vocs: standard.VOCS, study: Study | None = None, **keys: Any) -> None:
        self.vocs = vocs
        check_served(study := study_of(vocs, study, keys))
        self.optimizer = load_optimizer(study)
        super().__init__(vocs)
        add_flags(vocs)
        # The optimiser takes an extra result for a past one, which neither uses budget nor stops
        # a study. These count the extra ones that should.
        self._replaced = self._extra_violations = 0
        self._has_suggested = False

    def _validate_vocs(self, vocs: standard.VOCS) -> None:
        check_agreement(vocs, self.optimizer.study)

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """Fewer than asked, or none, while results must come in. ValueError once it has ended."""
        self._has_suggested = True
        constants = {name: each.value for name, each in self.vocs.constants.items()}
        points: list[dict[str, Any]] = []
        for _ in range(min(1 if num_points is None else num_points, self._room())):
            if (trial := self.optimizer.ask()) is None:
                break
            points.append({**trial.params, **constants, "_id": trial.id})
        if not points and (reason := self._why_ended()):
            raise InputError(f"the study has ended: {reason}")
        return points

    def ingest(self, results: list[dict[str, Any]]) -> None:
        """A result with no `_id`, at another setting, or for the second time, is an extra one.

        One that cannot be recorded raises ValueError, once all the others have been.
        """
        problems = []
        for result in read_results(self.optimizer.study, set(self.vocs.constants), results):
            try:
                self._record(result)
            except InputError as error:
                problems.append(f"a result at {result.params} was not recorded: {error}")
            if result.failure == NO_ABORT_FIELD:
                problems.append(NO_ABORT_FIELD)
        if problems:
            raise InputError("; ".join(dict.fromkeys(problems)))

    def finalize(self) -> None:
        lost = [trial.id for trial in self.optimizer.trials if trial.state == "running"]
        for trial_id in lost:
            self.optimizer.interrupt(trial_id, "the host never gave its result")
        if lost:
            warning = (
                f"The host never gave the results of these trials: {', '.join(map(str, lost))}. If"
                " they ran, a violation among them is unknown to the recommendation. Under"
                " libEnsemble, set final_gen_send=True in LibeSpecs."
            )
            self.optimizer.warnings.append(warning)
            _log.warning("%s", warning)

    def _record(self, result: HostResult) -> None:
        optimizer, study = self.optimizer, self.optimizer.study
        trial = next((each for each in optimizer.trials if each.id == result.id), None)
        awaited = trial is not None and trial.state in ("running", "interrupted")
        if trial and awaited and self._is_at(trial, result.params):
            if result.failure:
                optimizer.fail(trial.id, result.failure, result.outputs)
            else:
                optimizer.tell(trial.id, result.outputs)
            return

        violation = is_violation(study, result.outputs)
        if trial and awaited:
            reason = f"the host ran {result.params} in its place"
            if violation:
                optimizer.fail(trial.id, reason, result.outputs)
            else:
                optimizer.interrupt(trial.id, reason)
                self._replaced += 1
        elif violation and self._has_suggested:
            self._extra_violations += 1
        if trial is None and result.id is not None:
            raise InputError(f"no point was suggested with the _id {result.id}")
        # Without its readings, a result that is in doubt is a failure and certifies nothing.
        outputs = result.outputs if violation or not result.failure else {}
        optimizer.add((trial.params if trial else {}) | result.params, outputs)

    def _is_at(self, trial: Trial, params: Params) -> bool:
        parameters = self.optimizer.study.parameters
        return all(same_value(parameters[n], trial.params[n], value) for n, value in params.items())

    def _room(self) -> int:
        """How many more trials may be handed out."""
        if self._too_many_violations():
            return 0
        taken = sum(t.uses_budget or t.state == "running" for t in self.optimizer.trials)
        return self.optimizer.study.budget - taken - self._replaced

    def _too_many_violations(self) -> bool:
        safety = self.optimizer.study.safety
        most = None if safety.simulator else safety.max_violations
        own = sum(trial.uses_budget and trial.safe is False for trial in self.optimizer.trials)
        return most is not None and own + self._extra_violations >= most

    def _why_ended(self) -> str | None:
        study = self.optimizer.study
        if stop := self.optimizer.stop:
            return stop.message
        if self._too_many_violations():
            most = study.safety.max_violations
            return f"With the extra results, violations have reached safety.max_violations, {most}."
        if self._room() <= 0 and not any(t.state == "running" for t in self.optimizer.trials):
            return f"The budget of {study.budget} trials is spent."
        return None
