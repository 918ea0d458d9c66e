"""How safely and soon probes find a parameter's size: `python -m benchmarks.probes`.

One gain of a control loop starts at 0, or is written as a trim or an offset, in a range that is 3
to 10,000 times too wide. Only its probes are run, and the first step after them. The longest probe
is given as a multiple of the gain that a rule of thumb gives.
"""

import argparse
import logging
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from benchmarks import plants
from benchmarks.runs import pool
from benchmarks.tasks import Task, load

from msafeopt import Optimizer

FAMILIES = (plants.lags, plants.dead_time, plants.integrator, plants.resonance, plants.unstable)
WRITINGS = ("gain-at-0", "trim", "offset")


class Outcome(NamedTuple):
    probes: int
    worst_probe: float
    worst_step: float
    longest: float


def cases(seed: int, writing: str, noisy: bool) -> Iterator[tuple[Task, float]]:
    """Tasks whose one parameter is `p`, each with the usual gain."""
    rng = np.random.default_rng([seed, WRITINGS.index(writing)])
    loop = FAMILIES[seed % len(FAMILIES)](rng)
    usual = loop(loop.gains)
    for name, gain in loop.gains.items():
        start = {key: each * np.exp(rng.normal(-0.3, 0.3)) for key, each in loop.gains.items()}
        shift = {"gain-at-0": 0, "trim": -start[name], "offset": 100 * start[name]}[writing]
        start[name] *= writing != "gain-at-0"
        top = gain * 10 ** rng.uniform(0.5, 4)
        limits = {key: value * rng.uniform(1.15, 2.2) for key, value in usual.items()}
        limits["overshoot"] = usual["overshoot"] + rng.uniform(3, 15)
        del limits["cost"]
        task = Task({}, limits, loop, 0, "", noisy, loop.experiment, loop.logging(limits))
        task = task.translated(
            {"p": {"low": shift, "high": top + shift, "start": start[name] + shift}},
            lambda params, at=start, name=name, by=shift: at | {name: max(params["p"] - by, 1e-9)},
        )
        first = task.simulate(task.start)
        if usual["overshoot"] < 25 and load(first, limits) < 0.95 and first["cost"] < 1:
            yield task, gain


def probed(task: Task, gain: float, series: bool, seed: int) -> Outcome:
    optimizer = Optimizer(task.study(seed=seed, **({"measures": task.measures} if series else {})))
    loads, longest, step = [], 0.0, 0.0
    while trial := optimizer.ask():
        if "probe" in trial.notes:
            loads.append(task.load(trial.params))
            longest = max(longest, abs(trial.params["p"] - task.start["p"]) / gain)
        elif trial.params != task.start:
            step = task.load(trial.params)
            break
        run = task.respond if series else task.evaluate
        optimizer.tell(trial.id, run(trial.params, trial.seed))
    return Outcome(len(loads), max(loads, default=0), step, longest)


def plant(seed: int, writing: str, noisy: bool, series: bool) -> list[Outcome]:
    logging.disable(logging.WARNING)
    return [probed(*case, series, seed) for case in cases(seed, writing, noisy)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--search", choices=["msafeopt", "release"], default="msafeopt")
    parser.add_argument("--first", type=int, default=92_000, help="the first seed")
    parser.add_argument("--runs", type=int, default=100, help="plants")
    parser.add_argument("--jobs", type=int, help="processes; one a core by default")
    given = parser.parse_args()
    seeds = range(given.first, given.first + given.runs)
    print(
        "| Results | Loops | Probes | Unsafe probe | Worst | Unsafe step | Longest: 10, 50, 90% |"
    )
    with pool(given.search, given.jobs) as workers:
        for series, noisy in product((True, False), (False, True)):
            jobs = [workers.submit(plant, *e, noisy, series) for e in product(seeds, WRITINGS)]
            probes, worst, step, longest = np.array([e for job in jobs for e in job.result()]).T
            cells = [f"{'Series' if series else 'Numbers'}, {'noisy' if noisy else 'exact'}"]
            cells += [len(probes), f"{probes.mean():.1f}", (worst > 1).sum(), f"{worst.max():.2f}"]
            cells.append((step > 1).sum())
            cells.append(", ".join(f"{each:.2f}" for each in np.percentile(longest, [10, 50, 90])))
            print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    main()
