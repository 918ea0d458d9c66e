"""What workers buy in a simulator's part: `python -m benchmarks.simulator_workers HOW`.

Each run takes a second. With `ray` it sleeps, in a real `msafeopt.run`. With `clock` the time is
simulated: the workers cost nothing, and take turns at a coordinator whose processor time counts.
"""

import argparse
import heapq
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from msafeopt import Optimizer, Study, Trial, run

SECONDS = 1.0
JOINTS = range(3)
RANGES = {"kp": (2, 400, 10), "kd": (0.5, 60, 8)}
KEYS: dict[str, Any] = {
    "parameters": {
        f"{gain}{joint}": {"low": low, "high": high, "log": True, "start": start}
        for joint in JOINTS
        for gain, (low, high, start) in RANGES.items()
    },
    "scenarios": {"empty": {"load": 0}, "half": {"load": 0.3}, "full": {"load": 0.6}},
    "measures": {"error": {"rms": "offset"}, "past": {"max": "offset"}, "top": {"peak": "speed"}},
    "objective": {"minimize": "error"},
    "constraints": {"past": {"max": 0.1}, "top": {"max": 5}},
    "tracking": {"enabled": False},
}
VARY = {"mass": {"low": 0.7, "high": 1.3}, "friction": {"low": 0.1, "high": 1}}


def respond(params: dict[str, Any], trial: Any) -> dict[str, Any]:
    """Each joint's step response under PD control, in closed form."""
    clock, plant = np.linspace(0, 3, 300), trial.context
    offsets, speeds = [], []
    for joint in JOINTS:
        mass = (plant["mass"] + plant["load"]) / (1 + joint)
        roots = np.roots([mass, params[f"kd{joint}"] + plant["friction"], params[f"kp{joint}"]])
        modes = np.exp(np.outer(clock, roots)) * roots[::-1] * [1, -1] / (roots[0] - roots[1])
        offsets.append(modes.sum(axis=1).real)
        speeds.append((modes @ roots).real)
    return {"time": clock, "offset": np.transpose(offsets), "speed": np.transpose(speeds)}


def _slowly(params: dict[str, Any], trial: Any) -> dict[str, Any]:
    time.sleep(SECONDS)
    return respond(params, trial)


def _on_ray(study: Study) -> tuple[float, int, Trial | None]:
    """Seconds from the first run's start to the last one's end, the runs, and the best."""
    with tempfile.TemporaryDirectory() as folder:
        began = time.monotonic()
        part = run(study, Path(folder), simulator=_slowly).simulator
        print(f"  With Ray's start and the reports: {time.monotonic() - began:.0f} s.")
    assert part is not None
    ends = [each for trial in part.trials for each in (trial.started, trial.finished) if each]
    return max(ends) - min(ends), len(part.trials), part.best


def _on_a_clock(study: Study) -> tuple[float, int, Trial | None]:
    optimizer, now = Optimizer(bold := study.for_simulator()), 0.0
    running: list[tuple[float, int, Trial]] = []
    while running or not optimizer.stop:
        began = time.process_time()
        if len(running) < bold.workers and (trial := optimizer.ask()):
            now += time.process_time() - began
            heapq.heappush(running, (now + SECONDS, trial.id, trial))
        elif running:
            now += time.process_time() - began
            due, id, trial = heapq.heappop(running)
            outputs, began = respond(trial.params, trial), time.process_time()
            optimizer.tell(id, outputs)
            now = max(now, due) + time.process_time() - began
    return now, len(optimizer.trials), optimizer.best()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("how", choices=["clock", "ray"])
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 64])
    arguments, first = parser.parse_args(), None
    for workers in arguments.workers:
        study = Study(**KEYS, simulator={"workers": workers, "vary": VARY})
        seconds, runs, best = (_on_ray if arguments.how == "ray" else _on_a_clock)(study)
        first = first or seconds
        found = f"an error of {best.outputs['error']:.4f}" if best else "no best setting"
        print(f"On {workers}: {runs} runs in {seconds:.1f} s, {first / seconds:.1f}x, for {found}.")


if __name__ == "__main__":
    main()
