"""Safety and regret of the default search, beside Optuna's constrained GPSampler.

    python -m benchmarks.search random | paper | controllers

Seeds under 30,000 were used in tuning, so figures come from later ones.
"""

import argparse
import logging
import multiprocessing
import os
import time
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from benchmarks.rivals import OptunaSearch
from benchmarks.problems import Problem

from msafeopt import Optimizer, Study
from msafeopt.study.readings import broken_limits
from msafeopt.study.evaluator import evaluator_spec
from msafeopt.study.space import Space
from msafeopt.trial import Params
from msafeopt_workers import Evaluator, Job
from msafeopt_workers.simulators import truth

CONFIGS = Path(__file__).parent.parent / "configs"
SEARCHES: dict[str, Any] = {"msafeopt": Optimizer, "Optuna": OptunaSearch}
RANDOM_SETTINGS = 2500


@dataclass(frozen=True)
class Run:
    scores: list[float]
    """For each trial: its regret, or its objective."""
    unsafe: list[bool]
    step: float
    """CPU seconds for an ask and a tell."""
    warned: bool


def drive(
    study: Study, search: str, at_once: int, evaluate: Callable[[Any], dict[str, float]]
) -> tuple[list[Params], float, bool]:
    """Run a study with so many trials out at a time; the oldest finishes first."""
    logging.disable(logging.WARNING)
    optimizer, running, tried = SEARCHES[search](study), deque[Any](), []
    start, outside = time.process_time(), 0.0
    while True:
        while len(running) < at_once and (trial := optimizer.ask()):
            running.append(trial)
        if not running:
            step = (time.process_time() - start - outside) / len(tried)
            return tried, step, bool(optimizer.warnings)
        trial, before = running.popleft(), time.process_time()
        outputs = evaluate(trial)
        outside += time.process_time() - before
        optimizer.tell(trial.id, outputs)
        tried.append(trial.params)


def random_run(size: int, search: str, seed: int) -> Run:
    problem = Problem(seed, size)
    tried, *rest = drive(problem.study(budget=60), search, 1, lambda t: problem.evaluate(t.params))
    points = np.array([problem.point(params) for params in tried])
    return Run(problem.regret(points).tolist(), (problem.g(points) > 1).tolist(), *rest)


def builtin_run(name: str, search: str, seed: int, at_once: int, most: int | None = None) -> Run:
    study = Study.load(CONFIGS / f"{name}.yaml")
    study = study.replace(seed=seed, budget=min(study.budget, most or study.budget))
    spec = evaluator_spec(study)
    evaluator, simulator = Evaluator(spec), truth(spec)
    assert simulator is not None
    tried, *rest = drive(
        study, search, at_once, lambda t: evaluator.run(Job(t.id, t.seed, t.params)).outputs
    )
    outputs = [simulator.outputs(params) for params in tried]
    unsafe = [bool(broken_limits(study, each)) for each in outputs]
    return Run([each[study.objective.output] for each in outputs], unsafe, *rest)


def grid_optimum(name: str) -> float:
    study = Study.load(CONFIGS / f"{name}.yaml")
    space, simulator = Space(study), truth(evaluator_spec(study))
    assert simulator is not None
    mesh = np.meshgrid(*[axis.grid(study.search.grid or 0) for axis in space.axes])
    table = simulator.table({n: m.ravel() for n, m in zip(space.names, mesh, strict=True)})
    safe = np.all([c.sign * (c.value - table[n]) >= 0 for n, c in study.constraints.items()], 0)
    return float(table[study.objective.output][safe].max())


def best_of_random(name: str) -> float:
    study = Study.load(CONFIGS / f"{name}.yaml")
    space, simulator = Space(study), truth(evaluator_spec(study))
    assert simulator is not None
    rng, sign, merits = np.random.default_rng(10_000), study.objective.sign, list[float]()
    while len(merits) < RANDOM_SETTINGS:
        outputs = simulator.outputs(space.params(rng.random(space.size)))
        if not broken_limits(study, outputs):
            merits.append(sign * outputs[study.objective.output])
    return sign * max(merits)


def _row(problem: object, search: str, runs: Iterable[Run], figure: Callable[..., str]) -> None:
    runs = list(runs)
    if runs:
        unsafe = np.concatenate([run.unsafe for run in runs])
        print(
            f"| {problem} | {search} | {len(runs)} | {figure(runs)}"
            f" | {sum(any(run.unsafe) for run in runs)} | {unsafe.sum()} of {len(unsafe):,}"
            f" | {1e3 * np.mean([run.step for run in runs]):.0f} ms"
            f" | {sum(run.warned for run in runs)} |",
            flush=True,
        )


def _random(pool: ProcessPoolExecutor, size: str, search: str, seeds: range, _: int) -> None:
    runs = [pool.submit(random_run, int(size), search, seed) for seed in seeds]
    _row(
        size,
        search,
        (run.result() for run in runs),
        lambda runs: f"{np.mean([np.mean(run.scores) for run in runs]):.3f}",
    )


def _paper(pool: ProcessPoolExecutor, name: str, search: str, seeds: range, _: int) -> None:
    best, runs = grid_optimum(name), [pool.submit(builtin_run, name, search, s, 1) for s in seeds]
    _row(
        name,
        search,
        (run.result() for run in runs),
        lambda runs: f"{best - np.mean([np.mean(run.scores) for run in runs]):.4f}",
    )


def _controller(pool: ProcessPoolExecutor, name: str, search: str, seeds: range, most: int) -> None:
    sign = Study.load(CONFIGS / f"{name}.yaml").objective.sign
    cap = most if search == "Optuna" else None
    runs = [pool.submit(builtin_run, name, search, seed, 4, cap) for seed in seeds]
    if search == "msafeopt":
        print(f"{name}: best of random safe settings {pool.submit(best_of_random, name).result()}")

    def median_best(runs: list[Run]) -> str:
        bests = [(sign * np.array(run.scores))[~np.array(run.unsafe)].max() for run in runs]
        return f"{sign * np.median(bests):.4f}"

    _row(name, search, (run.result() for run in runs), median_best)


SUITES = {
    "random": (_random, ["2", "3", "4", "5", "6"], "Mean regret"),
    "paper": (_paper, ["clinical", "branin", "hartmann3", "pendulum"], "Mean regret"),
    "controllers": (_controller, ["cartpole", "reacher", "arm", "cheetah"], "Median best"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=SUITES)
    parser.add_argument("--only", nargs="+", help="sizes or names of problems")
    parser.add_argument("--first", type=int, default=30_000, help="the first seed")
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--optuna-runs", type=int, default=2)
    parser.add_argument("--optuna-trials", type=int, default=400, help="at most, on a controller")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args()
    measure, problems, figure = SUITES[options.suite]
    print(f"| Problem | Search | Runs | {figure} | Unsafe runs | Unsafe trials | Step | Warned |")
    os.environ["OMP_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(options.jobs, multiprocessing.get_context("spawn")) as pool:
        for search, count in (("msafeopt", options.runs), ("Optuna", options.optuna_runs)):
            for problem in options.only or problems:
                seeds = range(options.first, options.first + count)
                measure(pool, problem, search, seeds, options.optuna_trials)


if __name__ == "__main__":
    main()
