"""How a seed becomes a task: a plant, its best known cost, and a start of the seed's kind."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from benchmarks.tasks import Floats, Simulate, Task, best_cost, kind_of, load, to_params, to_point

from msafeopt.trial import Params

START_COSTS = {"timid": (2.0, 6.0), "decent": (1.25, 2.0), "near": (1.25, 6.0)}
"""Multiples of the best cost. Every start leaves a real gap, and none is useless."""
NEAR = (0.9, 0.97)
"""The load of a start that is near a limit. The other kinds stay below it."""
PLANT_SPREAD = 0.15
"""A drawn plant's constants lie within about this share of their usual values."""
TRIES = 300
"""A plant that has no start of the right kind among so many guesses is drawn again."""


def log(low: float, high: float) -> dict[str, Any]:
    return {"low": low, "high": high, "log": True}


def linear(low: float, high: float) -> dict[str, Any]:
    return {"low": low, "high": high}


@dataclass(frozen=True)
class Family:
    """A *setting* is the parameters' values, in their order."""

    parameters: dict[str, dict[str, Any]]
    limits: dict[str, float]
    run: Callable[..., Sequence[float]]
    """From a setting, and the plant if it is drawn: the cost, then each limited output."""
    gentle: Sequence[float]
    """A slow setting that keeps the limits."""
    brisk: Sequence[float]
    """A fast one, which need not."""
    plant: Sequence[float] = ()
    """The usual constants of a plant that is drawn from the seed. Empty for a fixed plant."""
    best: tuple[float, Sequence[float]] | None = None
    """For a fixed plant: the cost and setting from `python -m benchmarks.best_known NAME`."""
    design: Callable[[np.random.Generator], Floats] | None = None
    """Draws a setting for a start, where guesses between `gentle` and `brisk` would not do."""

    def task(self, seed: int) -> Task:
        rng, (kind, noisy) = np.random.default_rng(seed), kind_of(seed)
        while True:
            simulate = self.simulator(rng)
            best = self.best[0] if self.best else self._search(simulate)
            if any("safe_end" in spec for spec in self.parameters.values()):
                return Task(self.parameters, self.limits, simulate, best, "cap", noisy)
            if start := self._start(simulate, best, kind, rng):
                specs = {name: {**self.parameters[name], "start": start[name]} for name in start}
                return Task(specs, self.limits, simulate, best, kind, noisy)

    def simulator(self, rng: np.random.Generator) -> Simulate:
        factors = np.exp(rng.uniform(-PLANT_SPREAD, PLANT_SPREAD, len(self.plant)))
        return partial(self._simulate, factors * self.plant)

    def named(self, setting: Sequence[float] | Floats) -> Params:
        return dict(zip(self.parameters, map(float, setting), strict=True))

    def _simulate(self, plant: Floats, params: Params) -> dict[str, float]:
        setting = np.array([params[name] for name in self.parameters], dtype=float)
        outputs = self.run(setting, plant) if self.plant else self.run(setting)
        return dict(zip(["cost", *self.limits], map(float, outputs), strict=True))

    def _search(self, simulate: Simulate) -> float:
        known = [self.named(self.gentle), self.named(self.brisk)]
        return best_cost(self.parameters, self.limits, simulate, known, 700 * len(self.parameters))

    def guess(self, rng: np.random.Generator) -> Floats:
        """A point of the unit cube that somebody might have come to by hand."""
        if self.design:
            return to_point(self.parameters, self.named(self.design(rng)))
        gentle = to_point(self.parameters, self.named(self.gentle))
        brisk = to_point(self.parameters, self.named(self.brisk))
        point = gentle + rng.random() * (brisk - gentle) + 0.07 * rng.normal(size=len(gentle))
        return point.clip(0, 1)

    def _start(
        self, simulate: Simulate, best: float, kind: str, rng: np.random.Generator
    ) -> Params | None:
        cheapest, dearest = START_COSTS[kind]
        least, most = NEAR if kind == "near" else (-np.inf, NEAR[0])
        under = over = None
        for attempt in range(TRIES):
            # Few guesses land in the narrow band near a limit, so bisect those that straddle it.
            if attempt % 8 == 0:
                under = over = None
            point = self.guess(rng) if under is None or over is None else (under + over) / 2
            params = to_params(self.parameters, point)
            outputs = simulate(params)
            worst = load(outputs, self.limits)
            if least <= worst < most:
                if cheapest <= outputs["cost"] / best <= dearest:
                    return params
                under = over = None
            elif kind == "near":
                under, over = (point, over) if worst < least else (under, point)
        return None
