"""The bold search, for simulators: `python -m benchmarks.bold gap SUITE`, or `race`.

`gap` scores its recommendation beside Optuna's on the same problems. `race` is that of
`benchmarks.workers`, to what one worker has after 160 trials.
Seeds under 90,000 were used in tuning.
"""

import argparse
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from itertools import product

import numpy as np
from benchmarks import workers
from benchmarks.cache import remembered
from benchmarks.controllers import FAMILIES, SUITES
from benchmarks.runs import drive, pool
from benchmarks.tasks import Task, load
from benchmarks.writings import WRITINGS

from msafeopt import Trial

BOLD = {"safety": {"simulator": True}}
ALONE = 160


def gaps(task: Task, search: str, seed: int, each: int) -> list[float]:
    """By the truth: the gap that the recommendation closes, its load, and the most that any trial
    within the limits closed. Then the seconds for a step."""
    study = task.study(seed=seed, budget=each * len(task.parameters), **BOLD)
    driven = drive(study, search, partial(_evaluate, task))
    trials = [trial for trial in driven.trials if trial.outputs]
    start = task.simulate(task.start)["cost"]

    def closed(trial: Trial) -> tuple[float, float]:
        truth = task.simulate(trial.params)
        return (start - truth["cost"]) / (start - task.best), load(truth, task.limits)

    # Optuna recommends the best reading that kept the limits.
    kept = [trial for trial in trials if load(trial.outputs, task.limits) <= 1]
    best = min(kept or driven.trials[:1], key=lambda trial: trial.outputs["cost"])
    if search == "msafeopt":
        best = driven.search.best() or driven.trials[0]
    most = max(gap for gap, worst in map(closed, trials) if worst <= 1)
    return [*closed(best), most, float(np.mean(driven.steps))]


def _evaluate(task: Task, trial: Trial) -> dict[str, float]:
    """A plant may crash at the end of a range, as with an integral time of 0."""
    try:
        return task.evaluate(trial.params, trial.seed)
    except ZeroDivisionError:
        return {}


def scored(family: str, writing: str, seed: int, search: str, each: int) -> list[float] | None:
    """None if the problem cannot be written in that way. Optuna is slow, so its runs are kept."""
    task = WRITINGS[writing](FAMILIES[family](seed), np.random.default_rng(seed))
    if task is None:
        return None
    run = partial(gaps, task, search, seed, each)
    if search == "msafeopt":
        return run()
    problem = [task.parameters, task.limits, task.simulate(task.start), task.best]
    return remembered(run, [search, version(search), each, problem], np.random.default_rng(seed))


def show_gaps(given: argparse.Namespace, seeds: range) -> None:
    families = [family for name in given.names for family in SUITES.get(name, [name])]
    print("| Problems | Search | Mean gap closed | Least | Truly past a limit", end="")
    print(" | By the best trial that truly keeps them | Step |")
    with pool("msafeopt") as executor:
        for search in given.searches:
            jobs = [
                (job[0], executor.submit(scored, *job, search, given.each))
                for job in product(families, given.writings, seeds)
            ]
            for title in [*families, "All"]:
                rows = [job.result() for family, job in jobs if title in (family, "All")]
                gap, loads, most, step = np.array([row for row in rows if row]).T
                print(
                    f"| {title} | {search} | {gap.mean():.3f} | {gap.min():.3f}"
                    f" | {(loads > 1).sum()} of {len(gap)} | {most.mean():.3f}"
                    f" | {1e3 * step.mean():.0f} ms |",
                    flush=True,
                )


def race(kind: str, seed: int, size: int, crews: list[int], most: int) -> list[tuple[float, ...]]:
    track = workers.course(kind, seed, size)
    bold = replace(track, study=partial(track.study, **BOLD))
    return workers.race_on(bold, seed, ALONE, crews, most)


def show_races(given: argparse.Namespace, seeds: range) -> None:
    print(f"| Problems | Workers | Median gain | Against all {ALONE} | Gains |")
    with pool("msafeopt") as executor:
        for kind in given.names:
            settings = given.size, given.workers, given.trials
            jobs = [executor.submit(race, kind, seed, *settings) for seed in seeds]
            table = np.array([job.result() for job in jobs])
            for at, crew in enumerate(given.workers):
                gains, whole, _ = table[:, at].T
                print(
                    f"| {kind} | {crew} | {np.median(gains):.1f} | {np.median(whole):.1f}"
                    f" | {' '.join(f'{gain:.1f}' for gain in gains)} |",
                    flush=True,
                )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["gap", "race"])
    parser.add_argument(
        "names", nargs="+", help="suites or families; to race, `loops` or `random` too"
    )
    parser.add_argument("--first", type=int, default=92_000, help="the first seed")
    parser.add_argument("--runs", type=int, default=6, help="for each family")
    parser.add_argument("--searches", nargs="+", default=["msafeopt", "optuna"])
    parser.add_argument("--writings", nargs="+", choices=WRITINGS, default=["as-is"])
    parser.add_argument("--each", type=int, default=40, help="trials for each parameter")
    parser.add_argument("--size", type=int, default=8, help="parameters, in a race")
    parser.add_argument("--workers", type=int, nargs="+", default=[16, 64])
    parser.add_argument("--trials", type=int, default=1600, help="at most, in a race")
    given = parser.parse_args()
    show = show_gaps if given.what == "gap" else show_races
    show(given, range(given.first, given.first + given.runs))


if __name__ == "__main__":
    main()
