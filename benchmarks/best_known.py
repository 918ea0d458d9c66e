"""Search for the best setting of a family with a fixed plant, to store as its `best`.

python -m benchmarks.best_known NAME
"""

import argparse

import numpy as np
from benchmarks import held_out, robots
from benchmarks.family import Family
from benchmarks.tasks import load, to_params, to_point
from cmaes import CMA

from msafeopt.trial import Params


def search(family: Family, restarts: int) -> tuple[float, list[float]]:
    """CMA-ES from several starts. Settings are rounded as they will be stored."""
    rng, size = np.random.default_rng(0), len(family.parameters)
    simulate, found = family.simulator(rng), list[tuple[float, list[float]]]()

    def penalised(params: Params) -> float:
        setting = [float(f"{value:.6g}") for value in params.values()]
        outputs = simulate(family.named(setting))
        worst = load(outputs, family.limits)
        if worst <= 1:
            found.append((outputs["cost"], setting))
        return outputs["cost"] * max(worst, 1) ** 3

    for seed in range(restarts):
        mean = (
            family.guess(rng) if seed else to_point(family.parameters, family.named(family.brisk))
        )
        cma = CMA(mean, 0.08, bounds=np.tile([0.0, 1.0], (size, 1)), seed=seed)
        for _ in range((200 + 35 * size) * size // cma.population_size):
            points = [cma.ask() for _ in range(cma.population_size)]
            cma.tell([(x, penalised(to_params(family.parameters, x))) for x in points])
    return min(found)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name")
    parser.add_argument("--restarts", type=int, default=3)
    options = parser.parse_args()
    home = robots if options.name in robots.SMALL | robots.LARGE else held_out
    cost, setting = search(home.family_of(options.name), options.restarts)
    print(f"best=({cost:.6g}, {tuple(setting)}),")
