"""Time and memory to take in a large prior: `python -m benchmarks.large_prior`.

A simulator's study of two series is written, copied into a new study, and opened again.
"""

import argparse
import resource
import tempfile
import time
from pathlib import Path

import numpy as np
from tests.steps import logged, loop

from msafeopt import Trial
from msafeopt.journal import entries, series
from msafeopt.journal.recorder import Recorder
from msafeopt.journal.writer import create
from msafeopt.optimizer.judge import judge
from msafeopt.warm_start import read_past


def simulate(folder: Path, results: int, samples: int) -> None:
    study, clock = loop(), np.linspace(0, 3, samples)
    lines = [entries.header(study, None)]
    for id, kp in enumerate(np.geomspace(2, 30, results).tolist()):
        log = logged({"kp": kp}, clock)
        trial = judge(study, Trial(id, {"kp": kp}), log).trial
        series.save(folder, trial, log)
        lines.append(entries.trial(trial))
    create(folder, lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=int, default=5_000)
    parser.add_argument("--samples", type=int, default=2_000)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as simulator, tempfile.TemporaryDirectory() as rig:
        simulate(Path(simulator), options.results, options.samples)
        study = loop(prior=simulator)
        for what in ("first start", "each later start"):
            began = time.process_time()
            with Recorder(study, Path(rig), past=lambda: read_past(study)) as recorder:
                held = len(list(recorder.optimizer.prior_responses))
            del recorder
            print(f"{what}: {time.process_time() - began:.1f} s, with {held:,} responses")
        size = sum(path.stat().st_size for path in Path(rig).rglob("*"))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"the copy: {size / 1e6:.0f} MB; the most memory: {memory / 1e3:.0f} MB")


if __name__ == "__main__":
    main()
