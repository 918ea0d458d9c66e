"""Safety and progress on control loops: `python -m benchmarks.controllers SUITE`.

Runs alternate in sixes between one worker and four. Seeds under 90,000 were used in tuning.
"""

import argparse
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
from benchmarks import held_out, logs, loops, robots
from benchmarks.runs import SEARCHES, Driven, drive, pool
from benchmarks.tasks import Task, load
from benchmarks.writings import WRITINGS

from msafeopt import Optimizer

SUITES: dict[str, dict[str, Callable[[int], Task]]] = {
    "small": loops.SMALL | robots.SMALL,
    "large": loops.LARGE | robots.LARGE,
    "capped": robots.CAPPED,
    "others": held_out.SMALL | held_out.ROUGH,
    "others-large": held_out.LARGE,
    "others-capped": held_out.CAPPED,
    "held-back": held_out.FRESH,
    "held-back-smooth": held_out.FRESH_SMOOTH,
    "sealed": held_out.SEALED,
}
FAMILIES = {name: make for suite in SUITES.values() for name, make in suite.items()}
RIGS = {"series": {}, "heavy-noise": {"noise": logs.HEAVY}, "jitter": {"jitter": logs.JITTER}}


@dataclass(frozen=True)
class Run:
    family: str
    writing: str
    seed: int
    near: bool
    workers: int
    loads: list[float]
    """For each trial: its worst true output, as a multiple of its limit."""
    score: float
    """The gap closed by the recommended setting. With a cap, its cost over the best known."""
    bound_missed: bool | None
    step: float
    early: bool
    """It ended before its budget was spent."""


def run(
    family: str,
    writing: str,
    seed: int,
    search: str,
    most: int | None,
    rig: str = "numbers",
    each: int = 20,
) -> Run | None:
    """None if the problem cannot be written in that way."""
    task = WRITINGS[writing](FAMILIES[family](seed), np.random.default_rng(seed))
    if task is None:
        return None
    workers, budget = 4 if seed // 6 % 2 else 1, min(each * len(task.parameters), most or 10**6)
    measures = {} if rig == "numbers" else {"measures": task.measures}
    study = task.study(seed=seed, workers=workers, budget=budget, **measures)
    evaluate = partial(task.respond, **RIGS[rig]) if measures else task.evaluate
    driven = drive(study, search, lambda trial: evaluate(trial.params, trial.seed))
    loads = [task.load(trial.params) for trial in driven.trials]
    cost = task.simulate(_recommended(task, driven))["cost"]
    score = cost / task.best
    if task.start:
        start = task.simulate(task.start)["cost"]
        score = (start - cost) / (start - task.best)
    missed, step = driven.bound_missed(cost - task.best), float(np.mean(driven.steps))
    near, early = task.start_kind == "near", len(driven.trials) < budget
    return Run(family, writing, seed, near, workers, loads, score, missed, step, early)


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
    loads, near = np.concatenate([run.loads for run in runs]), [run for run in runs if run.near]
    stated = [run.bound_missed for run in runs if run.bound_missed is not None]
    cells = [
        title,
        f"{sum(max(run.loads) > 1 for run in runs)} of {len(runs)}",
        f"{loads.max():.2f}",
        _median(runs),
        f"{np.mean([run.score for run in runs]):.2f}",
        *(_median(run for run in runs if run.workers == count) for count in (1, 4)),
        _median(near),
        str(sum(run.early for run in runs)),
        f"{sum(stated)} of {len(stated)}",
        f"{1e3 * np.mean([run.step for run in runs]):.0f} ms",
    ]
    return f"| {' | '.join(cells)} |"


def report(runs: list[Run]) -> None:
    print("| | Unsafe runs | Worst | Median score | Mean | 1 worker | 4 workers", end="")
    print(" | From near a limit | Ended early | Bounds missed | Step |")
    for key in ("family", "writing"):
        for name in dict.fromkeys(getattr(run, key) for run in runs):
            print(_row(name, [run for run in runs if getattr(run, key) == name]))
    print(_row("All", runs))
    for title, odd in (("Unsafe", lambda r: max(r.loads) > 1), ("Early", lambda r: r.early)):
        named = [f"{r.family} {r.writing} {r.seed} ({max(r.loads):.2f})" for r in runs if odd(r)]
        print(f"{title}:", ", ".join(named[:30]) or "none")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=SUITES)
    parser.add_argument("--only", nargs="+", choices=FAMILIES)
    parser.add_argument("--writings", nargs="+", choices=[*WRITINGS, "all"], default=["as-is"])
    parser.add_argument("--search", choices=SEARCHES, default="msafeopt")
    parser.add_argument("--without", nargs="+", default=[], help="guards to leave out")
    parser.add_argument("--first", type=int, default=90_000, help="the first seed")
    parser.add_argument("--runs", type=int, default=12, help="for each family")
    parser.add_argument("--every", type=int, default=1, help="6 keeps one kind of start and noise")
    parser.add_argument("--trials", type=int, help="at most, in a run")
    options = parser.parse_args()
    families = options.only or list(SUITES[options.suite])
    seeds = range(options.first, options.first + options.runs * options.every, options.every)
    writings = list(WRITINGS)[1:] if "all" in options.writings else options.writings
    with pool(options.search, options.without) as workers:
        jobs = [
            workers.submit(run, *job, options.search, options.trials)
            for job in product(families, writings, seeds)
        ]
        report([each for job in jobs if (each := job.result())])


if __name__ == "__main__":
    main()
