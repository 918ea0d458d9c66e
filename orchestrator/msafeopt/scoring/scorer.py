"""A study's scores, trial by trial: its tally, and the paper's three regrets."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from msafeopt.pareto import Gains, hypervolume, unbeaten
from msafeopt.scoring.comparable import mean_objective, own_reading, plant_of
from msafeopt.scoring.landscape import Landscape
from msafeopt.study.schema import Study
from msafeopt.trial import Trial

if TYPE_CHECKING:
    from msafeopt.optimizer import Optimizer

Scores = dict[str, float]

_REGRETS = (
    "regret",  # r: against the best safe setting of all
    "regret_at_x",  # r': against the best safe setting with the trial's own x
    "regret_worst_x",  # r^X: of the optimiser's table of best settings, at its worst x
)
SCORES = (
    "objective",
    "best_objective",
    "violations",
    "past_limit",
    "failures",
    *(prefix + name for name in _REGRETS for prefix in ("", "cumulative_", "mean_")),
    "simple_regret",
    "true_violations",
)


class Scorer:
    """Scores a study's trials as it grows, each once. What cannot be known is left out.

    `tables=False` leaves out r^X, which costs as much as the search did.
    """

    def __init__(self, study: Study, *, tables: bool = True) -> None:
        self._study, self._landscape = study, Landscape.of(study)
        self._scores: dict[int, Scores] = {}
        self._first: Trial | None = None
        self._runs: defaultdict[frozenset[object], list[Trial]] = defaultdict(list)
        """By setting, with scenarios."""
        self._records: Scores = {}
        """The `best_objective` and `simple_regret` so far."""
        self._totals: defaultdict[str, float] = defaultdict(float)
        self._counts: Counter[str] = Counter()
        self._front = _Hypervolume(study) if len(study.objectives) > 1 else None
        self._searchable = bool(self._landscape and self._landscape.searchable)
        self._optimizer: Optimizer | None = None
        if tables and study.search.goal == "every-x" and self._searchable and not study.contexts:
            from msafeopt import optimizer

            self._optimizer = optimizer.Optimizer(study, fed=True)

    @property
    def optimum(self) -> float | None:
        if len(self._study.objectives) > 1:
            return None
        if self._study.known_optimum is not None or self._landscape is None:
            return self._study.known_optimum
        return self._landscape.optimum

    def of(self, ended: Sequence[Trial]) -> dict[int, Scores]:
        """By id, in order of completion: the scores after each trial that used budget."""
        for trial in ended[len(self._scores) :]:
            self._scores[trial.id] = {} if trial.verifies else self._next(trial)
        return {id: scores for id, scores in self._scores.items() if scores}

    def _next(self, trial: Trial) -> Scores:
        """Nothing for a warm-start trial, though it counts towards the records and the front."""
        study, reading = self._study, self._objective_of(trial)
        if self._optimizer:
            self._optimizer.restore(trial)
        regrets, truly_safe = self._regrets(trial, reading)
        if trial.safe and reading is not None:
            self._record("best_objective", reading, max if study.objective.maximize else min)
        if truly_safe and "regret" in regrets:
            self._record("simple_regret", regrets["regret"], min)
        if self._front:
            self._records["hypervolume"] = self._front.volume_with(trial)
        if trial.basis == "warm-start":
            return {}
        scores = self._records | ({} if reading is None else {"objective": float(reading)})
        happened = {"failures": trial.state == "failed"}
        happened["past_limit" if study.safety.simulator else "violations"] = trial.safe is False
        if self._landscape and not study.safety.simulator:
            happened["true_violations"] = truly_safe is False
        for name, did in happened.items():
            self._totals[name] += did
            scores[name] = self._totals[name]
        for name, regret in (regrets | self._table_regret()).items():
            self._totals[name] += regret
            self._counts[name] += 1
            scores |= {name: regret, f"cumulative_{name}": self._totals[name]}
            scores[f"mean_{name}"] = self._totals[name] / self._counts[name]
        return scores

    def _record(self, name: str, value: float, better: Callable[[float, float], float]) -> None:
        self._records[name] = float(better(self._records.get(name, value), value))

    def _objective_of(self, trial: Trial) -> float | None:
        """With scenarios it is the mean over them, which only a setting that ran in each has."""
        study, first = self._study, self._first or trial
        reading, self._first = own_reading(study, trial, study.objective.output), first
        if study.scenarios:
            (runs := self._runs[frozenset(trial.params.items())]).append(trial)
            usable = reading is not None and all(run.safe is not False for run in runs)
            reading = mean_objective(study, runs, first) if usable else None
        alike = plant_of(study, trial) == plant_of(study, first)
        return reading if trial.state == "completed" and alike else None

    def _regrets(self, trial: Trial, reading: float | None) -> tuple[Scores, bool | None]:
        """Its r and r', and whether it was safe: truly so, on a simulator."""
        objective, safe, landscape = self._study.objective, trial.safe, self._landscape
        reached, best = reading, {}
        if landscape and trial.state == "completed":
            outputs = landscape.outputs(trial)
            safe = bool(landscape.keeps_limits(outputs))
            reached = outputs.get(objective.output, reading)
        if reading is None or reached is None or len(self._study.objectives) > 1:
            return {}, safe
        if self.optimum is not None:
            best["regret"] = self.optimum
        if landscape and self._searchable and (column := landscape.column_optimum(trial.params)):
            best["regret_at_x"] = column[0]
        return {name: objective.sign * (value - reached) for name, value in best.items()}, safe

    def _table_regret(self) -> Scores:
        if not (self._optimizer and self._landscape):
            return {}
        settings = [row.params for row in self._optimizer.best_settings()]
        gaps = [
            self._study.objective.sign * (best[0] - reached)
            for params, reached in zip(settings, self._landscape.objectives(settings), strict=True)
            if (best := self._landscape.column_optimum(params))
        ]
        return {"regret_worst_x": float(max(gaps))} if gaps else {}


class _Hypervolume:
    """Of the safe readings, with several objectives."""

    def __init__(self, study: Study) -> None:
        self._study, self._volume = study, 0.0
        self._points: list[Gains] = []
        self._reference: Gains | None = None
        """The first safe result at a start; under a cap, the worst readings."""

    def volume_with(self, trial: Trial) -> float:
        study, before = self._study, (self._points, self._reference)
        if not trial.safe or any(aim.output not in trial.outputs for aim in study.objectives):
            return self._volume
        gains = tuple(aim.sign * float(trial.outputs[aim.output]) for aim in study.objectives)
        if not study.seeds:
            self._reference = tuple(map(min, gains, self._reference or gains))
        elif any(trial.params.items() <= seed.items() for seed in study.seeds):
            self._reference = self._reference or gains
        points = [*self._points, gains]
        self._points = [points[at] for at in unbeaten(points)]
        if self._reference and (self._points, self._reference) != before:
            self._volume = float(hypervolume(self._points, self._reference))
        return self._volume


def score(study: Study, ended: Sequence[Trial]) -> list[Scores]:
    """The scores after each of the study's own trials: warm-start ones have no row."""
    return list(Scorer(study).of(ended).values())
