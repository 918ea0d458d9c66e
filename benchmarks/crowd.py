"""What a trial costs the coordinator among many workers: `python -m benchmarks.crowd PART`.

Times are processor time for one result and one trial, with the refits. `rate` has the journal in
them too, and sets 0.3.0 and Optuna beside them.
"""

import argparse
import heapq
import logging
import resource
import tempfile
import time
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from itertools import product, takewhile
from pathlib import Path
from typing import Any

import numpy as np
from benchmarks import loops, plants
from benchmarks.runs import drive, pool
from benchmarks.workers import course, results

from msafeopt import Study, Trial
from msafeopt.journal.recorder import Recorder
from msafeopt.study.evaluator import evaluator_spec
from msafeopt_workers import Outcome
from msafeopt_workers.series import split
from msafeopt_workers.simulators import truth

SIZE, CROWD, TRIALS = 8, 64, 640
ROUNDS = 6
"""In trial lengths: how long `sizes` lets a crew work."""
CASES = {
    "series": "From a start, with series",
    "bold": "Bold, with series",
    "cap": "Under a cap, Hartmann-3",
}
OPTUNAS_RESULTS = slice(12, 17)
"""It is timed after these: until ten have come in it draws at random, and then it takes seconds."""
Evaluate = Callable[[Trial], dict[str, Any]]


def _case(case: str, seed: int, trials: int) -> tuple[Study, Evaluate]:
    keys = {"budget": trials, "workers": CROWD, "seed": seed}
    safety = {"simulator": True} if case == "bold" else {"max_violations": trials}
    if case == "cap":
        study = Study.load(Path(__file__).parents[1] / "configs" / "hartmann3.yaml")
        study = study.replace(search={}, safety=safety, **keys)
        simulator = truth(evaluator_spec(study))
        return study, lambda trial: simulator.outputs(trial.params)
    task = loops.loop_task(lambda rng: plants.interacting(rng, SIZE // 2), seed)
    study = task.study(measures=task.measures, safety=safety, **keys)
    return study, lambda trial: task.respond(trial.params, trial.seed)


def _serve(case: str, seed: int, trials: int, seconds: float) -> tuple[float, float, int]:
    """Milliseconds for a trial, the recommendation's objective, and the trials past a limit.

    Trials take about so many `seconds`, on a clock that the coordinator's processor time moves too.
    As in a run, it takes every result that has come in before it chooses a trial.
    """
    logging.disable(logging.WARNING)
    (study, evaluate), rng = _case(case, seed, trials), np.random.default_rng(seed)
    running, now, spent = list[tuple[float, int]](), 0.0, 0.0
    with (
        tempfile.TemporaryDirectory() as folder,
        Recorder(study, Path(folder), background=True) as recorder,
    ):
        recorder.begin(manual=False)
        while True:
            began, trial, idle = time.process_time(), None, False
            if running and running[0][0] <= now:
                ended, before = recorder.trials[heapq.heappop(running)[1]], time.thread_time()
                outputs, series = split(evaluate(ended), (), study.series)
                began += time.thread_time() - before
                recorder.take(ended.id, Outcome(outputs, series=series), sync=False)
            elif len(running) < CROWD and (trial := recorder.ask(sync=False)):
                recorder.sync()
            else:
                idle = True
            cost = time.process_time() - began
            now, spent = now + cost, spent + cost
            if trial:
                heapq.heappush(running, (now + seconds * rng.lognormal(-0.125, 0.5), trial.id))
            elif idle and running:
                now = max(now, running[0][0])
            elif idle:
                break
        best = recorder.optimizer.best()
    unsafe = sum(trial.safe is False for trial in recorder.trials.values())
    return 1e3 * spent / recorder.results, best.outputs[study.objective.output], unsafe


def _serve_by_optuna(case: str, seed: int) -> float:
    """Milliseconds for a trial. It is given the measures, and keeps no journal."""
    study, evaluate = _case(case, seed, OPTUNAS_RESULTS.stop + CROWD)
    steps = drive(study, "optuna", evaluate).steps
    return 1e3 * float(np.mean(steps[OPTUNAS_RESULTS]))


def show_rates(cases: list[str], seed: int, trials: int, seconds: float) -> None:
    """One process at a time, so that each has a core and its cache to itself."""
    print("| Study | Now | 0.3.0 | Times as many | Optuna | Objective | Past a limit |")
    print("|---|---|---|---|---|---|---|")
    for case in cases:
        rows = []
        for search in ("msafeopt", "release"):
            with pool(search, jobs=1) as worker:
                rows.append(worker.submit(_serve, case, seed, trials, seconds).result())
        optuna = "not installed"
        if find_spec("optuna"):
            with pool("optuna", jobs=1) as worker:
                optuna = f"{worker.submit(_serve_by_optuna, case, seed).result():.0f} ms"
        (new, old), objectives, unsafe = zip(*rows, strict=True)
        print(
            f"| {CASES[case]} | {new:.1f} ms | {old:.1f} ms | {old / new:.1f} | {optuna}"
            " | {:.4g}, was {:.4g} | {}, was {} |".format(*objectives, *unsafe),
            flush=True,
        )


def _long_run(kind: str, seed: int) -> str:
    track = course(kind, seed, SIZE)
    driven = drive(track.study(budget=5000, workers=CROWD), "msafeopt", track.evaluate)
    unsafe = sum(track.regret(trial) == np.inf for trial in driven.trials)
    steps, peak = 1e3 * np.array(driven.steps), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return (
        f"{kind}: {steps.mean():.1f} ms, the last {TRIALS} {steps[-TRIALS:].mean():.1f} ms,"
        f" {peak / 1024:.0f} MB, {unsafe} unsafe"
    )


def _sprint(kind: str, size: int, workers: int, seed: int) -> tuple[float, float, int]:
    """On the simulated clock: milliseconds for a trial, the least regret, and the unsafe trials."""
    track, began = course(kind, seed, size), time.process_time()
    ended = takewhile(lambda each: each[0] <= ROUNDS, results(track, seed, workers, 60 * workers))
    regrets = np.array([regret for _, regret in ended])
    cost = 1e3 * (time.process_time() - began) / len(regrets)
    return cost, float(regrets.min()), int(np.isinf(regrets).sum())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["rate", "long", "sizes"])
    parser.add_argument("--seeds", type=int, nargs="+", default=[84_000, 84_007])
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES), help="for rate")
    parser.add_argument("--trials", type=int, default=TRIALS, help="for rate")
    parser.add_argument("--seconds", type=float, default=1.0, help="for rate: a trial's length")
    parser.add_argument("--workers", type=int, nargs="+", default=[4, 16, 64, 256, 1024])
    parser.add_argument(
        "--only", nargs="+", default=["random:3", "random:8", "random:20", "loops:8"]
    )
    options = parser.parse_args()
    seeds = options.seeds
    if options.part == "rate":
        for seed in seeds:
            show_rates(options.cases, seed, options.trials, options.seconds)
        return
    with pool("msafeopt") as workers:
        if options.part == "long":
            print(*workers.map(_long_run, ("random", "loops"), seeds[:1] * 2), sep="\n")
            return
        for problem, crew in product(options.only, options.workers):
            kind, size = problem.split(":")
            runs = np.array(list(workers.map(partial(_sprint, kind, int(size), crew), seeds)))
            (cost, regret, _), unsafe = runs.mean(axis=0), np.count_nonzero(runs[:, 2])
            print(
                f"{problem} on {crew}: {cost:.0f} ms, regret {regret:.2f}, {unsafe} unsafe",
                flush=True,
            )


if __name__ == "__main__":
    main()
