"""The lowest cost within a rig's limits: `python -m benchmarks.rough.best NAME...`.

It gives the rig's `best`, how much of that a margin of 1.7 leaves, and its `robust`.
"""

import sys
from dataclasses import replace

import numpy as np
from benchmarks.rough import Rig, rig_of
from benchmarks.rough.rig import CASES, Cases
from cmaes import CMA

from msafeopt.trial import Params


def search(rig: Rig, margin: float, cases: Cases = ({},)) -> Params:
    """CMA-ES from the start, on the gains' logarithms."""
    low, start, high = np.log(list(rig.gains.values())).T
    cma, found = CMA(start, 0.5, bounds=np.column_stack([low, high]), seed=0), []
    for _ in range(250 * len(start) // cma.population_size):
        for point in (cma.ask() for _ in range(cma.population_size)):
            params = dict(zip(rig.gains, np.exp(point).tolist(), strict=True))
            cost, load = rig.mean_score(params, cases)
            fails = load > 1 or (margin > 0 and rig.shakes(params, margin, cases))
            found.append((point, np.log(cost) + fails * (10 + np.log(max(load, 1))), params))
        cma.tell([each[:2] for each in found[-cma.population_size :]])
    return min(found, key=lambda each: each[1])[2]


if __name__ == "__main__":
    for name in sys.argv[1:]:
        rig = rig_of(name)
        (cost, load), margin = rig.mean_score(rig.start), rig.gain_margin(rig.start)
        print(f"{name}: the start costs {cost:.4g}, at {load:.2f} of a limit; margin {margin}")
        best = search(rig, 0)
        cost, load = rig.mean_score(best)
        print(f"  best={cost:.4g}, at {load:.2f} of a limit; margin {rig.gain_margin(best)}")
        print(f"  a margin of 1.7 closes {replace(rig, best=cost).closed(search(rig, 1.7)):.2f}")
        cases = list(CASES.values())
        print(f"  robust={rig.mean_score(search(rig, 1.7, cases), cases)[0]:.4g}")
