"""Two objectives, cost and effort: `python -m benchmarks.fronts`.

A run has 20 trials for each parameter. Its score is the hypervolume of the true values of its
front, as a share of that of the best known safe front. Both are measured from the worst values on
that front or at the start. Half the runs begin at the task's own start, and half in the middle of
the best known front, from where the search must spread both ways.
"""

import argparse
from dataclasses import replace
from itertools import product

import numpy as np
from benchmarks import loops, plants
from benchmarks.controllers import FAMILIES
from benchmarks.runs import drive, pool
from benchmarks.tasks import Task, best_cost, load

from msafeopt.pareto import Gains, hypervolume, unbeaten
from msafeopt.trial import Params

SECOND = {
    "lags": "effort",
    "dead-time": "effort",
    "resonance": "effort",
    "two-loops": "effort",
    "levitation": "voltage_swing",
}
"""The objective beside the cost."""
WORST_COST = 3.0
"""The front ends at this multiple of the best cost. Beyond that lies a loop that does nothing."""


def _two_loops(rng: np.random.Generator) -> plants.Loop:
    """A PID and a PI loop that disturb each other: five parameters."""
    loop = plants.interacting(rng, 2, 3)
    *tuned, unused = loop.gains
    gains = {name: loop.gains[name] for name in tuned}
    return replace(loop, gains=gains, matrices=lambda g: loop.matrices({**g, unused: 0.0}))


def _best_known(task: Task, second: str) -> list[tuple[Gains, Params]]:
    """The least cost under each of a falling series of limits on the second objective."""
    found: list[tuple[Gains, Params]] = []

    def recorded(params: Params) -> dict[str, float]:
        outputs = task.simulate(params)
        if load(outputs, task.limits) <= 1:
            found.append(((-outputs["cost"], -outputs[second]), params))
        return outputs

    best_cost(task.parameters, task.limits, recorded, [task.start], 500 * len(task.start))
    (_, most), params = max(found, key=lambda each: each[0])
    for limit in -most * 0.88 ** np.arange(1, 16):
        limits = task.limits | {second: limit}
        if best_cost(task.parameters, limits, recorded, [params], 1000) > WORST_COST * task.best:
            break
        params = max((each for each in found if -each[0][1] <= limit), key=lambda e: e[0])[1]
    found = [each for each in found if -each[0][0] <= WORST_COST * task.best]
    return [found[at] for at in unbeaten([gains for gains, _ in found])]


def run(family: str, seed: int, middle: bool) -> tuple[float, bool]:
    """Its score, and whether a trial was unsafe."""
    second = SECOND[family]
    task = loops.loop_task(_two_loops, seed) if family == "two-loops" else FAMILIES[family](seed)
    known = _best_known(task, second)
    values = np.array([gains for gains, _ in known])
    if middle:
        shares = (values - values.min(axis=0)) / (np.ptp(values, axis=0) + 1e-12)
        too_near = [task.load(params) > 0.9 for _, params in known]
        start = known[int((np.abs(shares[:, 0] - shares[:, 1]) + too_near).argmin())][1]
        specs = {name: spec | {"start": start[name]} for name, spec in task.parameters.items()}
        task = replace(task, parameters=specs)

    def truth(params: Params) -> Gains:
        outputs = task.simulate(params)
        return -outputs["cost"], -outputs[second]

    study = task.study(objective=[{"minimize": "cost"}, {"minimize": second}], seed=seed)
    driven = drive(study, "msafeopt", lambda trial: task.evaluate(trial.params, trial.seed))
    ours = [truth(each.params) for each in driven.search.front() if task.load(each.params) <= 1]
    reference = tuple(np.vstack([values, truth(task.start)]).min(axis=0))
    score = hypervolume(ours, reference) / hypervolume([*map(tuple, values), *ours], reference)
    return score, any(task.load(trial.params) > 1 for trial in driven.trials)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=list(SECOND), choices=SECOND)
    parser.add_argument("--search", default="msafeopt", choices=["msafeopt", "release"])
    parser.add_argument("--first", type=int, default=90_000, help="the first seed")
    parser.add_argument("--runs", type=int, default=6, help="for each family and kind of start")
    options = parser.parse_args()
    seeds, every = range(options.first, options.first + options.runs), []
    print("| Family | Start | Median share | Least | Unsafe runs | Each run |")
    with pool(options.search) as workers:
        rows = {
            (family, middle): [workers.submit(run, family, seed, middle) for seed in seeds]
            for family, middle in product(options.only, (False, True))
        }
        for (family, middle), jobs in rows.items():
            scores, unsafe = np.array([job.result() for job in jobs]).T
            every += scores.tolist()
            print(
                f"| {family} | {'Middle' if middle else 'Its own'} | {np.median(scores):.2f}"
                f" | {scores.min():.2f} | {unsafe.sum():.0f} of {len(scores)}"
                f" | {scores.round(2)} |",
                flush=True,
            )
    print(f"| All | | {np.median(every):.2f} | {min(every):.2f} | | |")


if __name__ == "__main__":
    main()
