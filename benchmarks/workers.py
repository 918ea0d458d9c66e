"""What more workers buy, on a simulated clock: `python -m benchmarks.workers`.

Trials take uneven times. One worker runs 120 of them, and more workers then race to a safe trial
that is as good as its best, to within 1% of the way from a random safe point, or from the start, to
the optimum. The gain is the time that one worker needed to come that close, over theirs. They have
the time of its 120 trials, and a run that never gets there counts as no gain.
"""

import argparse
import heapq
import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from benchmarks import loops, plants
from benchmarks.controllers import FAMILIES
from benchmarks.problems import Problem
from benchmarks.runs import pool

from msafeopt import Optimizer, Study, Trial

ALONE, CLOSE = 120, 0.01
MOST_ROUNDS = 60
"""Trials for each worker. It bounds the cost of the runs that gain little."""


@dataclass(frozen=True)
class Course:
    study: Callable[..., Study]
    evaluate: Callable[[Trial], dict[str, float]]
    regret: Callable[[Trial], float]
    """By the truth. Infinite for an unsafe trial."""


def course(kind: str, seed: int, size: int) -> Course:
    if kind == "random":
        problem = Problem(seed, size)

        def regret(trial: Trial) -> float:
            point = problem.point(trial.params)[None]
            return float(problem.regret(point)[0]) if problem.g(point)[0] <= 1 else np.inf

        return Course(problem.study, lambda trial: problem.evaluate(trial.params), regret)
    if kind == "loops":
        task = loops.loop_task(lambda rng: plants.interacting(rng, size // 2), seed)
    else:
        task = FAMILIES[kind](seed)
    unit = task.simulate(task.start)["cost"] - task.best if task.start else task.best

    def left(trial: Trial) -> float:
        safe = task.load(trial.params) <= 1
        return (task.simulate(trial.params)["cost"] - task.best) / unit if safe else np.inf

    return Course(
        lambda **keys: task.study(seed=seed, **keys),
        lambda trial: task.evaluate(trial.params, trial.seed),
        left,
    )


def results(course: Course, seed: int, workers: int, budget: int) -> Iterator[tuple[float, float]]:
    """The time and the regret of each result."""
    logging.disable(logging.WARNING)
    optimizer = Optimizer(course.study(budget=budget, workers=workers))
    now, running, rng = 0.0, list[tuple[float, int, Trial]](), np.random.default_rng(seed)
    while True:
        while len(running) < workers and (trial := optimizer.ask()):
            heapq.heappush(running, (now + rng.lognormal(-0.125, 0.5), trial.id, trial))
        if not running:
            return
        now, _, trial = heapq.heappop(running)
        optimizer.tell(trial.id, course.evaluate(trial))
        yield now, course.regret(trial)


def race(kind: str, seed: int, size: int, crews: list[int], most: int) -> list[tuple[float, ...]]:
    return race_on(course(kind, seed, size), seed, ALONE, crews, most)


def race_on(
    track: Course, seed: int, trials: int, crews: list[int], most: int
) -> list[tuple[float, ...]]:
    """For each number of workers: the gain, that against all of one worker's `trials`, and the
    unsafe trials."""
    times, regrets = np.array(list(results(track, seed, 1, trials))).T
    goal, rows = regrets.min() + CLOSE, []
    alone = times[(regrets <= goal).argmax()]
    for workers in crews:
        arrival, unsafe = np.inf, 0
        for now, regret in results(
            track, seed, workers, min(max(MOST_ROUNDS * workers, 2 * trials), most)
        ):
            unsafe += regret == np.inf
            if regret <= goal:
                arrival = now
                break
        rows.append((max(alone / arrival, 1), max(times[-1] / arrival, 1), unsafe))
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=["random", "loops"], help="or a family's name")
    parser.add_argument("--search", choices=["msafeopt", "release"], default="msafeopt")
    parser.add_argument("--size", type=int, default=8, help="parameters")
    parser.add_argument("--first", type=int, default=84_000, help="the first seed")
    parser.add_argument("--problems", type=int, default=12)
    parser.add_argument("--workers", type=int, nargs="+", default=[4, 16])
    parser.add_argument("--trials", type=int, default=8000, help="at most, in a run")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.problems)
    print(
        "| Problems | Workers | Median gain | Against all 120 | Under 1.5 | Unsafe runs | Gains |"
    )
    with pool(options.search) as executor:
        for kind in options.only:
            settings = options.size, options.workers, options.trials
            jobs = [executor.submit(race, kind, seed, *settings) for seed in seeds]
            table = np.array([job.result() for job in jobs])
            for at, workers in enumerate(options.workers):
                gains, whole, unsafe = table[:, at].T
                print(
                    f"| {kind} | {workers} | {np.median(gains):.1f} | {np.median(whole):.1f}"
                    f" | {(gains < 1.5).sum()} of {len(gains)} | {(unsafe > 0).sum()}"
                    f" | {' '.join(f'{gain:.1f}' for gain in gains)} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
