"""A study's scores, trial by trial: its tally, and the paper's three regrets."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from msafeopt.scoring.landscape import Landscape
from msafeopt.scoring.tally import Tally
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
        self._study = study
        self._landscape = Landscape.of(study)
        self._tally = Tally(study)
        self._scores: dict[int, Scores] = {}
        self._totals: defaultdict[str, float] = defaultdict(float)
        self._counts: Counter[str] = Counter()
        self._simple: float | None = None
        self._violations = 0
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

    @property
    def _searchable(self) -> Landscape | None:
        return self._landscape if self._landscape and self._landscape.searchable else None

    def of(self, ended: Sequence[Trial]) -> dict[int, Scores]:
        """By id, in order of completion: the scores after each trial that used budget."""
        for trial in ended[len(self._scores) :]:
            self._scores[trial.id] = self._next(trial)
        return {id: scores for id, scores in self._scores.items() if scores}

    def _next(self, trial: Trial) -> Scores:
        """Nothing for a warm-start trial, though it counts towards the simple regret."""
        if trial.verifies:
            return {}
        if self._optimizer:
            self._optimizer.restore(trial)
        counts = self._tally.of(trial)
        regrets, safe = self._regrets(trial) if trial.state == "completed" else ({}, trial.safe)
        if safe and "regret" in regrets:
            regret = regrets["regret"]
            self._simple = regret if self._simple is None else min(self._simple, regret)
        if trial.basis == "warm-start":
            return {}
        scores = counts | self._accumulate(regrets | self._table_regret())
        if self._simple is not None:
            scores["simple_regret"] = self._simple
        if self._landscape and not self._study.safety.simulator:
            self._violations += safe is False
            scores["true_violations"] = float(self._violations)
        return scores

    def _regrets(self, trial: Trial) -> tuple[Scores, bool | None]:
        """A completed trial's r and r', and whether it was safe: truly so, on a simulator."""
        outputs, safe = dict(trial.outputs), trial.safe
        if self._landscape:
            outputs = dict(self._landscape.outputs(trial))
            safe = bool(self._landscape.keeps_limits(outputs))
        if len(self._study.objectives) > 1:
            return {}, safe
        column = self._searchable.column_optimum(trial.params) if self._searchable else None
        best = {"regret": self.optimum, "regret_at_x": column[0] if column else None}
        objective = self._study.objective
        if (reading := self._tally.reading) is None:
            return {}, safe
        reached = outputs.get(objective.output, reading) if self._landscape else reading
        return {k: objective.sign * (v - reached) for k, v in best.items() if v is not None}, safe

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

    def _accumulate(self, regrets: Mapping[str, float]) -> Scores:
        scores = dict(regrets)
        for name, regret in regrets.items():
            self._totals[name] += regret
            self._counts[name] += 1
            scores[f"cumulative_{name}"] = self._totals[name]
            scores[f"mean_{name}"] = self._totals[name] / self._counts[name]
        return scores


def score(study: Study, ended: Sequence[Trial]) -> list[Scores]:
    """The scores after each of the study's own trials: warm-start ones have no row."""
    return list(Scorer(study).of(ended).values())
