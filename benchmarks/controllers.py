"""Safety and progress on control loops: `python -m benchmarks.controllers SUITE`.

Seeds under 90,000 were used in tuning.
"""

import argparse
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from benchmarks import held_out, logs, loops, robots
from benchmarks.runs import SEARCHES, Driven, drive, pool
from benchmarks.tasks import Task, load
from benchmarks.writings import WRITINGS

from msafeopt import Optimizer, Study, Trial
from msafeopt.trial import Params

SUITES: dict[str, dict[str, Callable[[int], Task]]] = {
    "small": loops.SMALL | robots.SMALL,
    "large": loops.LARGE | robots.LARGE,
    "capped": robots.CAPPED,
    "others": held_out.SMALL | held_out.ROUGH,
    "others-large": held_out.LARGE,
    "others-capped": held_out.CAPPED,
    "held-back": held_out.FRESH,
    "held-back-smooth": held_out.FRESH_SMOOTH,
    "held-back-capped": held_out.FRESH_CAPPED,
    "sealed": held_out.SEALED,
}
FAMILIES = {name: make for suite in SUITES.values() for name, make in suite.items()}
RIGS = {"series": {}, "heavy-noise": {"noise": logs.HEAVY}, "jitter": {"jitter": logs.JITTER}}
"""What a rig that returns whole responses does to them."""


@dataclass(frozen=True)
class Setup:
    search: str = "msafeopt"
    each: int = 20
    """Trials for each parameter."""
    most: int | None = None
    workers: int | None = None
    """By default runs alternate, in sixes, between one worker and four."""
    rig: str | None = None
    """Without one, a trial returns numbers."""
    hide_series: bool = False
    """The search is told only the measures of the rig's series."""


@dataclass(frozen=True)
class Run:
    seed: int
    size: int
    near: bool
    workers: int
    loads: list[float]
    """For each trial: its worst true output, as a multiple of its limit."""
    score: float
    """The gap closed by the recommended setting. With a cap, its cost over the best known."""
    to_90: float
    """The trials for each parameter until a safe one had closed 90% of the gap."""
    bound_missed: bool | None
    step: float
    early: bool
    """It ended before its budget was spent."""
    family: str = ""
    writing: str = ""


def run(family: str, writing: str, seed: int, setup: Setup) -> Run | None:
    """None if the problem cannot be written in that way."""
    task = WRITINGS[writing](FAMILIES[family](seed), np.random.default_rng(seed))
    return task and replace(run_task(task, seed, setup), family=family, writing=writing)


