"""How a seed becomes a task: a plant, its best known cost, and a start of the seed's kind."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from benchmarks.cache import remembered
from benchmarks.logs import Logging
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
KNOWN = Path(__file__).parent / "known"


def known(name: str) -> dict[str, Any]:
    """A family's `best` and `starts`, once `python -m benchmarks.best_known NAME` has run."""
    path = KNOWN / f"{name}.json"
    return json.loads(path.read_text()) if path.exists() else {}


def log(low: float, high: float) -> dict[str, Any]:
    return {"low": low, "high": high, "log": True}


def linear(low: float, high: float) -> dict[str, Any]:
    return {"low": low, "high": high}


@dataclass(frozen=True)
class Family:
    """A *setting* is the parameters' values, in their order."""

    parameters: dict[str, dict[str, Any]]
    limits: dict[str, float]
    run: Callable[..., Sequence[Any]]
    """Gives the cost, then each limited output, and last the log.

    It takes a setting; then the plant, if that is drawn; then a generator, if noise is in the loop.
    """
    logging: Logging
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
    noise_in_loop: bool = False
    starts: Mapping[str, Sequence[Sequence[float]]] | None = None
    """For a fixed plant with noise in the loop: settings of each kind, to draw a start from."""

    def task(self, seed: int) -> Task:
        rng, (kind, noisy) = np.random.default_rng(seed), kind_of(seed)
        if any("safe_end" in spec for spec in self.parameters.values()):
            kind = "cap"
        start = None
        while start is None:
            plant = self._draw_plant(rng)
            simulate = partial(self._simulate, plant)
            best, start = self._best_and_start(simulate, kind, rng)
        parameters = self.parameters | {
            name: {**self.parameters[name], "start": value} for name, value in start.items()
        }
        return Task(
            parameters,
            self.limits,
            simulate,
            best,
            kind,
            noisy,
            experiment=partial(self.experiment, plant),
            logging=self.logging,
            noise_in_loop=self.noise_in_loop,
        )

    def simulator(self, rng: np.random.Generator) -> Simulate:
        return partial(self._simulate, self._draw_plant(rng))

    def named(self, setting: Sequence[float] | Floats) -> Params:
        return dict(zip(self.parameters, map(float, setting), strict=True))

    def experiment(
        self, plant: Floats, params: Params, seed: int | None
    ) -> tuple[dict[str, float], Floats]:
        arguments: list[Any] = [np.array([params[name] for name in self.parameters], dtype=float)]
        if self.plant:
            arguments.append(plant)
        if self.noise_in_loop:
            # No trial has the truth's noise, or the same in its loop as on its readings.
            arguments.append(np.random.default_rng([0, 1] if seed is None else [seed, 2]))
        *outputs, samples = self.run(*arguments)
        return dict(zip(["cost", *self.limits], map(float, outputs), strict=True)), samples

    def _simulate(self, plant: Floats, params: Params) -> dict[str, float]:
        return self.experiment(plant, params, None)[0]

    def _draw_plant(self, rng: np.random.Generator) -> Floats:
        return np.exp(rng.uniform(-PLANT_SPREAD, PLANT_SPREAD, len(self.plant))) * self.plant

    def _best_and_start(
        self, simulate: Simulate, kind: str, rng: np.random.Generator
    ) -> tuple[float, Params | None]:
        """The start is empty under a cap, and None if none of this kind was found."""
        if self.noise_in_loop:
            if not self.starts:
                raise FileNotFoundError("no starts are stored: run `benchmarks.best_known` first")
            return self.best[0], self.named(rng.choice(self.starts[kind]))
        if self.best and kind == "cap":
            return self.best[0], {}

        def search() -> tuple[float, Params | None]:
            best = self.best[0] if self.best else self._search(simulate)
            return best, {} if kind == "cap" else self.find_start(simulate, best, kind, rng)

        guides = [self.gentle, self.brisk, simulate(self.named(self.brisk))]
        return remembered(search, [self.parameters, self.limits, self.best, kind, guides], rng)

    def _search(self, simulate: Simulate) -> float:
        guides = [self.named(self.gentle), self.named(self.brisk)]
        return best_cost(self.parameters, self.limits, simulate, guides, 700 * len(self.parameters))

    def guess(self, rng: np.random.Generator) -> Floats:
        """A point of the unit cube that somebody might have come to by hand."""
        if self.design:
            return to_point(self.parameters, self.named(self.design(rng)))
        gentle = to_point(self.parameters, self.named(self.gentle))
        brisk = to_point(self.parameters, self.named(self.brisk))
        point = gentle + rng.random() * (brisk - gentle) + 0.07 * rng.normal(size=len(gentle))
        return point.clip(0, 1)

    def find_start(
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
