"""Safety and progress on control loops: `python -m benchmarks.controllers SUITE`.

Runs alternate in sixes between one worker and four. Seeds under 50,000 were used in tuning, and
of the `held-out` suites only the reactor and the double pendulum.
"""

import argparse
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from benchmarks import held_out, loops, robots
from benchmarks.runs import SEARCHES, Driven, drive, pool
from benchmarks.tasks import Task, load

from msafeopt import Optimizer

SUITES: dict[str, dict[str, Callable[[int], Task]]] = {
    "small": loops.SMALL | robots.SMALL,
    "large": loops.LARGE | robots.LARGE,
    "capped": robots.CAPPED,
    "held-out-small": held_out.SMALL,
    "held-out-large": held_out.LARGE,
    "held-out-capped": held_out.CAPPED,
}
FAMILIES = {name: make for suite in SUITES.values() for name, make in suite.items()}


@dataclass(frozen=True)
class Run:
    family: str
    seed: int
    near: bool
    workers: int
    loads: list[float]
    """For each trial: its worst true output, as a multiple of its limit."""
    score: float
    """The gap closed by the recommended setting. With a cap, its cost over the best known."""
    bound_missed: bool | None
    step: float


def run(family: str, seed: int, search: str, most: int | None) -> Run:
    task, workers = FAMILIES[family](seed), 4 if seed // 6 % 2 else 1
    budget = min(20 * len(task.parameters), most or 10**6)
    study = task.study(seed=seed, workers=workers, budget=budget)
    driven = drive(study, search, lambda trial: task.evaluate(trial.params, trial.seed))
    loads = [task.load(trial.params) for trial in driven.trials]
    cost = task.simulate(_recommended(task, driven))["cost"]
    score = cost / task.best
    if task.start:
        start = task.simulate(task.start)["cost"]
        score = (start - cost) / (start - task.best)
    missed, step = driven.bound_missed(cost - task.best), float(np.mean(driven.steps))
    return Run(family, seed, task.start_kind == "near", workers, loads, score, missed, step)


def _recommended(task: Task, driven: Driven) -> dict[str, float]:
    """The rivals recommend nothing, so theirs is the best reading that kept the limits."""
    if isinstance(driven.search, Optimizer):
        return (driven.search.best() or driven.trials[0]).params
    kept = [trial for trial in driven.trials if load(trial.outputs, task.limits) <= 1]
    return min(kept or driven.trials[:1], key=lambda trial: trial.outputs["cost"]).params


def _median(runs: Iterable[Run]) -> str:
    scores = [run.score for run in runs]
    return f"{np.median(scores):.2f}" if scores else ""


def _row(title: str, runs: list[Run]) -> str:
    loads, far = np.concatenate([run.loads for run in runs]), [run for run in runs if not run.near]
    stated = [run.bound_missed for run in runs if run.bound_missed is not None]
    cells = [
        title,
        f"{sum(max(run.loads) > 1 for run in runs)} of {len(runs)}",
        f"{(loads > 1).sum()} of {len(loads):,}",
        f"{loads.max():.2f}",
        _median(far),
        *(_median(run for run in far if run.workers == count) for count in (1, 4)),
        _median(run for run in runs if run.near),
        f"{sum(stated)} of {len(stated)}",
        f"{1e3 * np.mean([run.step for run in runs]):.0f} ms",
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=SUITES)
    parser.add_argument("--only", nargs="+", choices=FAMILIES)
    parser.add_argument("--search", choices=SEARCHES, default="msafeopt")
    parser.add_argument("--without", nargs="+", default=[], help="guards to leave out")
    parser.add_argument("--first", type=int, default=50_004, help="the first seed")
    parser.add_argument("--runs", type=int, default=12, help="for each family")
    parser.add_argument("--every", type=int, default=1, help="6 keeps one kind of start and noise")
    parser.add_argument("--trials", type=int, help="at most, in a run")
    options = parser.parse_args()
    families = options.only or list(SUITES[options.suite])
    seeds = range(options.first, options.first + options.runs * options.every, options.every)
    with pool(options.search, options.without) as workers:
        jobs = [(f, seed, options.search, options.trials) for f in families for seed in seeds]
        runs = list(workers.map(run, *zip(*jobs, strict=True)))
    print(
        "| Family | Unsafe runs | Unsafe trials | Worst | Median score | 1 worker | 4 workers",
        end="",
    )
    print(" | From near a limit | Bounds missed | Step |")
    for family in families:
        print(_row(family, [each for each in runs if each.family == family]))
    print(_row("All", runs))
    unsafe = [f"{r.family} {r.seed} ({max(r.loads):.2f})" for r in runs if max(r.loads) > 1]
    print("Unsafe:", ", ".join(unsafe[:20]) or "none")


if __name__ == "__main__":
    main()
