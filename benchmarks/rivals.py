"""Other optimisers, behind our ask and tell. Each evaluates the study's start first."""

import warnings
from typing import Any

import numpy as np
from benchmarks.tasks import Floats, to_params, to_point

from msafeopt import Study, Trial


class OptunaSearch:
    """Optuna's constrained GPSampler, with its defaults."""

    def __init__(self, study: Study) -> None:
        import optuna  # Only the runs that use it pay for importing it, and PyTorch with it.

        optuna.logging.set_verbosity(optuna.logging.ERROR)
        warnings.simplefilter("ignore")
        self.warnings: list[str] = []
        self._study, self._open = study, dict[int, optuna.Trial]()
        self._search = optuna.create_study(
            directions=["maximize"] * len(study.objectives),
            sampler=optuna.samplers.GPSampler(seed=study.seed),
        )
        for start in study.seeds:
            self._search.enqueue_trial(dict(start))
        self._asked = 0

    def ask(self) -> Trial | None:
        if self._asked == self._study.budget:
            return None
        self._asked += 1
        trial = self._search.ask()
        self._open[trial.number] = trial
        for name, spec in self._study.parameters.items():
            trial.suggest_float(name, spec.low, spec.high, log=spec.log)
        return Trial(trial.number, trial.params, seed=1000 * self._study.seed + trial.number)

    def tell(self, number: int, outputs: dict[str, float]) -> None:
        trial, aims = self._open.pop(number), self._study.objectives
        for name, limit in self._study.constraints.items():
            trial.set_constraint(name, -limit.margin(outputs[name]))
        self._search.tell(trial, [aim.sign * outputs[aim.output] for aim in aims])


class SafeCma:
    """Safe CMA-ES (Uchida et al., 2024) from the `cmaes` package, in the unit cube.

    It is given one safety function: the least room left by any limit, in percent of that limit.
    With several, it pairs the least room of one with the steepest slope of another, and cannot
    learn the slope of an output that reads constant. Its first guess at a slope is 100 whatever
    the units, so in shares of a limit its first steps would be too short to learn from.
    """

    SIGMA = 0.1
    """A tenth of each range, as in the package's example."""
    LEAST_ROOM = 1.0
    """The start is vouched for, so it has this much room even if noise says otherwise."""

    def __init__(self, study: Study) -> None:
        if not study.seeds:
            raise ValueError("Safe CMA-ES needs a start: give each parameter a `start`")
        warnings.simplefilter("ignore")
        self.warnings: list[str] = []
        self._study, self._open = study, dict[int, Floats]()
        self._ranges = {
            name: {"low": spec.low, "high": spec.high, "log": spec.log}
            for name, spec in study.parameters.items()
        }
        self._search: Any = None
        self._generation: list[tuple[Floats, float, Floats]] = []
        self._asked = 0

    def ask(self) -> Trial | None:
        """None once the budget is spent, and while it waits for a generation's results."""
        size = self._search.population_size if self._search else 1
        if self._asked == self._study.budget or len(self._open) + len(self._generation) == size:
            return None
        if self._search:
            point = self._search.ask()
            params = to_params(self._ranges, point)
        else:
            params = dict(self._study.seeds[0])
            point = to_point(self._ranges, params)
        number, self._asked = self._asked, self._asked + 1
        self._open[number] = point
        return Trial(number, params, seed=1000 * self._study.seed + number)

    def tell(self, number: int, outputs: dict[str, float]) -> None:
        point, objective = self._open.pop(number), self._study.objective
        cost = -objective.sign * outputs[objective.output]
        room = min(
            100 * limit.margin(outputs[name]) / (abs(limit.value) or 1)
            for name, limit in self._study.constraints.items()
        )
        if not self._search:
            self._begin(point, cost, max(room, self.LEAST_ROOM))
            return
        self._generation.append((point, cost, np.array([-room])))
        if len(self._generation) == self._search.population_size:
            self._search.tell(self._generation)
            self._generation = []

    def _begin(self, start: Floats, cost: float, room: float) -> None:
        from cmaes.safe_cma import SafeCMA  # It imports PyTorch.

        self._search = SafeCMA(
            safe_seeds=start[None],
            seeds_evals=np.array([cost]),
            seeds_safe_evals=np.array([[-room]]),
            safety_threshold=np.zeros(1),
            sigma=self.SIGMA,
            bounds=np.tile([0.0, 1.0], (len(start), 1)),
            seed=self._study.seed,
        )
