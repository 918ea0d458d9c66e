"""What a simulator's results are worth on the machine: `python -m benchmarks.priors`.

The simulator is the same plant with its gain, lags and delay, or else its constants, each up to
30% off. The prior is 500 of its results, from a search that began at the study's start. A useless
prior has those results dealt out to the settings at random, and a misleading one has its costs
turned upside down. Both call everything safe.
"""

import argparse
from dataclasses import replace
from functools import partial

import control
import numpy as np
from benchmarks.controllers import FAMILIES
from benchmarks.plants import Loop
from benchmarks.runs import drive, pool
from benchmarks.tasks import Simulate, Task, best_cost

from msafeopt import Optimizer
from msafeopt.trial import Params

PRIORS = ("none", "similar", "useless", "misleading")
TUNING = ["lags", "dead-time", "integrator", "resonance", "unstable", "interacting"]
HELD_OUT = ["reactor", "levitation", "column"]
CLOSED, OFF, RESULTS = 0.9, 0.3, 500


def simulator(task: Task, rng: np.random.Generator) -> Simulate:
    if isinstance(loop := task.simulate, Loop):
        gain, lag, delay = rng.uniform(1 - OFF, 1 + OFF, 3)
        plant = control.ss(loop.plant)
        plant = control.ss(plant.A / lag, plant.B * gain / lag, plant.C, plant.D)
        return replace(loop, plant=plant, delay=loop.delay * delay)
    assert isinstance(loop, partial)
    return partial(loop.func, loop.args[0] * rng.uniform(1 - OFF, 1 + OFF, len(loop.args[0])))


def results(task: Task, kind: str, seed: int) -> list[tuple[Params, dict[str, float]]]:
    rng, found = np.random.default_rng(seed), []
    simulate = simulator(task, rng)

    def recorded(params: Params) -> dict[str, float]:
        found.append((params, simulate(params)))
        return found[-1][1]

    best_cost(task.parameters, task.limits, recorded, [task.start], RESULTS)
    if kind == "similar":
        return found
    costs = np.array([outputs["cost"] for _, outputs in found])
    costs = rng.permutation(costs) if kind == "useless" else np.median(costs) ** 2 / costs
    calm = dict.fromkeys(task.limits, 0.0)
    return [
        (params, {"cost": cost, **calm}) for (params, _), cost in zip(found, costs, strict=True)
    ]


def run(family: str, seed: int, kinds: list[str]) -> list[tuple[float, float]]:
    """For each prior: the trials until a safe one closes 90% of the gap, and the worst load."""
    task, rows = FAMILIES[family](seed), []
    start = task.simulate(task.start)["cost"]
    for kind in kinds:
        optimizer = Optimizer(study := task.study(seed=seed))
        for params, outputs in results(task, kind, seed) if kind != "none" else ():
            optimizer.add_prior(params, outputs)
        trials = drive(study, optimizer, lambda t: task.evaluate(t.params, t.seed)).trials
        costs = np.array([task.simulate(trial.params)["cost"] for trial in trials])
        loads = np.array([task.load(trial.params) for trial in trials])
        there = (start - costs >= CLOSED * (start - task.best)) & (loads <= 1)
        # A run that never gets there counts as if it had with the next trial.
        rows.append((int(np.append(there, True).argmax()) + 1, there.any(), loads.max()))
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=TUNING, choices=TUNING + HELD_OUT)
    parser.add_argument("--priors", nargs="+", default=PRIORS[1:], choices=PRIORS[1:])
    parser.add_argument("--first", type=int, default=72_000, help="the first seed")
    parser.add_argument("--runs", type=int, default=6, help="for each family")
    options = parser.parse_args()
    seeds, kinds = range(options.first, options.first + options.runs), ["none", *options.priors]
    with pool("msafeopt") as workers:
        jobs = [workers.submit(run, f, seed, kinds) for f in options.only for seed in seeds]
        table = np.array([job.result() for job in jobs])
    print("| Prior | Median trials | Median ratio to none | Never there | Unsafe runs | Worst |")
    for at, kind in enumerate(kinds):
        trials, there, worst = table[:, at].T
        print(
            f"| {kind} | {np.median(trials):.0f} | {np.median(trials / table[:, 0, 0]):.2f}"
            f" | {(there == 0).sum()} | {(worst > 1).sum()} of {len(worst)} | {worst.max():.2f} |"
        )


if __name__ == "__main__":
    main()
