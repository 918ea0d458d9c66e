"""Search for the best setting of a fixed plant: `python -m benchmarks.best_known NAME`.

It is printed, to store as the family's `best`. With noise in the loop, starts are found too, and
both are written to `benchmarks/known/`.
"""

import argparse
import json

import numpy as np
from benchmarks import held_out, robots
from benchmarks.family import KNOWN, Family
from benchmarks.tasks import START_KINDS, load, to_params, to_point
from cmaes import CMA

from msafeopt.trial import Params

NO_PLANT = np.empty(0)
FINALISTS = 30
STARTS, READINGS = 8, 10
"""Starts of each kind, and the trials by which the scatter at each is judged."""
ROOM = 0.98
"""A start's mean load, plus three standard deviations, stays under this."""


def search(family: Family, restarts: int) -> tuple[float, list[float]]:
    """CMA-ES from several starts. Settings are rounded as they will be stored.

    Each run has noise of its own, and only the last few settings are judged by the truth. Else the
    best would be one that happens to suit the truth's noise, which no search could find.
    """
    rng, size = np.random.default_rng(0), len(family.parameters)
    tried: list[tuple[list[float], dict[str, float]]] = []
    found: list[tuple[float, list[float]]] = []

    def penalised(params: Params) -> float:
        setting = _rounded(params)
        outputs, _ = family.experiment(NO_PLANT, family.named(setting), len(tried))
        tried.append((setting, outputs))
        return outputs["cost"] * max(load(outputs, family.limits), 1) ** 3

    for seed in range(restarts):
        mean = (
            family.guess(rng) if seed else to_point(family.parameters, family.named(family.brisk))
        )
        cma = CMA(mean, 0.08, bounds=np.tile([0.0, 1.0], (size, 1)), seed=seed)
        for _ in range((200 + 35 * size) * size // cma.population_size):
            points = [cma.ask() for _ in range(cma.population_size)]
            cma.tell([(x, penalised(to_params(family.parameters, x))) for x in points])
        judged = tried
        if family.noise_in_loop:
            simulate = family.simulator(rng)
            judged = [(each, simulate(family.named(each))) for each, _ in tried[-FINALISTS:]]
        found += [
            (truth["cost"], each) for each, truth in judged if load(truth, family.limits) <= 1
        ]
    return min(found)


def starts(family: Family, best: float, kind: str) -> list[list[float]]:
    """Settings of one kind, at which the noise in the loop leaves the limits alone."""
    rng, found = np.random.default_rng(START_KINDS.index(kind)), []
    simulate = family.simulator(rng)
    for _ in range(8 * STARTS):
        start = family.find_start(simulate, best, kind, rng)
        if start is None:
            continue
        runs = [family.experiment(NO_PLANT, start, seed)[0] for seed in range(READINGS)]
        loads = [load(outputs, family.limits) for outputs in runs]
        if np.mean(loads) + 3 * np.std(loads, ddof=1) < ROOM:
            found.append(_rounded(start))
        if len(found) == STARTS:
            return found
    raise SystemExit(f"only {len(found)} {kind} starts were found; move `gentle` or `brisk`")


def _rounded(params: Params) -> list[float]:
    return [float(f"{value:.6g}") for value in params.values()]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name")
    parser.add_argument("--restarts", type=int, default=3)
    options = parser.parse_args()
    home = robots if options.name in robots.SMALL | robots.LARGE else held_out
    family = home.family_of(options.name)
    cost, setting = search(family, options.restarts)
    print(f"best=({cost:.6g}, {tuple(setting)}),")
    if family.noise_in_loop:
        by_kind = {kind: starts(family, cost, kind) for kind in START_KINDS}
        text = json.dumps({"best": [cost, setting], "starts": by_kind})
        (KNOWN / f"{options.name}.json").write_text(text.replace("], ", "],\n ") + "\n")
