"""Other optimisers, behind our ask and tell. Each evaluates the study's start first.

msafeopt's measures are imported where they are used: release 0.2.0 imports this file too.
"""

import math
import threading
import warnings
from queue import SimpleQueue
from typing import Any

import numpy as np
from benchmarks.tasks import Floats, Ranges, to_params, to_point

from msafeopt import Study, Trial


def numbers(study: Study, outputs: dict[str, Any]) -> dict[str, Any]:
    """The outputs, with the study's measures in place of its series.

    What a flawed response leaves unknown counts as the worst objective, and as a broken limit.
    """
    from msafeopt.signals.taking import take_measures

    worst = {aim.output: -aim.sign * math.inf for aim in study.objectives}
    for side in study.sides.values():
        worst[side.output] = side.value + side.sign * (abs(side.value) or 1)
    return worst | take_measures(study, outputs).outputs


def _ranges(study: Study) -> Ranges:
    return {
        name: {"low": spec.low, "high": spec.high, "log": spec.log}
        for name, spec in study.parameters.items()
    }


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

    def tell(self, number: int, outputs: dict[str, Any]) -> None:
        trial, aims = self._open.pop(number), self._study.objectives
        outputs = numbers(self._study, outputs)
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
        self._ranges = _ranges(study)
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

    def tell(self, number: int, outputs: dict[str, Any]) -> None:
        point, objective = self._open.pop(number), self._study.objective
        outputs = numbers(self._study, outputs)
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


class DfoLs:
    """DFO-LS (Cartis et al., 2019) in the unit cube. It keeps a linear model of each residual.

    It has its defaults, and restarts so that it spends its budget. It runs one trial at a time,
    however many workers there are. It calls its objective, so it waits for results in a thread.
    """

    def __init__(self, study: Study) -> None:
        if not study.seeds or study.objective.maximize:
            raise ValueError("DFO-LS needs a start, and a cost to minimise")
        warnings.simplefilter("ignore")
        self.warnings: list[str] = []
        self._study, self._ranges = study, _ranges(study)
        self._residuals: Residuals | None = None
        self._points: SimpleQueue[Floats | Exception | None] = SimpleQueue()
        self._answers: SimpleQueue[Floats] = SimpleQueue()
        self._asked, self._may_ask = 0, True
        threading.Thread(target=self._solve, daemon=True).start()

    def ask(self) -> Trial | None:
        """None once it has ended, and while a trial is out."""
        if not self._may_ask:
            return None
        self._may_ask, point = False, self._points.get()
        if isinstance(point, Exception):
            raise point
        if point is None:
            return None
        number, self._asked = self._asked, self._asked + 1
        params = to_params(self._ranges, point) if number else dict(self._study.seeds[0])
        return Trial(number, params, seed=1000 * self._study.seed + number)

    def tell(self, number: int, outputs: dict[str, Any]) -> None:
        self._residuals = self._residuals or Residuals(self._study, outputs)
        self._answers.put(self._residuals.of(outputs))
        self._may_ask = True

    def _solve(self) -> None:
        def residuals(point: Floats) -> Floats:
            self._points.put(point.copy())
            return self._answers.get()

        start = to_point(self._ranges, self._study.seeds[0])
        try:
            import dfols

            np.random.seed(self._study.seed)
            found = dfols.solve(
                residuals,
                start,
                bounds=(np.zeros_like(start), np.ones_like(start)),
                maxfun=self._study.budget,
                user_params={"restarts.use_restarts": True},
                do_logging=False,
            )
            if found.flag == found.EXIT_INPUT_ERROR:
                raise ValueError(found.msg)
            self._points.put(None)
        except Exception as error:
            self._points.put(error)


class Residuals:
    """A result as a vector whose squares add up to its cost over the start's, plus penalties.

    Each integral in the cost gives a residual for each sample, with the sign of its error. What
    is left of the cost gives one more, and so does each limit.
    """

    MARGIN, PENALTY = 0.05, 0.1
    """A penalty begins this share of a limit short of it, and has this size at the limit."""
    ROUNDING = 0.02
    """The root of |e| is rounded off within this share of the start's largest error."""
    FLAWED = 3.0
    """A response that cannot be measured reads so many times the start's residuals."""

    def __init__(self, study: Study, start: dict[str, Any]) -> None:
        from msafeopt.signals.kinds import measure_all
        from msafeopt.signals.taking import take_measures
        from msafeopt.study.measures import needed_for

        self._study, self._cost = study, study.objective.output
        taken = take_measures(study, start)
        self._start, self._start_cost = taken.responses, taken.outputs[self._cost]
        behind = needed_for([self._cost], study.measures)
        terms = {n: v for n, v in taken.outputs.items() if n not in behind or behind[n].series}
        self._slopes: dict[str, float] = {}
        """By integral: how much the cost rises with it."""
        for name, measure in behind.items():
            if measure.kind in ("iae", "itae", "rms") and terms[name] > 0:
                raised = measure_all(behind, {}, terms | {name: 1.01 * terms[name]})[self._cost]
                self._slopes[name] = max((raised - self._start_cost) / (0.01 * terms[name]), 0)
        self._flawed = self.FLAWED * self.of(start)

    def of(self, outputs: dict[str, Any]) -> Floats:
        from msafeopt.signals.taking import take_measures

        taken = take_measures(self._study, outputs)
        if taken.flaws:
            return self._flawed
        values, left, parts = taken.outputs, taken.outputs[self._cost], []
        for name, slope in self._slopes.items():
            shape, share = self._shape(name, taken.responses), slope * values[name]
            parts.append(shape * math.sqrt(share) / (np.linalg.norm(shape) or 1))
            left -= share
        costs = np.concatenate([*parts, [math.sqrt(max(left, 0))]]) / math.sqrt(self._start_cost)
        rooms = [
            side.margin(values[side.output]) / (abs(side.value) or 1)
            for side in self._study.sides.values()
        ]
        penalties = math.sqrt(self.PENALTY) * np.maximum(1 - np.array(rooms) / self.MARGIN, 0)
        return np.concatenate([costs, penalties])

    def _shape(self, name: str, responses: dict[str, Any]) -> Floats:
        """Each sample's signed root of its part in an integral, on the start's clock."""
        measure = self._study.measures[name]
        clock = self._start[measure.series].within(measure.after, measure.before).clock

        def error(each: dict[str, Any]) -> Floats:
            named = isinstance(measure.target, str)
            target = each[measure.target].at(clock) if named else measure.target
            return each[measure.series].at(clock) - target

        errors, weights = error(responses), np.gradient(clock)
        if measure.kind == "itae":
            weights = weights * (clock - clock[0])
        if measure.kind != "rms":
            rounding = self.ROUNDING * np.abs(error(self._start)).max()
            errors = errors / np.sqrt(np.hypot(errors, rounding))
        return (errors * np.sqrt(weights)[:, None]).ravel()
