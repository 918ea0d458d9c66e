"""A controller to tune: its study, its readings, and how a run on it is scored."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from benchmarks.logs import SLIGHT, Logging
from numpy.typing import NDArray
from scipy.optimize import differential_evolution

from msafeopt import Study
from msafeopt.trial import Params

Floats = NDArray[np.float64]
Ranges = Mapping[str, Mapping[str, Any]]
Simulate = Callable[[Params], dict[str, float]]
Experiment = Callable[[Params, int | None], tuple[dict[str, float], Floats]]
"""From a setting and a trial's seed, or None for the truth: the outputs, and the log."""
START_KINDS = ("timid", "decent", "near")
NOISE = 0.01
"""The standard deviation of a reading: this share of the cost, or of an output's limit."""


def kind_of(seed: int) -> tuple[str, bool]:
    """The kind of start, and whether readings are noisy. Six seeds in a row give every pair."""
    return START_KINDS[seed % 3], bool(seed % 2)


@dataclass(frozen=True)
class Task:
    parameters: dict[str, dict[str, Any]]
    """As in a study file, with `start` on each, or else `safe_end` on one."""
    limits: dict[str, float]
    """The `max` of each limited output."""
    simulate: Simulate
    """The truth: `cost`, and each limited output. The search never sees it."""
    best: float
    """The best known cost within the limits."""
    start_kind: str
    noisy: bool
    experiment: Experiment | None = None
    logging: Logging | None = None
    """With `experiment`, what a task needs to give whole responses."""
    noise_in_loop: bool = False
    """Each trial's seed then gives another run, and the truth is the run with one fixed noise."""

    @cached_property
    def start(self) -> Params:
        return {name: spec["start"] for name, spec in self.parameters.items() if "start" in spec}

    def study(self, **settings: Any) -> Study:
        required = {
            "parameters": self.parameters,
            "objective": {"minimize": "cost"},
            "constraints": {name: {"max": limit} for name, limit in self.limits.items()},
            "budget": 20 * len(self.parameters),
        }
        return Study(**{**required, **settings})

    def translated(
        self, parameters: dict[str, dict[str, Any]], to_own: Callable[[Params], Params]
    ) -> "Task":
        """The same plant under other parameters, which `to_own` turns into this task's."""
        return replace(
            self,
            parameters=parameters,
            simulate=lambda params: self.simulate(to_own(params)),
            experiment=lambda params, seed: self.experiment(to_own(params), seed),
        )

    @property
    def measures(self) -> dict[str, dict[str, Any]]:
        """With `study(measures=task.measures)`, trials are told what `respond` returns."""
        return {name: dict(measure) for name, measure in self.logging.measures.items()}

    def respond(
        self, params: Params, seed: int, *, noise: float | None = None, jitter: float = 0.0
    ) -> dict[str, Floats]:
        """A trial's series. See `logs` for values of `noise` and `jitter`."""
        if noise is None:
            noise = SLIGHT if self.noisy else 0.0
        _, log = self.experiment(params, seed)
        return self.logging.series(log, np.random.default_rng(seed), noise, jitter)

    def evaluate(self, params: Params, seed: int) -> dict[str, float]:
        """A trial's numbers."""
        run = self.experiment(params, seed)[0] if self.noise_in_loop else self.simulate(params)
        outputs, draw = dict(run), np.random.default_rng(seed).normal
        if self.noisy:
            for name, size in {"cost": outputs["cost"], **self.limits}.items():
                outputs[name] += NOISE * size * draw()
        return outputs

    def load(self, params: Params) -> float:
        return load(self.simulate(params), self.limits)


def load(outputs: Mapping[str, float], limits: Mapping[str, float]) -> float:
    """The worst output, as a multiple of its limit. Above 1 is unsafe."""
    return max(outputs[name] / limit for name, limit in limits.items())


def to_params(parameters: Ranges, point: Floats) -> Params:
    """From the unit cube, in which log ranges count by their logarithm."""
    params: Params = {}
    for (name, spec), share in zip(parameters.items(), point.tolist(), strict=True):
        low, high = spec["low"], spec["high"]
        value = low * (high / low) ** share if spec.get("log") else low + (high - low) * share
        params[name] = min(max(value, low), high)
    return params


def to_point(parameters: Ranges, params: Params) -> Floats:
    shares = []
    for name, spec in parameters.items():
        low, value, high = (np.log if spec.get("log") else np.array)(
            [spec["low"], params[name], spec["high"]]
        )
        shares.append((value - low) / (high - low))
    return np.clip(shares, 0, 1)


def best_cost(
    parameters: Ranges,
    limits: Mapping[str, float],
    simulate: Simulate,
    known: Sequence[Params],
    evaluations: int,
) -> float:
    """The least cost within the limits, by differential evolution from settings that keep them."""

    def penalised(point: Floats) -> float:
        outputs = simulate(to_params(parameters, point))
        worst = load(outputs, limits)
        return outputs["cost"] if worst <= 1 else 1e9 * (1 + np.log(worst))

    rng, size = np.random.default_rng(0), max(24, 4 * len(parameters))
    population = np.resize([to_point(parameters, each) for each in known], (size, len(parameters)))
    population[len(known) :] += 0.08 * rng.normal(size=population[len(known) :].shape)
    found = differential_evolution(
        penalised,
        [(0, 1)] * len(parameters),
        init=population.clip(0, 1),
        strategy="currenttobest1bin",
        recombination=0.9,
        mutation=(0.5, 0.9),
        maxiter=evaluations // size,
        tol=0,
        polish=False,
        rng=rng,
    )
    return float(found.fun)
