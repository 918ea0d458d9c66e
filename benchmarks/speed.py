"""The time and memory of one ask and tell, refits included: `python -m benchmarks.speed PART`."""

import argparse
import logging
import multiprocessing
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from benchmarks.runs import pool
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern
from threadpoolctl import threadpool_limits

from msafeopt import Optimizer, Study
from msafeopt.study.evaluator import evaluator_spec
from msafeopt.study.space import Space
from msafeopt.trial import Params
from msafeopt_workers.simulators import truth

CONFIGS = Path(__file__).parent.parent / "configs"


def _load(name: str, budget: int, search: dict[str, object]) -> Study:
    return Study.load(CONFIGS / f"{name}.yaml").replace(budget=budget, search=search)


def _run(study: Study) -> tuple[Optimizer, list[float], list[float]]:
    """Each step's CPU seconds, and the process's peak memory after it, in MB."""
    logging.disable(logging.WARNING)
    optimizer, simulator = Optimizer(study), truth(evaluator_spec(study))
    assert simulator is not None
    seconds, peaks = [], []
    while True:
        start = time.process_time()
        if (trial := optimizer.ask()) is None:
            return optimizer, seconds, peaks
        asked = time.process_time() - start
        outputs = simulator.outputs(trial.params)
        start = time.process_time()
        optimizer.tell(trial.id, outputs)
        seconds.append(asked + time.process_time() - start)
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)


def against_scikit_learn() -> float:
    """How many times cheaper a step on the paper's grid is than refitting and predicting there.

    The median of five runs, since a shared machine's speed changes from second to second.
    """
    return float(np.median([_ratio() for _ in range(5)]))


def _ratio() -> float:
    study = _load("clinical", 100, {"rule": "m-safeopt", "grid": 200})
    optimizer, seconds, _ = _run(study)
    space = Space(study)
    points = np.array([space.point(trial.params) for trial in optimizer.trials])
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 200)] * 2), axis=-1).reshape(-1, 2)
    counts, start = range(3, 101, 5), time.process_time()
    for count in counts:
        for name in study.outputs:
            kernel = ConstantKernel() * Matern([0.2, 0.2], nu=2.5)
            model = GaussianProcessRegressor(kernel, alpha=1e-5, normalize_y=True)
            with warnings.catch_warnings(action="ignore"):
                model.fit(points[:count], [t.outputs[name] for t in optimizer.trials[:count]])
                model.predict(grid, return_std=True)
    theirs, ours = (time.process_time() - start) / len(counts), np.mean(seconds)
    print(f"A step: {1e3 * ours:.1f} ms. scikit-learn: {1e3 * theirs:.0f} ms.", flush=True)
    return float(theirs / ours)


def _row(name: str, budget: int, search: dict[str, object]) -> str:
    with threadpool_limits(1):
        _, seconds, peaks = _run(_load(name, budget, search))
    cells = [
        f"{1e3 * np.mean(seconds[end - 100 : end]):.0f} ms, {peaks[end - 1]:.0f} MB"
        if end <= len(seconds)
        else ""
        for end in (100, 300, 1000)
    ]
    return f"| {name} | {search} | {' | '.join(cells)} |"


def _large_step(capped: bool) -> tuple[float, float]:
    """With 20 parameters: the mean seconds of 40 steps after 380 results, and the peak MB."""
    names, rng = [f"x{index}" for index in range(20)], np.random.default_rng(0)
    goal, weights = rng.uniform(0.3, 0.8, 20), rng.uniform(0, 0.15, 20)
    parameters: dict[str, dict[str, object]] = {name: {"low": 0, "high": 1} for name in names}
    parameters["x0"]["safe_end"] = "low"
    study = Study(
        parameters=parameters,
        objective={"minimize": "cost"},
        constraints={"load": {"max": 1}},
        safety={"seeds": [] if capped else [dict.fromkeys(names, 0.2)]},
        budget=400,
    )

    def evaluate(params: Params) -> dict[str, float]:
        x = np.array([params[name] for name in names])
        return {"cost": float(((x - goal) ** 2).sum()), "load": float(x[0] * (1 + weights @ x))}

    logging.disable(logging.WARNING)
    optimizer, start = Optimizer(study), np.append(0.2 * (not capped), np.full(19, 0.2))
    for share in np.linspace(0, 0.7, 380):
        x = start + share * (goal - start) + 0.02 * rng.normal(size=20) * (share > 0)
        params: Params = dict(zip(names, x.clip(0, 1).tolist(), strict=True))
        optimizer.add(params, evaluate(params))
    optimizer.best()
    began = time.process_time()
    for _ in range(40):
        trial = optimizer.ask()
        optimizer.tell(trial.id, evaluate(trial.params))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return (time.process_time() - began) / 40, peak


