"""Safety and regret under a true cap: `python -m benchmarks.search random | steep | paper`.

Seeds under 90,000 were used in tuning, so figures come from later ones.
"""

import argparse
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from benchmarks.problems import Problem
from benchmarks.runs import SEARCHES, Driven, drive, pool

from msafeopt import Study
from msafeopt.scoring.landscape import Landscape
from msafeopt.study.evaluator import evaluator_spec
from msafeopt_workers import Evaluator, Job
from msafeopt_workers.simulators import truth

CONFIGS = Path(__file__).parent.parent / "configs"


@dataclass(frozen=True)
class Setup:
    search: str = "msafeopt"
    trials: int | None = None
    stay: bool = False
    rule: str = "optimistic"

    @property
    def settings(self) -> dict[str, object]:
        """The study's `search`."""
        return {"rule": self.rule, "elsewhere": not self.stay}


@dataclass(frozen=True)
class Run:
    regret: float
    """The mean over its trials."""
    least: float
    """That of its best safe trial."""
    unsafe: list[bool]
    bound_missed: bool | None
    step: float
    warned: bool


def _scored(driven: Driven, regrets: list[float], unsafe: list[bool], unit: float) -> Run:
    """`unit` is a regret of 1, in the objective's units."""
    left = unit * min(regret for regret, over in zip(regrets, unsafe, strict=True) if not over)
    step, warned = float(np.mean(driven.steps)), bool(driven.search.warnings)
    return Run(
        float(np.mean(regrets)), left / unit, unsafe, driven.bound_missed(left), step, warned
    )


def random_run(size: str, seed: int, setup: Setup, *, steep: bool = False) -> Run:
    problem = Problem(seed, int(size), steep=steep)
    study = problem.study(budget=setup.trials or 60, search=setup.settings)
    driven = drive(study, setup.search, lambda trial: problem.evaluate(trial.params))
    points = np.array([problem.point(trial.params) for trial in driven.trials])
    regrets, unsafe = problem.regret(points).tolist(), (problem.g(points) > 1).tolist()
    return _scored(driven, regrets, unsafe, problem.unit_of_regret)


def paper_run(name: str, seed: int, setup: Setup) -> Run:
    study = Study.load(CONFIGS / f"{name}.yaml").replace(seed=seed, workers=1)
    grid = {} if setup.trials else {"grid": study.search.grid}
    study = study.replace(budget=setup.trials or study.budget, search=grid | setup.settings)
    spec = evaluator_spec(study)
    evaluator, simulator = Evaluator(spec), truth(spec)
    assert simulator is not None
    driven = drive(
        study, setup.search, lambda t: evaluator.run(Job(t.id, t.seed, t.params)).outputs
    )
    truths = [simulator.outputs(trial.params) for trial in driven.trials]
    best, limits = Landscape.of(study).optimum, study.constraints.items()
    regrets = [best - each[study.objective.output] for each in truths]
    unsafe = [any(limit.margin(each[key]) < 0 for key, limit in limits) for each in truths]
    return _scored(driven, regrets, unsafe, 1.0)


def _roughest(size: int, first: int, count: int) -> list[int]:
    return sorted(range(first, first + count), key=lambda seed: -Problem(seed, size).roughness)


def _row(problem: str, runs: list[Run]) -> str:
    unsafe = np.concatenate([run.unsafe for run in runs])
    stated = [run.bound_missed for run in runs if run.bound_missed is not None]
    return (
        f"| {problem} | {np.mean([run.regret for run in runs]):.4f}"
        f" | {sum(run.least <= 0.05 for run in runs)}"
        f" | {sum(any(run.unsafe) for run in runs)} of {len(runs)}"
        f" | {unsafe.sum()} of {len(unsafe):,} | {sum(stated)} of {len(stated)}"
        f" | {1e3 * np.mean([run.step for run in runs]):.0f} ms | {sum(r.warned for r in runs)} |"
    )


SUITES = {
    "random": (random_run, ["2", "3", "4", "5", "6"]),
    "steep": (partial(random_run, steep=True), ["2", "3"]),
    "paper": (paper_run, ["clinical", "branin", "hartmann3", "pendulum"]),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=SUITES)
    parser.add_argument("--only", nargs="+", help="sizes or names of problems")
    parser.add_argument("--search", choices=SEARCHES, default="msafeopt")
    parser.add_argument("--first", type=int, default=92_000, help="the first seed")
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--trials", type=int, help="in a run; the paper's then have no grid")
    parser.add_argument("--among", type=int, help="run the roughest of so many random problems")
    parser.add_argument("--rule", default="optimistic")
    parser.add_argument("--stay", action="store_true", help="set search.elsewhere to false")
    parser.add_argument("--jobs", type=int, help="processes; one a core by default")
    options = parser.parse_args()
    setup = Setup(options.search, options.trials, options.stay, options.rule)
    measure, problems = SUITES[options.suite]
    seeds = list(range(options.first, options.first + options.runs))
    print("| Problem | Mean regret | Within 0.05 | Unsafe runs | Unsafe trials", end="")
    print(" | Bounds missed | Step | Warned |")
    with pool(options.search, options.jobs) as workers:
        for problem in options.only or problems:
            if options.among:
                seeds = _roughest(int(problem), options.first, options.among)[: options.runs]
            jobs = [workers.submit(measure, problem, seed, setup) for seed in seeds]
            runs = [job.result() for job in jobs]
            unsafe = [seed for seed, run in zip(seeds, runs, strict=True) if any(run.unsafe)]
            print(_row(problem, runs), *unsafe, flush=True)


if __name__ == "__main__":
    main()
