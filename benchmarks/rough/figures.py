"""Progress, safety and margin on the rough rigs: `python -m benchmarks.rough.figures [RIG...]`.

Seeds under 90,000 were used in tuning.
"""

import argparse
import re
from dataclasses import asdict, dataclass, fields
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from benchmarks.cache import remembered
from benchmarks.rough import HELD_BACK, TUNED_ON, Rig, rig_of
from benchmarks.rough.rig import CASES
from benchmarks.runs import drive, pool

from msafeopt import Optimizer, Study, Trial
from msafeopt.optimizer.guides import guides

BOLD_WORKERS = 8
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
    excited: int
    poor: int
    """Of those, how many could not measure their loops."""
    changes: int
    """Of scenario."""


@dataclass(frozen=True)
class Setup:
    each: int
    """Trials for each gain, unless there is a `budget`."""
    budget: int | None
    workers: int
    loops: bool
    scenarios: bool
    prior: bool
    """After a bold search of the simulator, with its guessed constants."""
    vary: bool
    """The same, over a range of each."""
    simulated: int | None = None
    """The most runs of the simulator, as where it is slow."""

    def study(self, rig: Rig, seed: int) -> Study:
        budget, scenarios = (
            self.budget or self.each * len(rig.gains),
            CASES if self.scenarios else {},
        )
        keys = {"budget": budget, "workers": self.workers, "scenarios": scenarios}
        if self.prior or self.vary:
            keys["simulator"] = {"workers": BOLD_WORKERS, "budget": self.simulated}
        return rig.study(loops=self.loops, vary=self.vary, seed=seed, **keys)


@cache
def simulated(name: str, setup: Setup, seed: int) -> list[dict[str, Any]]:
    """The results that guide the rig's study. A thousand seeds share one simulated search."""
    rig, study = rig_of(name), setup.study(rig_of(name), seed).for_simulator()

    def search() -> list[dict[str, Any]]:
        bold = drive(study, "msafeopt", lambda trial: rig.simulate(trial.params, trial)).search
        return [asdict(guide) for guide in guides(study, bold.trials)]

    return remembered(search, [name, study.model_dump()], np.random.default_rng(seed))


def optimizer_for(name: str, seed: int, setup: Setup) -> Optimizer:
    rig = rig_of(name)
    optimizer = Optimizer(setup.study(rig, seed), fed=True)
    for stored in simulated(name, setup, seed // 1000) if setup.prior or setup.vary else ():
        guide = Trial(**stored)
        outputs = rig.simulate(guide.params, guide)
        optimizer.add_prior(guide.params, outputs, guide.context, source=guide)
    return optimizer


def run(name: str, seed: int, setup: Setup) -> Run:
    rig, rng, loads = rig_of(name), np.random.default_rng(seed), []
    study = (optimizer := optimizer_for(name, seed, setup)).study

    def evaluate(trial):
        loads.append(rig.load(truth := rig.truth(trial.params, rng, trial)))
        return rig.logged(truth, rng)

    steps, trials = drive(study, optimizer, evaluate).steps, optimizer.trials
    best, cases = optimizer.best() or trials[0], [*study.scenarios.values()] or [{}]
    named = re.findall(r"Trial (\d+) kept every limit", " ".join(optimizer.warnings))
    return Run(
        name,
        seed,
        rig.closed(best.params, cases),
        max(*loads, rig.mean_score(best.params, cases)[1]),
        rig.gain_margin(best.params, cases),
        sum(trial.params == best.params and trial.state == "completed" for trial in trials),
        any(rig.gain_margin(trials[int(id)].params, cases) >= 2 for id in named),
        len(steps) < study.budget,
        float(np.mean(steps)),
        sum(trial.excited for trial in trials),
        sum(trial.excited and trial.safe is None for trial in trials),
        sum(one.scenario != other.scenario for one, other in pairwise(trials)),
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
        f"{sum(run.poor for run in runs)} of {sum(run.excited for run in runs)}",
        f"{np.median([run.changes for run in runs]):.0f}",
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
    parser.add_argument("--vary", action="store_true", help="the same, over ranges of constants")
    parser.add_argument("--simulated", type=int, help="the most runs of the simulator")
    parser.add_argument("--loops", action="store_true", help="measure the loops")
    parser.add_argument("--scenarios", action="store_true", help="for all of the cases")
    parser.add_argument("--budget", type=int, help="in place of --each")
    parser.add_argument("--jobs", type=int, help="processes; one a core by default")
    given = parser.parse_args()
    seeds = range(given.first, given.first + given.runs)
    setup = Setup(**{field.name: getattr(given, field.name) for field in fields(Setup)})
    with pool(given.search, jobs=given.jobs) as workers:
        pairs = ((name, seed) for seed in seeds for name in given.rigs)
        jobs = [workers.submit(run, *pair, setup) for pair in pairs]
        runs = [job.result() for job in jobs]
    print("| Rig | Closed | Unsafe runs | Worst | Margin of 1.4 | Least margin", end="")
    print(" | Measured twice | False alarms | Ended early | Step | Poor | Changes |")
    for name in given.rigs:
        print(_row(name, [each for each in runs if each.rig == name]))
    print(_row("All", runs))
    odd = [each for each in runs if each.worst > 1 or each.margin < ENOUGH_MARGIN]
    print(*(f"{r.rig} {r.seed} (worst {r.worst:.2f}, margin {r.margin})" for r in odd), sep=", ")


if __name__ == "__main__":
    main()
