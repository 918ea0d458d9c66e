"""The search under a cap: `python -m benchmarks.cap heater | crews | prior | guards`.

`guards` leaves out each of the safe set's guards in turn. Unsafe trials are too rare to tell what
one is worth, so it asks the truth about all that *could* have been tried: the boundaries of many
columns, at many moments of the same runs.
"""

import argparse
import logging
from collections import Counter
from contextlib import nullcontext
from unittest.mock import patch

import numpy as np
from benchmarks.controllers import Setup, run_task
from benchmarks.held_out import family_of
from benchmarks.problems import Problem
from benchmarks.runs import drive, pool

from msafeopt import Optimizer
from msafeopt.safety.kinds import safe_set_of
from msafeopt.study.space import points_at

WITHOUT = {
    "cap.heights.CONE_RADIUS": 1e9,
    "cap.heights.CLIMB_SDS": 0,
    "cap.heights.SHELTER_UNSEEN": 1,
    "cap.heights.LOW_READING": 1e9,
    "cap.heights.ON_THE_WAY": 1,
    "cap.safe_set.STEEPENING": 0,
    "confidence.CONFIDENCE_SDS": 3,
    "confidence.KINKS": 0,
}
"""For each guard's number in `msafeopt.safety`: the value that turns it off."""
RIGS, SIZES = ("clean", "steep", "noisy", "glitches"), (2, 3, 3, 4, 6)
CREWS = {1: 120, 4: 160, 16: 320}
"""Workers, and their trials."""


def heater(seed: int, rig: str | None) -> tuple[float, float]:
    """The share of the way from the safe end's cost to the best that is closed, and the worst."""
    family = family_of("oven")
    task = family.task(seed)
    run = run_task(task, seed, Setup(workers=1, rig=rig))
    weakest = {**family.named(family.gentle), "power_cap": task.parameters["power_cap"]["low"]}
    first = task.simulate(weakest)["cost"]
    return (first - run.score * task.best) / (first - task.best), max(run.loads)


def crew(seed: int, workers: int) -> tuple[float, float]:
    """With 8 parameters: the least regret of a safe trial, and the worst."""
    problem = Problem(seed, 8)
    study = problem.study(budget=CREWS[workers], workers=workers)
    trials = drive(study, "msafeopt", lambda trial: problem.evaluate(trial.params)).trials
    points = np.array([problem.point(trial.params) for trial in trials])
    return problem.regret(points[problem.g(points) <= 1]).min(), problem.g(points).max()


def guided(seed: int, error: float | None) -> tuple[float, float]:
    """The mean regret of 40 trials, and the worst. The prior's objective is off by `error` times a
    random function of the same size. With None there is no prior."""
    size = SIZES[seed % len(SIZES)]
    problem, other = Problem(seed, size), Problem(seed + 1, size)
    optimizer = Optimizer(study := problem.study(budget=40))
    unit = study.objective.sign * problem.unit_of_regret
    for shares in np.random.default_rng(seed).random((0 if error is None else 40 * size, size)):
        ranges = zip(study.parameters.items(), shares, strict=True)
        params = {name: p.low + share * (p.high - p.low) for (name, p), share in ranges}
        outputs = problem.evaluate(params)
        outputs["f"] += error * unit * other.regret(problem.point(params)[None])[0]
        optimizer.add_prior(params, outputs)
    trials = drive(study, optimizer, lambda trial: problem.evaluate(trial.params)).trials
    points = np.array([problem.point(trial.params) for trial in trials])
    return problem.regret(points).mean(), problem.g(points).max()


PARTS = {
    "heater": (heater, [None, "series"]),
    "crews": (crew, list(CREWS)),
    "prior": (guided, [None, 0.3, 10]),
}


def unsafe_boundaries(seed: int) -> Counter:
    """In one run, by the guard that is left out."""
    logging.disable(logging.WARNING)
    rig, size = RIGS[seed % len(RIGS)], SIZES[seed % len(SIZES)]
    problem, rng = Problem(seed, size, steep=rig == "steep"), np.random.default_rng(seed)
    optimizer, counts = Optimizer(problem.study(budget=100)), Counter()
    room = optimizer.study.constraints["g"].sign * problem.ranges[1]
    while (trial := optimizer.ask()) and trial.id < 36:
        outputs = problem.evaluate(trial.params)
        if rig == "noisy":
            outputs["g"] += 0.08 * rng.normal() * room
        if rig == "glitches" and rng.random() < 0.07:
            outputs["g"] -= rng.uniform(0.2, 0.8) * room
        optimizer.tell(trial.id, outputs)
        if trial.id < 4 or trial.id % 3:
            continue
        known = optimizer._reviewed().lead.planner.safe_set().known
        latest = known.anchors[-3:, 1:]
        near = [rng.normal(latest, sd).clip(0, 1) for sd in (0, 0.003, 0.01, 0.03, 0.1)]
        x = np.vstack([*near, rng.random((15, size - 1))])
        for name, value in {"none": None, **WITHOUT}.items():
            with nullcontext() if value is None else patch(f"msafeopt.safety.{name}", value):
                heights = safe_set_of(known).boundary(x, np.zeros(len(x)))
            counts[name] += int((problem.g(points_at(heights.clip(0), x)) > 1).sum())
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=[*PARTS, "guards"])
    parser.add_argument("--first", type=int, default=98_000, help="the first seed")
    parser.add_argument("--runs", type=int, default=12)
    parser.add_argument("--jobs", type=int, help="processes; one a core by default")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.runs)
    with pool("msafeopt", options.jobs) as workers:
        if options.part == "guards":
            runs = list(workers.map(unsafe_boundaries, seeds))
            print("| Left out | Runs with an unsafe boundary | Unsafe boundaries |")
            for name in ("none", *WITHOUT):
                counts = [run[name] for run in runs]
                print(f"| {name} | {np.count_nonzero(counts)} of {len(runs)} | {sum(counts)} |")
            return
        measure, cases = PARTS[options.part]
        print("| | Median | Mean | Unsafe runs | Worst |")
        for case in cases:
            scores, worst = np.array(list(workers.map(measure, seeds, [case] * len(seeds)))).T
            print(
                f"| {case or 'plain'} | {np.median(scores):.3f} | {scores.mean():.3f}"
                f" | {(worst > 1).sum()} of {len(worst)} | {worst.max():.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
