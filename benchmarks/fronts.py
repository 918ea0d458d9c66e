"""Two objectives: `python -m benchmarks.fronts`.

A run has 150 trials. Its score is the hypervolume of the true values of its front, as a share of
that of the best known safe front, both measured from the start's values. A start that the front
beats by less than a tenth in either objective leaves little to measure, and is passed over.
"""

import argparse
from dataclasses import replace
from itertools import count

import numpy as np
from benchmarks import loops, plants
from benchmarks.controllers import FAMILIES
from benchmarks.runs import SEARCHES, drive, pool
from benchmarks.tasks import Task, best_cost, load

from msafeopt import Optimizer
from msafeopt.pareto import Gains, hypervolume, unbeaten
from msafeopt.trial import Params

SECOND = {"two-loops": "effort", "levitation": "voltage_swing", "column": "steam"}
"""The objective beside the cost. The last two families are held back."""


def _two_loops(rng: np.random.Generator) -> plants.Loop:
    """A PID and a PI loop that disturb each other: five parameters."""
    loop = plants.interacting(rng, 2, 3)
    *tuned, unused = loop.gains
    gains = {name: loop.gains[name] for name in tuned}
    return replace(loop, gains=gains, matrices=lambda g: loop.matrices({**g, unused: 0.0}))


def _gains(task: Task, second: str, params: Params) -> Gains:
    """As shares of the start's values."""
    start, outputs = task.simulate(task.start), task.simulate(params)
    return tuple(1 - outputs[name] / start[name] for name in ("cost", second))


def _best_known(task: Task, second: str) -> list[Gains]:
    """The least cost under each of a falling series of limits on the second objective."""
    start, found = task.simulate(task.start), list[tuple[Gains, Params]]()

    def recorded(params: Params) -> dict[str, float]:
        outputs = task.simulate(params)
        if load(outputs, task.limits) <= 1:
            found.append((tuple(1 - outputs[n] / start[n] for n in ("cost", second)), params))
        return outputs

    known = [task.start]
    for share in np.linspace(1, 0.3, 11):
        limits = task.limits | {second: share * start[second]}
        if best_cost(task.parameters, limits, recorded, known, 2000) > start["cost"]:
            break
        known = [max((e for e in found if e[0][1] >= 1 - share), key=lambda e: e[0])[1]]
    return [gains for gains, _ in found if min(gains) > 0]


def run(family: str, seed: int, searches: list[str]) -> list[tuple[float, int]]:
    """For each search: its score, and its unsafe trials."""
    second, rows = SECOND[family], []
    for draw in count(seed, 6000):
        task = loops.loop_task(_two_loops, draw) if second == "effort" else FAMILIES[family](draw)
        if (known := _best_known(task, second)) and np.max(known, axis=0).min() > 0.1:
            break
    study = task.study(
        objective=[{"minimize": "cost"}, {"minimize": second}], budget=150, seed=seed
    )
    for search in searches:
        driven = drive(study, search, lambda trial, t=task: t.evaluate(trial.params, trial.seed))
        front = [trial for trial in driven.trials if load(trial.outputs, task.limits) <= 1]
        front = [
            front[at] for at in unbeaten([(-t.outputs["cost"], -t.outputs[second]) for t in front])
        ]
        if isinstance(driven.search, Optimizer):
            front = driven.search.front()
        ours = [_gains(task, second, t.params) for t in front if task.load(t.params) <= 1]
        score = hypervolume(ours, (0, 0)) / hypervolume(known + ours, (0, 0))
        rows.append((score, sum(task.load(trial.params) > 1 for trial in driven.trials)))
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=["two-loops"], choices=SECOND)
    parser.add_argument("--search", nargs="+", default=["msafeopt"], choices=SEARCHES)
    parser.add_argument("--first", type=int, default=72_000, help="the first seed")
    parser.add_argument("--runs", type=int, default=12, help="for each family")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.runs)
    print("| Family | Search | Median share | Least | Reach 90% | Unsafe runs | Unsafe trials |")
    with pool("msafeopt") as workers:
        for family in options.only:
            jobs = [workers.submit(run, family, seed, options.search) for seed in seeds]
            table = np.array([job.result() for job in jobs])
            for at, search in enumerate(options.search):
                scores, unsafe = table[:, at].T
                print(
                    f"| {family} | {search} | {np.median(scores):.2f} | {scores.min():.2f}"
                    f" | {(scores >= 0.9).sum()} of {len(scores)} | {(unsafe > 0).sum()}"
                    f" | {unsafe.sum():.0f} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