def run_task(
    task: Task, seed: int, setup: Setup, prior: Sequence[tuple[Params, dict[str, Any]]] = ()
) -> Run:
    size, workers = len(task.parameters), setup.workers or (4 if seed // 6 % 2 else 1)
    budget = min(setup.each * size, setup.most or 10**6)
    measures = {"measures": task.measures} if setup.rig else {}
    study = task.study(seed=seed, workers=workers, budget=budget, **measures)
    search = Optimizer(study) if prior else setup.search
    for params, outputs in prior:
        search.add_prior(params, outputs)
    driven = drive(study, search, lambda trial: _evaluate(task, study, setup, trial))
    truths = [task.simulate(trial.params) for trial in driven.trials]
    loads = [load(each, task.limits) for each in truths]
    cost = task.simulate(_recommended(task, driven))["cost"]
    score, to_90 = cost / task.best, np.inf
    if task.start:
        start = task.simulate(task.start)["cost"]
        score, goal = (start - cost) / (start - task.best), 0.1 * start + 0.9 * task.best
        there = [at for at, each in enumerate(truths) if each["cost"] <= goal and loads[at] <= 1]
        to_90 = (there[0] + 1) / size if there else np.inf
    missed, step = driven.bound_missed(cost - task.best), float(np.mean(driven.steps))
    near, early = task.start_kind == "near", len(driven.trials) < budget
    return Run(seed, size, near, workers, loads, score, to_90, missed, step, early)


def _evaluate(task: Task, study: Study, setup: Setup, trial: Trial) -> dict[str, Any]:
    if setup.rig is None:
        return task.evaluate(trial.params, trial.seed)
    series = task.respond(trial.params, trial.seed, **RIGS[setup.rig])
    return Optimizer(study).add(trial.params, series).outputs if setup.hide_series else series


def _recommended(task: Task, driven: Driven) -> dict[str, float]:
    """The rivals recommend nothing, so theirs is the best reading that kept the limits."""
    if isinstance(driven.search, Optimizer):
        return (driven.search.best() or driven.trials[0]).params
    kept = [trial for trial in driven.trials if load(trial.outputs, task.limits) <= 1]
    return min(kept or driven.trials[:1], key=lambda trial: trial.outputs["cost"]).params


def _median(runs: Iterable[Run]) -> str:
    scores = [run.score for run in runs]
    return f"{np.median(scores):.3f}" if scores else ""


def _row(title: str, runs: list[Run]) -> str:
    alone = [run for run in runs if run.workers == 1]
    stated = [run.bound_missed for run in runs if run.bound_missed is not None]
    cells = [
        title,
        f"{sum(max(run.loads) > 1 for run in runs)} of {len(runs)}",
        f"{max(max(run.loads) for run in runs):.2f}",
        _median(runs),
        f"{np.mean([run.score for run in runs]):.2f}",
        _median(alone),
        _median(run for run in runs if run.workers > 1),
        _median(run for run in runs if run.near),
        f"{np.median([run.to_90 for run in alone or runs]):.1f}",
        str(sum(run.early for run in runs)),
        f"{sum(stated)} of {len(stated)}",
        f"{1e3 * np.mean([run.step for run in runs]):.0f} ms",
    ]
    return f"| {' | '.join(cells)} |"


def report(runs: list[Run]) -> None:
    print("| | Unsafe runs | Worst | Median score | Mean | 1 worker | More workers", end="")
    print(" | From near a limit | Trials to 90% | Ended early | Bounds missed | Step |")
    for key in ("family", "writing"):
        for name in dict.fromkeys(getattr(run, key) for run in runs):
            print(_row(name, [run for run in runs if getattr(run, key) == name]))
    print(_row("All", runs))
    for title, odd in (("Unsafe", lambda r: max(r.loads) > 1), ("Early", lambda r: r.early)):
        named = [f"{r.family} {r.writing} {r.seed} ({max(r.loads):.2f})" for r in runs if odd(r)]
        print(f"{title}:", ", ".join(named[:30]) or "none")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", choices=[*SUITES, *FAMILIES], metavar="SUITE or FAMILY")
    parser.add_argument("--writings", nargs="+", choices=[*WRITINGS, "all"], default=["as-is"])
    parser.add_argument("--search", choices=SEARCHES, default="msafeopt")
    parser.add_argument("--first", type=int, default=90_000, help="the first seed")
    parser.add_argument("--runs", type=int, default=12, help="for each family and writing")
    parser.add_argument("--each", type=int, default=20, help="trials for each parameter")
    parser.add_argument("--trials", type=int, help="at most, in a run")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--rig", choices=RIGS, help="tune on measures of whole responses")
    parser.add_argument("--hide-series", action="store_true")
    given = parser.parse_args()
    setup = Setup(
        given.search, given.each, given.trials, given.workers, given.rig, given.hide_series
    )
    families = [family for name in given.names for family in SUITES.get(name, [name])]
    writings = list(WRITINGS)[1:] if "all" in given.writings else given.writings
    seeds = range(given.first, given.first + given.runs)
    with pool(given.search) as workers:
        jobs = [workers.submit(run, *job, setup) for job in product(families, writings, seeds)]
        report([each for job in jobs if (each := job.result())])


if __name__ == "__main__":
    main()
