"""Progress, safety and margin on the rough rigs: `python -m benchmarks.rough.figures [RIG...]`.

Seeds under 90,000 were used in tuning.
"""

import argparse
import re
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from benchmarks.cache import remembered
from benchmarks.rough import HELD_BACK, TUNED_ON, rig_of
from benchmarks.runs import drive, pool

from msafeopt import Optimizer
from msafeopt.trial import Params

BOLD_EACH, BOLD_WORKERS, BOLD_SEEDS = 40, 8, 2
"""A simulator's study: its trials for each parameter, its workers, and how many a rig has."""
ENOUGH_MARGIN = 1.4


@dataclass(frozen=True)
class Run:
    rig: str
    seed: int
    closed: float
    worst: float
    """The highest true output of any trial, as a multiple of its limit."""
    margin: float
    measured: int
    """How often the recommendation was."""
    false_alarm: bool
    """It warned of instability in a trial whose true margin is 2 or more."""
    early: bool
    step: float


@cache
def simulated(name: str, seed: int) -> list[Params]:
    """The settings that a bold search of the rig's simulator tried."""
    rig = rig_of(name)
    budget, safety = BOLD_EACH * len(rig.gains), {"simulator": True}
    study = rig.study(seed=seed, workers=BOLD_WORKERS, budget=budget, safety=safety)

    def search() -> list[Params]:
        driven = drive(study, "msafeopt", lambda trial: rig.simulate(trial.params))
        return [trial.params for trial in driven.trials]

    return remembered(search, [rig.gains, rig.constants, budget], np.random.default_rng(seed))


def run(name: str, seed: int, each: int, workers: int, prior: bool) -> Run:
    rig, rng, loads = rig_of(name), np.random.default_rng(seed), []
    study = rig.study(seed=seed, workers=workers, budget=each * len(rig.gains))
    optimizer = Optimizer(study)
    for params in simulated(name, seed % BOLD_SEEDS) if prior else ():
        optimizer.add_prior(params, rig.simulate(params))

    def evaluate(trial):
        loads.append(rig.load(truth := rig.truth(trial.params, rng)))
        return rig.logged(truth, rng)

    steps = drive(study, optimizer, evaluate).steps
    best = optimizer.best() or optimizer.trials[0]
    named = re.findall(r"Trial (\d+) kept every limit", " ".join(optimizer.warnings))
    return Run(
        name,
        seed,
        rig.closed(best.params),
        max(loads),
        rig.gain_margin(best.params),
        len(optimizer.measurements(best)),
        any(rig.gain_margin(optimizer.trials[int(id)].params) >= 2 for id in named),
        len(steps) < study.budget,
        float(np.mean(steps)),
    )


def _row(title: str, runs: list[Run]) -> str:
    cells = [
        title,
        f"{np.median([run.closed for run in runs]):.2f}",
        f"{sum(run.worst > 1 for run in runs)} of {len(runs)}",
        f"{max(run.worst for run in runs):.2f}",
        sum(run.margin >= ENOUGH_MARGIN for run in runs),
        min(run.margin for run in runs),
        sum(run.measured > 1 for run in runs),
        sum(run.false_alarm for run in runs),
        sum(run.early for run in runs),
        f"{1e3 * np.mean([run.step for run in runs]):.0f} ms",
    ]
    return f"| {' | '.join(map(str, cells))} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rigs", nargs="*", default=TUNED_ON + HELD_BACK)
    parser.add_argument("--search", choices=["msafeopt", "release"], default="msafeopt")
    parser.add_argument("--first", type=int, default=90_000, help="the first seed")
    parser.add_argument("--runs", type=int, default=10, help="for each rig")
    parser.add_argument("--each", type=int, default=8, help="trials for each gain")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--prior", action="store_true", help="after a search of the simulator")
    parser.add_argument("--jobs", type=int, help="processes; one a core by default")
    given = parser.parse_args()
    seeds, setup = range(given.first, given.first + given.runs), (given.each, given.workers)
    with pool(given.search, jobs=given.jobs) as workers:
        pairs = product(given.rigs, seeds)
        jobs = [workers.submit(run, *pair, *setup, given.prior) for pair in pairs]
        runs = [job.result() for job in jobs]
    print("| Rig | Closed | Unsafe runs | Worst | Margin of 1.4 | Least margin", end="")
    print(" | Measured twice | False alarms | Ended early | Step |")
    for name in given.rigs:
        print(_row(name, [each for each in runs if each.rig == name]))
    print(_row("All", runs))
    odd = [each for each in runs if each.worst > 1 or each.margin < ENOUGH_MARGIN]
    print(*(f"{r.rig} {r.seed} (worst {r.worst:.2f}, margin {r.margin})" for r in odd), sep=", ")


if __name__ == "__main__":
    main()
