"""Whether each family's measures give its numbers: `python -m benchmarks.agreement`.

At a start near a limit and at settings around it, a cell is the largest difference between a
measure and the simulator's own number: as a share of the cost, and then of a limit. Runs that end
early, or far past a limit, are left out. The search is not run, so this spends no family.
"""

import argparse

import numpy as np
from benchmarks import held_out, loops, robots
from benchmarks.logs import HEAVY, JITTER, SLIGHT
from benchmarks.tasks import Task, load, to_params, to_point

from msafeopt.signals.taking import take_measures

FAMILIES = {
    **(loops.SMALL | loops.LARGE | robots.SMALL | robots.LARGE | held_out.SMALL | held_out.LARGE),
    **(held_out.ROUGH | held_out.FRESH | held_out.FRESH_SMOOTH | held_out.SEALED),
}
CONDITIONS = {
    "Exact": {"noise": 0.0},
    "Slight noise": {"noise": SLIGHT},
    "Heavy noise": {"noise": HEAVY},
    "Jitter": {"noise": 0.0, "jitter": JITTER},
}
SETTINGS = 4


def differences(task: Task, condition: dict[str, float]) -> str:
    study, rng = task.study(measures=task.measures), np.random.default_rng(0)
    start, costs, limits = to_point(task.parameters, task.start), [], []
    whole = len(task.experiment(task.start, None)[1])
    for seed in range(SETTINGS):
        point = start + 0.01 * seed * rng.normal(size=len(start))
        params = to_params(task.parameters, point.clip(0, 1))
        numbers, log = task.experiment(params, seed)
        if load(numbers, task.limits) > 2 or len(log) < whole:
            continue
        taken = take_measures(study, task.respond(params, seed, **condition))
        if taken.flaws:
            return next(iter(taken.flaws.values()))
        costs.append(abs(taken.outputs["cost"] / numbers["cost"] - 1))
        limits.append(load({n: abs(taken.outputs[n] - numbers[n]) for n in numbers}, task.limits))
    return f"{max(costs):.1%}, {max(limits):.1%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=list(FAMILIES), choices=FAMILIES)
    parser.add_argument("--seed", type=int, default=84_002)
    options = parser.parse_args()
    print(f"| Family | {' | '.join(CONDITIONS)} |")
    for family in options.only:
        task = FAMILIES[family](options.seed)
        cells = [differences(task, condition) for condition in CONDITIONS.values()]
        print(f"| {family} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
