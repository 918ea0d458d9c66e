"""The share of their time that real Ray workers spend in trials, with MLflow following.

    python benchmarks/busy.py [--case cap] [--workers 16] [--trials 400] [--seconds 1]

The evaluators time themselves. None starts before all are built, so the figure leaves out
start-up but no trial: it runs from then to the end of the last one.
"""

import argparse
import os
import statistics
import tempfile
import time
from collections import Counter, defaultdict
from contextlib import chdir, suppress
from itertools import pairwise
from pathlib import Path

import numpy as np

import msafeopt
from msafeopt_workers import Evaluator, EvaluatorSpec

PROBLEM = Path(__file__).parents[1] / "configs" / "hartmann3.yaml"
KINDS = {
    "ray::Coordinator": "coordinator",
    "ray::Worker": "workers",
    "msafeopt.tracking": "MLflow",
    "msafeopt_workers": "evaluators",
}
"""By a word in the process's command."""
JOINTS, CLOCK = range(4), np.linspace(0, 5, 500)
ARM = {
    "parameters": {
        f"{gain}{joint}": {"low": 0.1, "high": 1000, "log": True, "start": 3}
        for joint in JOINTS
        for gain in ("kp", "kd")
    },
    "measures": {"error": {"iae": "angle", "target": 1}, "speed": {"peak": "velocity"}},
    "objective": {"minimize": "error"},
    "constraints": {"speed": {"max": 4}},
}


def arm(trial):
    """Four joints' steps under PD control, in closed form, so that 64 workers fit on two cores."""
    kp, kd = (np.array([trial.params[f"{gain}{n}"] for n in JOINTS]) for gain in ("kp", "kd"))
    inertia = np.array([1, 0.7, 0.5, 0.3])
    one, two = (-kd + [[1], [-1]] * np.sqrt(kd**2 - 4 * inertia * kp + 1e-9j)) / (2 * inertia)
    first, second = np.exp(one * CLOCK[:, None]), np.exp(two * CLOCK[:, None])
    angle = 1 + (two * first - one * second) / (one - two)
    velocity = one * two * (first - second) / (one - two)
    noise = np.random.default_rng(trial.seed).normal(0, 0.002, (2, *angle.shape))
    return {"time": CLOCK, "angle": angle.real + noise[0], "velocity": velocity.real + noise[1]}


class Sleeper:
    """Hartmann-3 or the arm, made to take `seconds`."""

    def __init__(self, case, seconds, workers, roll):
        self._seconds = seconds
        self._hartmann = Evaluator(EvaluatorSpec(builtin="hartmann3")) if case == "cap" else None
        (Path(roll) / str(os.getpid())).touch()
        while len(list(Path(roll).iterdir())) < workers:
            time.sleep(0.05)
        self._ready = time.time()

    def evaluate(self, params, trial):
        began = time.time()
        outputs = self._hartmann.run(trial).outputs if self._hartmann else arm(trial)
        time.sleep(max(0, began + self._seconds - time.time()))
        return {**outputs, "ready": self._ready, "began": began, "ended": time.time()}


class Meter:
    """Processor time by kind of process, between the first round of trials and the last two."""

    def __init__(self, folder):
        self._folder, self.readings = str(folder), []

    def __call__(self, progress):
        workers = progress.history.study.workers
        marks = (workers, progress.budget - 2 * workers)
        if len(self.readings) < sum(progress.completed >= mark for mark in marks):
            self.readings.append((progress.completed, self._seconds()))

    def _seconds(self):
        import psutil  # Not at the top, since every evaluator loads this file.

        launcher, seconds = psutil.Process(), Counter()
        family = {launcher, *launcher.children(recursive=True)}
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                command = " ".join(process.cmdline())
                if process in family or self._folder in command:
                    kind = next((kind for word, kind in KINDS.items() if word in command), "Ray")
                    seconds["launcher" if process == launcher else kind] += sum(
                        process.cpu_times()[:2]
                    )
        return seconds

    def __str__(self):
        (first, before), (last, after) = self.readings
        costs = (after - before).most_common()
        return ", ".join(f"{kind} {1000 * each / (last - first):.1f}" for kind, each in costs)


def run(folder, case, workers, trials, seconds, on_progress=None, **keys):
    """Run the default search in `folder`, and return the result."""
    (roll := folder / "roll").mkdir()
    options = {"case": case, "seconds": seconds, "workers": workers, "roll": str(roll)}
    study = msafeopt.Study.load(PROBLEM) if case == "cap" else msafeopt.Study(**ARM, budget=trials)
    study = study.replace(
        evaluator={"python": f"{__file__}:Sleeper", "options": options},
        budget=trials,
        workers=workers,
        search={},
        safety={"simulator": True} if case == "bold" else {"max_violations": trials + 1},
        **keys,
    )
    with chdir(folder):
        return msafeopt.run(study, folder / "out", on_progress=on_progress)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--case", choices=["cap", "series", "bold"], default="cap")
    parser.add_argument("--workers", type=int, default=16)
    parser.add_argument("--trials", type=int, default=400)
    parser.add_argument("--seconds", type=float, default=1.0)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    os.environ.pop("MLFLOW_TRACKING_URI", None)
    print(f"load before: {os.getloadavg()[0]:.1f}")
    with tempfile.TemporaryDirectory() as folder:
        result = run(Path(folder), on_progress=(meter := Meter(folder)), **vars(options))

    times = [trial.outputs for trial in result.trials]
    span = max(t["ended"] for t in times) - min(t["ready"] for t in times)
    busy = sum(t["ended"] - t["began"] for t in times) / (span * options.workers)
    by_worker = defaultdict(list)
    for trial in result.trials:
        by_worker[trial.worker].append(trial.outputs)
    gaps = [b["began"] - a["ended"] for own in by_worker.values() for a, b in pairwise(own)]
    print(f"{len(times)} trials on {len(by_worker)} workers in {span:.1f} s")
    print(f"busy: {busy:.1%}; violations: {result.summary['violations']}")
    print(
        f"wait between a worker's trials: median {statistics.median(gaps) * 1000:.0f} ms, "
        f"mean {statistics.mean(gaps) * 1000:.0f} ms, longest {max(gaps) * 1000:.0f} ms"
    )
    print(f"processor ms for each trial: {meter}")


if __name__ == "__main__":
    main()
