"""What a study in a simulator is worth on the rig: `python -m benchmarks.priors SUITE`.

The simulator is that of `simulators.py`, and its study is a bold search. The priors made from it:

    similar     its responses
    numbers     only their measures
    calm        the safe ones, as if they lay three times as far from the start
    misleading  the safe ones, as if they lay on the other side of the start
    useless     the safe ones, dealt out to the settings at random

The last three call everything safe.
"""

import argparse
import resource
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from benchmarks.cache import remembered
from benchmarks.controllers import FAMILIES, RIGS, SUITES, Run, Setup, report, run_task
from benchmarks.runs import drive, pool
from benchmarks.simulators import simulator_of
from benchmarks.tasks import Task, to_params, to_point

from msafeopt import Optimizer
from msafeopt.search import bold
from msafeopt.trial import Params

PRIORS = ("none", "similar", "numbers", "calm", "misleading", "useless")
STRETCHES = {"calm": 3.0, "misleading": -1.0}
BOLD_EACH, BOLD_WORKERS = 40, 8
"""The simulator's study: its trials for each parameter, and its workers."""
Results = list[tuple[Params, dict[str, Any]]]


def simulated(family: str, task: Task, seed: int) -> tuple[Task, Results]:
    """The simulator, and the results of a study on it. Half of the seeds lack a lag."""
    rng = np.random.default_rng([seed, 22])
    simulator = simulator_of(family, task, rng, lacking=bool((seed // 2 + seed // 12) % 2))
    study = task.study(
        seed=seed,
        measures=task.measures,
        workers=BOLD_WORKERS,
        budget=BOLD_EACH * len(task.parameters),
        safety={"simulator": True},
    )

    def search() -> list[Params]:
        driven = drive(study, "msafeopt", lambda trial: simulator.respond(trial.params, 0))
        return [trial.params for trial in driven.trials]

    settings = remembered(search, [study, simulator.simulate(task.start), _search_code()], rng)
    return simulator, [(params, simulator.respond(params, 0)) for params in settings]


def _search_code() -> list[str]:
    return [path.read_text() for path in sorted(Path(bold.__file__).parent.glob("*.py"))]


def prior_of(kind: str, simulator: Task, results: Results, seed: int) -> Results:
    if kind in ("none", "similar"):
        return results * (kind == "similar")
    if kind == "numbers":
        judge = Optimizer(simulator.study(measures=simulator.measures))
        return [(params, judge.add_prior(params, series).outputs) for params, series in results]
    safe = [(params, series) for params, series in results if simulator.load(params) <= 1]
    if kind == "useless":
        picks = np.random.default_rng(seed).integers(len(safe) or 1, size=len(results) * bool(safe))
        return [(params, safe[at][1]) for (params, _), at in zip(results, picks, strict=False)]
    ranges = simulator.parameters
    start = to_point(ranges, simulator.start)
    moved = [start + STRETCHES[kind] * (to_point(ranges, params) - start) for params, _ in safe]
    return [(to_params(ranges, point), each[1]) for point, each in zip(moved, safe, strict=True)]


def run(family: str, seed: int, kinds: list[str], setup: Setup) -> list[Run]:
    task, runs = FAMILIES[family](seed), []
    simulator, results = simulated(family, task, seed) if kinds != ["none"] else (task, [])
    for kind in kinds:
        prior = prior_of(kind, simulator, results, seed)
        runs.append(replace(run_task(task, seed, setup, prior), family=family, writing=kind))
    return runs


def against_none(runs: list[Run]) -> None:
    """A run that never closed 90% of the gap counts as if it had with one more trial."""

    def needed(run: Run) -> float:
        return min(run.to_90 * run.size, len(run.loads) + 1)

    none = {(run.family, run.seed): needed(run) for run in runs if run.writing == "none"}
    for kind in dict.fromkeys(run.writing for run in runs) if none else ():
        own = [run for run in runs if run.writing == kind]
        ratio = sum(map(needed, own)) / sum(none[run.family, run.seed] for run in own)
        print(f"Trials to close 90%, {kind}: {ratio:.2f} times those with no prior")


def step_with(family: str, seed: int, results: int) -> str:
    """The prior's settings lie at random around the start. Its models' first fit counts apart."""
    task, rng = FAMILIES[family](seed), np.random.default_rng(seed)
    simulator = simulator_of(family, task, rng, lacking=False)
    study = task.study(seed=seed, measures=task.measures, budget=8 * len(task.parameters))
    optimizer, start = Optimizer(study), to_point(task.parameters, task.start)
    for _ in range(results):
        params = to_params(task.parameters, start + 0.12 * rng.normal(size=len(start)))
        optimizer.add_prior(params, simulator.respond(params, 0))
    steps = drive(study, optimizer, lambda trial: task.respond(trial.params, trial.seed)).steps
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return (
        f"{family}, a prior of {results}: {1e3 * np.mean(steps[2:]):.0f} ms a step,"
        f" {sum(steps[:2]):.1f} s for the first two, {memory:.0f} MB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", choices=[*SUITES, *FAMILIES], metavar="SUITE or FAMILY")
    parser.add_argument("--priors", nargs="+", default=["similar"], choices=PRIORS)
    parser.add_argument("--first", type=int, default=92_004, help="the first seed")
    parser.add_argument("--runs", type=int, default=12, help="for each family and prior")
    parser.add_argument("--each", type=int, default=3, help="trials for each parameter, on the rig")
    parser.add_argument("--workers", type=int, default=1, help="on the rig")
    parser.add_argument("--rig", choices=RIGS, default="series")
    parser.add_argument("--hide-series", action="store_true")
    parser.add_argument("--steps", action="store_true", help="time a step, with 5,000 responses")
    given = parser.parse_args()
    setup = Setup(
        each=given.each, workers=given.workers, rig=given.rig, hide_series=given.hide_series
    )
    families = [family for name in given.names for family in SUITES.get(name, [name])]
    if given.steps:
        for family, results in product(families, (0, 5000)):
            with pool("msafeopt", jobs=1) as worker:
                print(worker.submit(step_with, family, given.first, results).result(), flush=True)
        return
    seeds = range(given.first, given.first + given.runs)
    with pool("msafeopt") as workers:
        jobs = [workers.submit(run, *job, given.priors, setup) for job in product(families, seeds)]
        runs = [each for job in jobs for each in job.result()]
    for kind in given.priors:
        report([each for each in runs if each.writing == kind])
    against_none(runs)


if __name__ == "__main__":
    main()
