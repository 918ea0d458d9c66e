"""What a trial costs the coordinator among many workers: `python -m benchmarks.crowd PART`.

Times are processor time for one ask and tell, refits included.
"""

import argparse
import resource
import time
from collections import deque
from functools import partial
from itertools import product, takewhile

import numpy as np
from benchmarks.runs import drive, pool
from benchmarks.workers import course, results

from msafeopt import Trial

SIZE, CROWD, TRIALS = 8, 64, 640
ROUNDS = 6
"""In trial lengths: how long `sizes` lets a crew work."""


def _cost(kind: str, seed: int, search: str, trials: int) -> tuple[float, float, float, int]:
    """Milliseconds over all trials and over the last 640, the peak MB, and the unsafe trials."""
    track = course(kind, seed, SIZE)
    study = track.study(budget=trials, workers=CROWD)
    driven = drive(study, search, track.evaluate)
    unsafe = sum(track.regret(trial) == np.inf for trial in driven.trials)
    steps, peak = 1e3 * np.array(driven.steps), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return float(steps.mean()), float(steps[-TRIALS:].mean()), peak / 1024, unsafe


def _sprint(kind: str, size: int, workers: int, seed: int) -> tuple[float, float, int]:
    """On the simulated clock: milliseconds for a trial, the least regret, and the unsafe trials."""
    track, began = course(kind, seed, size), time.process_time()
    ended = takewhile(lambda each: each[0] <= ROUNDS, results(track, seed, workers, 60 * workers))
    regrets = np.array([regret for _, regret in ended])
    cost = 1e3 * (time.process_time() - began) / len(regrets)
    return cost, float(regrets.min()), int(np.isinf(regrets).sum())


def _tune_with_optuna(seed: int) -> float:
    """Ray Tune's searcher, driven as Tune drives it, without the actors.

    Only the second hundred trials are timed: most of the first are drawn at random.
    """
    import optuna
    from ray import tune
    from ray.tune.search.optuna import OptunaSearch

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    track = course("random", seed, SIZE)
    study, running = track.study(), deque[Trial]()
    space = {name: tune.uniform(p.low, p.high) for name, p in study.parameters.items()}
    mode = "max" if study.objective.maximize else "min"
    search = OptunaSearch(space, "f", mode, sampler=optuna.samplers.GPSampler(seed=seed))
    clock = []
    for id in range(200):
        clock.append(time.process_time())
        if id >= CROWD:
            trial = running.popleft()
            search.on_trial_complete(str(trial.id), track.evaluate(trial))
        running.append(Trial(id, search.suggest(str(id))))
    return 1e3 * (time.process_time() - clock[100]) / 100


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["release", "long", "optuna", "sizes"])
    parser.add_argument("--seeds", type=int, nargs="+", default=[84_000, 84_007])
    parser.add_argument("--workers", type=int, nargs="+", default=[4, 16, 64, 256, 1024])
    parser.add_argument(
        "--only", nargs="+", default=["random:3", "random:8", "random:20", "loops:8"]
    )
    options = parser.parse_args()
    seeds = options.seeds
    if options.part == "release":
        for search, kind in (
            ("release", "random"),
            ("msafeopt", "random"),
            ("msafeopt", "loops"),
        ):
            with pool(search) as workers:
                jobs = [workers.submit(_cost, kind, s, search, TRIALS) for s in seeds]
                print(
                    search,
                    kind,
                    [f"{j.result()[0]:.1f} ms, {j.result()[3]} unsafe" for j in jobs],
                    flush=True,
                )
        return
    with pool("msafeopt") as workers:
        if options.part == "long":
            for kind, job in [
                (k, workers.submit(_cost, k, seeds[0], "msafeopt", 5000))
                for k in ("random", "loops")
            ]:
                print(
                    "{}: {:.1f} ms, the last 640 {:.1f} ms, {:.0f} MB, {} unsafe".format(
                        kind, *job.result()
                    )
                )
        elif options.part == "optuna":
            print(f"{workers.submit(_tune_with_optuna, seeds[0]).result():.0f} ms")
        else:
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
