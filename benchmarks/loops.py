"""Tasks from random control loops: ranges, limits and a start, all drawn from the seed."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from benchmarks import plants
from benchmarks.cache import remembered
from benchmarks.tasks import (
    Floats,
    Ranges,
    Simulate,
    Task,
    best_cost,
    kind_of,
    load,
    to_params,
    to_point,
)

from msafeopt.trial import Params

_COST_OF_START = {"timid": (2.5, 5), "decent": (1.3, 2), "near": (1.4, 4)}
"""As a multiple of the best known cost."""
_LOAD_OF_START = {"timid": (0, 0.75), "decent": (0, 0.85), "near": (0.9, 0.97)}


def loop_task(draw: Callable[[np.random.Generator], plants.Loop], seed: int) -> Task:
    rng = np.random.default_rng(seed)
    while True:
        loop = draw(rng)
        usual = loop(loop.gains)
        if usual["overshoot"] > 25 or usual["cost"] > 0.5 * np.count_nonzero(loop.goal):
            continue
        limits = {"overshoot": usual["overshoot"] + rng.uniform(3, 15)}
        for name in ("effort", "travel"):
            if name in usual and rng.random() < 0.7:
                limits[name] = usual[name] * rng.uniform(1.15, 2.2)
        ranges = {name: _range_around(gain, rng) for name, gain in loop.gains.items()}
        if task := with_start(ranges, limits, loop, loop.gains, seed, rng):
            return replace(task, experiment=loop.experiment, logging=loop.logging(limits))


def with_start(
    ranges: Ranges,
    limits: dict[str, float],
    simulate: Simulate,
    known: Params,
    seed: int,
    rng: np.random.Generator,
    best: float | None = None,
) -> Task | None:
    """A task whose start is of the seed's kind, if a walk from a `known` safe setting finds one."""
    kind, noisy = kind_of(seed)

    def search() -> tuple[float, Params | None]:
        least = best or best_cost(ranges, limits, simulate, [known], 700 * len(ranges))
        return least, _walk(ranges, limits, simulate, known, kind, rng, least)

    least, start = remembered(search, [ranges, limits, known, simulate(known), kind, best], rng)
    if start is None:
        return None
    parameters = {name: {**spec, "start": start[name]} for name, spec in ranges.items()}
    return Task(parameters, limits, simulate, least, kind, noisy)


def _walk(
    ranges: Ranges,
    limits: dict[str, float],
    simulate: Simulate,
    known: Params,
    kind: str,
    rng: np.random.Generator,
    best: float,
) -> Params | None:
    (cheapest, dearest), (least, most) = _COST_OF_START[kind], _LOAD_OF_START[kind]

    def judged(point: Floats) -> tuple[float, float]:
        outputs = simulate(to_params(ranges, point))
        return outputs["cost"] / best, load(outputs, limits)

    for _ in range(300):
        origin, way = to_point(ranges, known), rng.normal(-0.5, 1, len(ranges))
        for length in np.arange(0.02, 0.3, 0.004):
            point = origin + length * way / np.sqrt(np.mean(way**2))
            cost, worst = judged(point.clip(0, 1))
            if worst > 1 or cost > dearest or np.abs(point - 0.5).max() > 0.499:
                break
            if cost >= cheapest and least <= worst <= most:
                return to_params(ranges, point)
    return None


def _range_around(gain: float, rng: np.random.Generator) -> dict[str, Any]:
    if rng.random() < 0.2:
        return {"low": gain / 50, "high": gain * rng.uniform(3, 10)}
    low, high = 10 ** rng.uniform(0.8, 1.5, 2)
    return {"low": gain / low, "high": gain * high, "log": True}


SMALL = {
    "lags": partial(loop_task, plants.lags),
    "dead-time": partial(loop_task, plants.dead_time),
    "integrator": partial(loop_task, plants.integrator),
    "resonance": partial(loop_task, plants.resonance),
    "unstable": partial(loop_task, plants.unstable),
    "interacting": partial(loop_task, lambda rng: plants.interacting(rng, rng.integers(2, 5))),
}
LARGE = {
    "many-loops": partial(loop_task, lambda rng: plants.interacting(rng, rng.integers(4, 7), 3)),
}
