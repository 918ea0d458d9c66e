"""When results call for a study to stop before its budget is spent."""

import math

from msafeopt.explain.outlook import Outlook
from msafeopt.model.evidence import Evidence
from msafeopt.study import Study
from msafeopt.study.readings import broken_limits
from msafeopt.trial import Params, Stop, Trial

_GUESSES = 4
"""A simulator with no start may fail so many times as often: its first trials are guesses."""
ENOUGH = 5
"""Results for each parameter. With fewer, a model is too sure of itself to end a study, or to
deny a parameter's effect."""


class Alarms:
    """Watches ended trials, in order of completion."""

    def __init__(self, study: Study, opening: int) -> None:
        self._study, self._opening = study, opening
        self._safety: Stop | None = None
        self._failures: list[Trial] = []
        self._safe = self._violations = self._broken_promises = 0
        self._has_worked = False

    @property
    def stop(self) -> Stop | None:
        if self._safety is not None or len(self._failures) < self._most_failures:
            return self._safety
        last = self._failures[-1]
        return Stop(
            "failures",
            f"{len(self._failures)} trials in a row failed. Trial {last.id}: {last.reason}",
        )

    @property
    def _most_failures(self) -> float:
        """In a row. A simulator may crash as often as it likes, once it has been seen to work."""
        study = self._study
        if not study.safety.simulator:
            return study.safety.max_failures
        if self._has_worked:
            return math.inf
        # Crashes come back sooner than results do.
        most = study.safety.max_failures * (1 if study.seeds else _GUESSES) + study.workers - 1
        return min(most, study.budget)

    def forgive_failures(self) -> None:
        self._failures = []

    def see(self, trial: Trial) -> str | None:
        """Take note of a trial. Returns a warning, where it calls for one."""
        self._safe += trial.safe is True
        if trial.basis == "warm-start":
            return None
        self._has_worked |= trial.state == "completed"
        if trial.state == "completed":
            self._failures = []
        elif trial.safe is None or not self._study.safety.simulator:
            self._failures.append(trial)
        if trial.safe is not False or self._study.safety.simulator:
            return None
        self._violations += 1
        most, what = self._study.safety.max_violations, describe_violation(self._study, trial)
        if self._violations == most:
            self._halt(f"{what}, and safety.max_violations is {most}. Raise that to go on.")
        if trial.basis == "seed":
            return self._broken_seed(trial, what)
        if trial.basis == "lipschitz" and not self._noise_explains(trial):
            self._halt(f"The bounds in safety.lipschitz do not hold: {what}. Correct them.")
        if trial.basis != "safe-end" or self._study.seeds:
            return None
        self._broken_promises += 1
        fact = f"The safe end of {self._study.safety_parameter} is not safe: {what}."
        if trial.id >= self._opening and self._safe and self._broken_promises == 1:
            return f"{fact} From now on it is used only where the model certifies it."
        self._halt(
            f"{fact} Move that end, check the limit, or give each parameter a `start` that you"
            " know to be safe."
        )
        return None

    def _broken_seed(self, trial: Trial, what: str) -> str:
        study, setting = self._study, trial.params | trial.context
        fact, key = f"A safe seed is not safe: {what}.", "safety.seeds"
        if study.start and _is_at(setting, study.start):
            fact, key = f"The start is not safe: {what}.", "the `start` values"
        # A seed that has been corrected since does not stop the study again.
        if not self._safe and any(_is_at(setting, seed) for seed in study.seeds):
            self._halt(
                f"{fact} Correct {key} to a setting with slack to spare, and run again. If the"
                " limit is what is wrong, correct that, and give the study another name."
            )
        return fact

    def _noise_explains(self, trial: Trial) -> bool:
        """The proof is about the true output, so a reading may pass the limit by its noise."""
        study = self._study
        return not trial.aborted and all(
            study.constraints[name].margin(reading) >= -study.safety.lipschitz[name].noise
            for name, reading in broken_limits(study, trial.outputs).items()
        )

    def _halt(self, message: str) -> None:
        self._safety = self._safety or Stop("safety", message[0].upper() + message[1:])


def _is_at(setting: Params, seed: Params) -> bool:
    return all(
        setting[name] == value
        if isinstance(value, str)
        else math.isclose(float(setting[name]), value)
        for name, value in seed.items()
    )


def converged(study: Study, evidence: Evidence, left: Outlook) -> Stop | None:
    wanted, gain = study.search.stop_gain, left.nearby if left.bound is None else left.bound
    enough = evidence.safe.sum() >= ENOUGH * (len(study.parameters) + 1)
    if not enough or gain is None or wanted is None or gain >= wanted:
        return None
    under = f"under search.stop_gain ({wanted:g})"
    if left.bound is None:
        return Stop(
            "converged", f"What is left to gain near the best trial is {under}. {left.note}"
        )
    return Stop(
        "converged", f"The model bounds what is left to gain by {gain:.3g}, which is {under}."
    )


def describe_violation(study: Study, trial: Trial) -> str:
    readings = [
        f"{name} = {reading:.6g} against a limit of {_nearest(study, name, reading):g}"
        for name, reading in broken_limits(study, trial.outputs).items()
    ]
    what = f"read {' and '.join(readings)}" if readings else "was aborted for safety"
    return f"trial {trial.id} {what}{' while excited (see `amplitude`)' * trial.excited}"


def _nearest(study: Study, output: str, reading: float) -> float:
    return min(study.constraints[output].sides(), key=lambda side: side.margin(reading)).value
