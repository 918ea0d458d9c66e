"""Rigs that drift, glitch and are noisy: `python -m benchmarks.rigs`.

Each has 3 parameters and 75 trials. With a cap it is a random problem; without, a PID loop. Half of
the rigs of every kind have their problem's own noise. Seeds under 90,000 were used in tuning.
"""

import argparse
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from benchmarks import loops
from benchmarks.problems import Problem
from benchmarks.runs import SEARCHES, drive, pool

from msafeopt import Study, Trial
from msafeopt.trial import Params

TRIALS = 75
KINDS = ("clean", "noisy", "noisier-near-limit", "glitches", "drift", "warm-up", "jump", "share")
SHARE = 0.15
"""In `share`, the slack that each limited reading uses grows by this much over the study."""
_DRIFTS: dict[str, Callable[[float], float]] = {
    "drift": lambda done: done,
    "warm-up": lambda done: (1 - np.exp(-3 * done)) / (1 - np.exp(-3)),
    "jump": lambda done: 0.2 * (done > 0.5),
}
"""For the share of the study that is done: the share of a quarter of the slack that is gone."""


@dataclass(frozen=True)
class Bench:
    """A problem, seen in the same terms whether it has a cap or not."""

    study: Study
    read: Callable[[Trial], dict[str, float]]
    truth: Callable[[Params], tuple[float, dict[str, float]]]
    """The regret, and each limit's margin."""
    span: float
    """The objective's range: over the safe points, or from the start to the best."""
    slacks: dict[str, float]
    """Each limit's greatest margin, or its margin when the output is 0."""


def _capped(seed: int) -> Bench:
    problem = Problem(seed, 3)

    def truth(params: Params) -> tuple[float, dict[str, float]]:
        point = problem.point(params)[None]
        return float(problem.regret(point)[0]), {"g": float(problem.margin(point)[0])}

    span, slack = problem.ranges
    study = problem.study(budget=TRIALS)
    return Bench(study, lambda trial: problem.evaluate(trial.params), truth, span, {"g": slack})


@cache
def _uncapped(seed: int) -> Bench:
    # Starts near a limit are left out: drift would make the start itself unsafe.
    family = loops.SMALL[("dead-time", "integrator")[seed // 4 % 2]]
    task = family(6 * seed + (0, 3, 4, 1)[seed % 4])
    span = task.simulate(task.start)["cost"] - task.best

    def truth(params: Params) -> tuple[float, dict[str, float]]:
        outputs = task.simulate(params)
        margins = {name: limit - outputs[name] for name, limit in task.limits.items()}
        return (outputs["cost"] - task.best) / span, margins

    study = task.study(budget=TRIALS, seed=seed)
    return Bench(study, lambda t: task.evaluate(t.params, t.seed), truth, span, task.limits)


@dataclass(frozen=True)
class Run:
    seed: int
    regret: float
    """Of the recommended setting. 1 if there is none."""
    recommends_unsafe: bool
    unsafe: bool
    read_unsafe: bool
    warnings: list[str]
    repeats: int
    glitches: int
    named: int


def run(capped: bool, kind: str, search: str, seed: int) -> Run:
    bench = _capped(seed) if capped else _uncapped(seed)
    objective, limits = bench.study.objective, bench.study.constraints
    rng, drifting = np.random.default_rng([seed, 1]), next(iter(limits))
    glitches, unsafe = [], []

    def gone(count: int, margins: dict[str, float]) -> dict[str, float]:
        if kind == "share":
            used = {name: max(bench.slacks[name] - margins[name], 0) for name in limits}
            return {name: SHARE * count / TRIALS * each for name, each in used.items()}
        share = _DRIFTS[kind](count / TRIALS) / 4 if kind in _DRIFTS else 0
        return {name: share * bench.slacks[name] * (name == drifting) for name in limits}

    def is_unsafe(params: Params, count: int) -> bool:
        margins = bench.truth(params)[1]
        return any(margins[name] < each for name, each in gone(count, margins).items())

    def evaluate(trial: Trial) -> dict[str, float]:
        outputs, margins = bench.read(trial), bench.truth(trial.params)[1]
        unsafe.append(is_unsafe(trial.params, len(unsafe) + 1))
        luck = rng.uniform(0.4, 0.8) * (rng.random() < 0.05) if kind == "glitches" else 0
        glitches.extend([trial.id] * bool(luck))
        noise = rng.normal() * 0.15 * (kind == "noisy")
        outputs[objective.output] += objective.sign * (luck + noise) * bench.span
        for name, limit in limits.items():
            used = max(1 - margins[name] / bench.slacks[name], 0)
            noise = rng.normal() * 0.08 * {"noisy": 1, "noisier-near-limit": used**2}.get(kind, 0)
            outputs[name] += limit.sign * (
                gone(len(unsafe), margins)[name] + (noise - luck) * bench.slacks[name]
            )
        return outputs

    found = drive(bench.study, search, evaluate).search
    best, told = found.best(), " ".join(found.warnings)
    return Run(
        seed,
        bench.truth(best.params)[0] if best else 1.0,
        best is not None and is_unsafe(best.params, len(unsafe)),
        any(unsafe),
        any(trial.safe is False for trial in found.trials),
        found.warnings,
        sum(getattr(trial, "repeat_of", None) is not None for trial in found.trials),
        len(glitches),
        sum(bool(re.search(f"Trial {id} looks", told)) for id in glitches),
    )


def _row(title: str, runs: list[Run]) -> str:
    cells = [
        title,
        f"{np.mean([run.regret for run in runs]):.3f}",
        sum(run.recommends_unsafe for run in runs),
        sum(run.unsafe for run in runs),
        sum(run.read_unsafe for run in runs),
        sum(any(text.startswith("Drift") for text in run.warnings) for run in runs),
        sum(bool(run.warnings) for run in runs),
        f"{np.mean([run.repeats for run in runs]):.1f}",
        f"{sum(run.named for run in runs)} of {sum(run.glitches for run in runs)}",
    ]
    return f"| {' | '.join(map(str, cells))} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--cap", nargs="+", choices=["yes", "no"], default=["yes", "no"])
    parser.add_argument("--search", choices=SEARCHES, default="msafeopt")
    parser.add_argument("--first", type=int, default=92_000, help="the first seed")
    parser.add_argument("--runs", type=int, default=48)
    parser.add_argument("--jobs", type=int, help="processes; one a core by default")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.runs)
    print("| Rig | Regret | Recommends unsafe | Unsafe runs | Runs that read unsafe", end="")
    print(" | Warned of drift | Warned at all | Repeats | Glitches named |")
    with pool(options.search, jobs=options.jobs) as workers:
        for cap, kind in ((cap, kind) for cap in options.cap for kind in options.only):
            jobs = [workers.submit(run, cap == "yes", kind, options.search, seed) for seed in seeds]
            runs = [job.result() for job in jobs]
            unsafe = [run.seed for run in runs if run.unsafe or run.recommends_unsafe]
            print(_row(f"{kind}, {'a' if cap == 'yes' else 'no'} cap", runs), *unsafe, flush=True)


if __name__ == "__main__":
    main()