def _curves_step(with_series: bool) -> tuple[float, float]:
    """With 20 parameters and 16 series of 10,000 samples: 20 steps after 190 results."""
    names, rng = [f"k{index}" for index in range(20)], np.random.default_rng(0)
    mixing, clock = rng.dirichlet(np.full(20, 0.3), (2, 8)), np.linspace(0, 10, 10_000)
    measures = {f"error{n}": {"iae": f"angle{n}", "target": 1} for n in range(8)}
    measures |= {"cost": {"formula": " + ".join(measures)}}
    measures |= {f"effort{n}": {"peak": f"torque{n}"} for n in range(8)}
    study = Study(
        parameters={name: {"low": 0, "high": 100, "start": 1} for name in names},
        measures=measures,
        objective={"minimize": "cost"},
        constraints={f"effort{n}": {"max": 30} for n in range(8)},
        budget=400,
    )

    def evaluate(params: Params) -> dict[str, object]:
        decays, swings = np.exp(mixing @ np.log(list(params.values())))[..., None]
        errors = np.exp(-decays * clock) * np.cos(swings * clock)
        errors += 0.002 * rng.normal(size=errors.shape)
        series = {f"angle{n}": 1 - each for n, each in enumerate(errors)}
        series |= {f"torque{n}": each for n, each in enumerate(decays * swings * errors)}
        series["time"] = clock
        return series if with_series else Optimizer(study).add(params, series).outputs

    logging.disable(logging.WARNING)
    optimizer, seconds = Optimizer(study), []
    for share in np.linspace(0, 1, 190):
        params = dict(zip(names, np.exp(share + 0.05 * share * rng.normal(size=20)), strict=True))
        optimizer.add(params, evaluate(params))
    for _ in range(21):
        began = time.process_time()
        trial = optimizer.ask()
        asked, outputs = time.process_time() - began, evaluate(trial.params)
        began = time.process_time()
        optimizer.tell(trial.id, outputs)
        seconds.append(asked + time.process_time() - began)
    return float(np.mean(seconds[1:])), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def curves_against_numbers() -> None:
    """The medians of five runs of each, in turn, since a shared machine's speed changes."""
    runs: dict[str, list[tuple[float, float]]] = {"series": [], "numbers": []}
    for title in list(runs) * 5:
        with pool("msafeopt", jobs=1) as worker:
            runs[title].append(worker.submit(_curves_step, title == "series").result())
    for title, each in runs.items():
        seconds, memory = np.median(each, axis=0)
        every = ", ".join(f"{1e3 * seconds:.0f}" for seconds, _ in each)
        print(f"20 parameters, {title}: {1e3 * seconds:.0f} ms ({every}), {memory:.0f} MB")


def against_the_release() -> None:
    for capped in (True, False):
        for search in ("msafeopt", "release"):
            with pool(search, jobs=1) as worker:
                seconds, memory = worker.submit(_large_step, capped).result()
            title = f"20 parameters, {'a cap' if capped else 'a seed'}, {search}"
            print(f"{title}: {1e3 * seconds:.0f} ms, {memory:.0f} MB", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["ratio", "large", "curves", "grids"])
    part = parser.parse_args().part
    if part == "large":
        return against_the_release()
    if part == "curves":
        return curves_against_numbers()
    if part == "ratio":
        with threadpool_limits(1):
            return print(f"That is {against_scikit_learn():.1f} times cheaper.")
    print("| Problem | Search | Trials 1-100 | 201-300 | 901-1,000 |\n|---|---|---|---|---|")
    cases: list[tuple[str, int, dict[str, object]]] = [
        ("clinical", 1000, {"rule": "m-safeopt", "grid": 200}),
        ("clinical", 1000, {"grid": 200}),
        ("hartmann3", 1000, {}),
        ("hartmann3", 100, {"rule": "m-safeopt", "grid": 75}),
        ("hartmann3", 100, {"grid": 75}),
    ]
    # A new process for each, so that its peak memory is its own.
    fresh = multiprocessing.get_context("forkserver")
    with ProcessPoolExecutor(1, fresh, max_tasks_per_child=1) as worker:
        for case in cases:
            print(worker.submit(_row, *case).result(), flush=True)
    return None


if __name__ == "__main__":
    main()
