"""What the readings alone say of a study's progress."""

from msafeopt.pareto import Gains, hypervolume, unbeaten
from msafeopt.study.schema import Study
from msafeopt.trial import Trial


class Tally:
    """Takes ended trials in order of completion."""

    def __init__(self, study: Study) -> None:
        self._study, self._objective = study, study.objective
        self._front: list[Gains] = []
        self._reference: Gains | None = None
        self._volume = 0.0
        self._best: float | None = None
        self._violations = 0
        self._failures = 0

    def of(self, trial: Trial) -> dict[str, float]:
        """Nothing for a warm-start trial, though it counts towards the best so far."""
        reading = trial.outputs[self._objective.output] if trial.state == "completed" else None
        if trial.safe and reading is not None:
            better = max if self._objective.maximize else min
            self._best = reading if self._best is None else better(self._best, reading)
        if several := len(self._study.objectives) > 1:
            self._widen_front(trial)
        if trial.basis == "warm-start":
            return {}
        self._violations += trial.safe is False
        self._failures += trial.state == "failed"
        row = {
            "objective": reading,
            "best_objective": self._best,
            "hypervolume": self._volume if several else None,
            "past_limit" if self._study.safety.simulator else "violations": self._violations,
            "failures": self._failures,
        }
        return {key: float(value) for key, value in row.items() if value is not None}

    def _widen_front(self, trial: Trial) -> None:
        """The reference is the first safe result at a start; under a cap, the worst readings."""
        study = self._study
        if not trial.safe:
            return
        gains = tuple(aim.sign * float(trial.outputs[aim.output]) for aim in study.objectives)
        before = self._front, self._reference
        if not study.seeds:
            self._reference = tuple(map(min, gains, self._reference or gains))
        elif self._reference is None and any(
            trial.params.items() <= s.items() for s in study.seeds
        ):
            self._reference = gains
        points = [*self._front, gains]
        self._front = [points[at] for at in unbeaten(points)]
        if self._reference and (self._front, self._reference) != before:
            self._volume = hypervolume(self._front, self._reference)
