"""What the readings alone say of a study's progress."""

from collections import defaultdict

from msafeopt.pareto import Gains, hypervolume, unbeaten
from msafeopt.scoring.comparable import mean_objective, own_reading, plant_of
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
        self._first: Trial | None = None
        self._runs: defaultdict[frozenset[object], list[Trial]] = defaultdict(list)
        self.reading: float | None = None
        """The latest trial's objective. With scenarios it is the mean over them, which only a
        setting that has been run in each has."""

    def of(self, trial: Trial) -> dict[str, float]:
        """Nothing for a warm-start trial, though it counts towards the best so far."""
        reading = self.reading = self._objective_of(trial)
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

    def _objective_of(self, trial: Trial) -> float | None:
        study, first = self._study, self._first or trial
        reading, self._first = own_reading(study, trial, self._objective.output), first
        if study.scenarios:
            (runs := self._runs[frozenset(trial.params.items())]).append(trial)
            usable = reading is not None and all(run.safe is not False for run in runs)
            reading = mean_objective(study, runs, first) if usable else None
        alike = plant_of(study, trial) == plant_of(study, first)
        return reading if trial.state == "completed" and alike else None

    def _widen_front(self, trial: Trial) -> None:
        """The reference is the first safe result at a start; under a cap, the worst readings."""
        study = self._study
        if not trial.safe or any(aim.output not in trial.outputs for aim in study.objectives):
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
