"""What each guard of the certificate is worth: `python -m benchmarks.guards [KIND...]`.

Unsafe trials are too rare to tell. So at several moments of ordinary runs each guard is left out in
turn, and the truth is asked about all that *could* then have been tried: points along rays from
the latest anchors. A guard counts those that only it refuses, and that break a limit. On a rough
rig, one with a gain margin under 1.1 counts too, since the next trial may have another load.
"""

import argparse
import logging
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from itertools import product
from typing import Any
from unittest.mock import patch

import numpy as np
from benchmarks import loops
from benchmarks.rough import HELD_BACK, TUNED_ON, rig_of
from benchmarks.rough.figures import Setup, optimizer_for
from benchmarks.runs import pool
from benchmarks.tasks import Floats

from msafeopt import Optimizer, Trial
from msafeopt.model.length import length_of
from msafeopt.search.planner import Planner
from msafeopt.trial import Params

EVERYWHERE = {
    "The trust region": {"radius_of": lambda known: LENGTHS[-1]},
    "Half of the slack": {"SHARE": 1, "SHARE_MEASURED": 1},
    "The bound's width": {"BETA": 0},
    "The margin for noise": {"NOISE_SDS": 0, "ANCHOR_NOISE_SDS": 0, "KEPT_SLACK": 0},
}
WITH_SERIES = EVERYWHERE | {
    "Ringing": {"RINGING": 10},
    "One gain beside ringing": {"ONE_GAIN": 10},
}
BESIDE = {"Short steps beside ringing": {"BESIDE_RINGING": 10}}
WITHOUT: dict[str, dict[str, dict[str, Any]]] = {
    "series": WITH_SERIES,
    "prior": WITH_SERIES
    | BESIDE
    | {"The simulator's error": {"SIMULATOR_ERROR": 0}, "Short steps aside": {"ASIDE": 10}},
    "loops": BESIDE
    | {
        "The turn of 1 + L": {"MOST_TURN": 10},
        "The loop's distance": {"KEPT_DISTANCE": 0, "KEPT_WHEN_CLOSE": 0},
        "The least bound on L": {"LEAST_SD": 0},
    },
    "numbers": EVERYWHERE
    | {"Kinks": {"KINK": 0}, "Short steps beside a floor": {"BESIDE_A_FLOOR": (1, 1)}},
}
"""By kind of study, and by guard: the values of msafeopt's names that turn it off."""
RAYS, LENGTHS, MOMENTS = 32, np.geomspace(0.05, 1.2, 8), 4
Case = tuple[Optimizer, Callable[[Trial], dict[str, Any]], Callable[[Params], bool]]


def case_of(kind: str, name: str, seed: int) -> Case:
    """The optimiser, its evaluator, and whether a setting is unsafe."""
    if name in loops.SMALL:
        task = loops.SMALL[name](seed)
        measures, run = ({}, task.evaluate) if kind == "numbers" else (task.measures, task.respond)
        study = task.study(seed=seed, budget=8 * len(task.parameters), measures=measures)
        return Optimizer(study), lambda t: run(t.params, t.seed), lambda p: task.load(p) > 1
    rig, rng = rig_of(name), np.random.default_rng(seed)
    setup = Setup(8, None, 1, kind == "loops", scenarios=False, prior=kind == "prior", vary=False)
    return (
        optimizer_for(name, seed, setup),
        lambda trial: rig.logged(rig.truth(trial.params, rng, trial), rng),
        lambda params: (
            rig.load(rig.truth(params, np.random.default_rng(0))) > 1 or rig.shakes(params, 1.1)
        ),
    )


@contextmanager
def replaced(values: dict[str, Any]) -> Iterator[None]:
    """In every module that has imported them."""
    core = ("msafeopt.model", "msafeopt.safety")
    modules = [module for name, module in sys.modules.items() if name.startswith(core)]
    with ExitStack() as stack:
        for name, value in values.items():
            if not (holders := [module for module in modules if hasattr(module, name)]):
                raise NameError(name)
            for module in holders:
                stack.enter_context(patch.object(module, name, value))
        yield


def along_rays(planner: Planner, rng: np.random.Generator) -> Floats:
    """Most rays change only a few gains, as the search's own steps do."""
    known = planner.safe_set().known
    ways = rng.normal(0.3, 1, (RAYS, known.space.size)) ** 3
    steps = np.concatenate(LENGTHS[:, None, None] * ways / length_of(ways)[:, None])
    origins = np.resize(known.anchors[-4:], steps.shape)
    return known.metric.moved(origins, steps).clip(0, 1)


def unsafe_points(kind: str, name: str, seed: int) -> Counter:
    """In one run, by guard. None stands for the whole certificate."""
    logging.disable(logging.WARNING)
    (optimizer, evaluate, is_unsafe), counts = case_of(kind, name, seed), Counter()
    rng, every = np.random.default_rng(seed), optimizer.study.budget // (MOMENTS + 1)
    while (trial := optimizer.ask()) and trial.id <= MOMENTS * every:
        optimizer.tell(trial.id, evaluate(trial))
        if not trial.id or trial.id % every:
            continue
        planner = optimizer._reviewed().lead.planner
        points, space = along_rays(planner, rng), planner.safe_set().known.space
        unsafe = cache(lambda row, at=points, space=space: is_unsafe(space.params(at[row])))
        passed = planner.safe_set().passes(points)
        counts["certified"] += int(passed.sum())
        counts[None] += sum(map(unsafe, np.flatnonzero(passed).tolist()))
        for guard, values in WITHOUT[kind].items():
            planner.forget()
            with replaced(values):
                let_in = planner.safe_set().passes(points) & ~passed
            counts[guard] += sum(map(unsafe, np.flatnonzero(let_in).tolist()))
            counts[guard, "refused"] += int(let_in.sum())
        planner.forget()
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(WITHOUT))
    parser.add_argument("--first", type=int, default=94_998, help="the first seed")
    parser.add_argument("--runs", type=int, default=4, help="for each rig or family")
    parser.add_argument("--jobs", type=int, help="processes; one a core by default")
    given = parser.parse_args()
    seeds = range(given.first, given.first + given.runs)
    print("| Study | Guard | Points that only it refuses | Unsafe | In runs |")
    with pool("msafeopt", given.jobs) as workers:
        for kind in given.kinds:
            names = loops.SMALL if kind in ("series", "numbers") else TUNED_ON + HELD_BACK
            jobs = [workers.submit(unsafe_points, kind, *each) for each in product(names, seeds)]
            runs = [job.result() for job in jobs]
            for guard in (None, *WITHOUT[kind]):
                points = sum(run[guard, "refused"] if guard else run["certified"] for run in runs)
                counts = [run[guard] for run in runs]
                print(
                    f"| {kind} | {guard or 'None: these are certified'} | {points} | {sum(counts)}"
                    f" | {np.count_nonzero(counts)} of {len(runs)} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
