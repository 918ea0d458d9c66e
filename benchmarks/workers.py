"""What more workers buy, on a simulated clock: `python -m benchmarks.workers`.

Trials take uneven times. The measure is the time until a finished trial is within 5% of the
optimum, where a random safe point is 100% away, as a ratio to one worker on the same problem.
Only the problems on which one worker gets that close count.
"""

import argparse
import heapq
import logging
from collections.abc import Iterator
from unittest.mock import patch

import numpy as np
from benchmarks.problems import Problem

from msafeopt import Optimizer
from msafeopt.trial import Trial

CLOSE = 0.05
BUDGET = 80
MODES = ("asynchronous", "batches", "ignoring running trials")


def _ask(optimizer: Optimizer, mode: str) -> Trial | None:
    if mode != "ignoring running trials":
        return optimizer.ask()
    # The same search, save that its models are not told what is running.
    plan = optimizer._now.planner.plan
    with patch.object(
        optimizer._now.planner, "plan", lambda number, out, permits: plan(number, out[:0], permits)
    ):
        return optimizer.ask()


def _durations(seed: int) -> Iterator[float]:
    rng = np.random.default_rng(seed)
    while True:
        yield float(rng.lognormal(-0.125, 0.5))


def race(seed: int, workers: int, mode: str, budget: int) -> tuple[float, int, int]:
    """The time to get close (inf if the budget ends first), the trials run, and the unsafe ones."""
    problem = Problem(seed, 3, noisy=False)
    optimizer = Optimizer(problem.study(budget=budget, workers=workers))
    running: list[tuple[float, int, Trial]] = []
    now, count, unsafe, durations = 0.0, 0, 0, _durations(seed)
    while True:
        if mode != "batches" or not running:
            while len(running) < workers and (trial := _ask(optimizer, mode)):
                heapq.heappush(running, (now + next(durations), trial.id, trial))
                count += 1
                unsafe += bool(problem.g(problem.point(trial.params)[None])[0] > 1)
        if not running:
            return np.inf, count, unsafe
        now, _, trial = heapq.heappop(running)
        optimizer.tell(trial.id, problem.evaluate(trial.params))
        point = problem.point(trial.params)[None]
        if problem.g(point)[0] <= 1 and problem.regret(point)[0] <= CLOSE:
            return now, count, unsafe


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=30_000, help="the first seed")
    parser.add_argument("--problems", type=int, default=20)
    parser.add_argument("--workers", type=int, nargs="+", default=[4, 16])
    parser.add_argument("--modes", type=int, default=len(MODES), help="1: asynchronous alone")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    seeds = range(options.first, options.first + options.problems)
    alone = {seed: race(seed, 1, MODES[0], BUDGET) for seed in seeds}
    solved = [seed for seed in seeds if alone[seed][0] < np.inf]
    print(
        f"One worker got close on {len(solved)} of {len(seeds)} problems in {BUDGET} trials,",
        end=" ",
    )
    print(f"after a median of {np.median([alone[seed][1] for seed in solved]):.0f}.")
    print(f"It had {sum(run[2] for run in alone.values())} unsafe trials.\n")
    print("| Workers | Way | Median fall in time | Not close in the budget | Unsafe trials |")
    print("|---|---|---|---|---|")
    for workers in options.workers:
        for mode in MODES[: options.modes]:
            runs = [race(seed, workers, mode, BUDGET + 8 * workers) for seed in solved]
            times, counts, unsafe = np.array(runs).T
            fall = np.median([alone[seed][0] for seed in solved] / times)
            print(
                f"| {workers} | {mode} | {fall:.1f} | {np.isinf(times).sum()} |"
                f" {unsafe.sum():.0f} of {counts.sum():.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
