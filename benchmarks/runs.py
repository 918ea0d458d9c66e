"""Running one study in this process, and many of them in a pool."""

import logging
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from benchmarks.rivals import OptunaSearch, SafeCma

from msafeopt import Optimizer, Study, Trial

FIRST_RELEASE = "3b1cf82dd9a31880e14b8173ddde23276be5c393"
SEARCHES: dict[str, Any] = {
    "msafeopt": Optimizer,
    "first-release": Optimizer,
    "optuna": OptunaSearch,
    "safe-cma": SafeCma,
}


@dataclass(frozen=True)
class Driven:
    search: Any
    trials: list[Trial]
    """In order of completion, with their outputs."""
    steps: list[float]
    """Processor seconds from each result to the next, less the evaluator's."""

    def bound_missed(self, left: float) -> bool | None:
        """Whether more was left to gain than the search said. None if it gave no number."""
        bound = self.search.gain_bound() if isinstance(self.search, Optimizer) else None
        return None if bound is None else left > bound


def drive(
    study: Study, search: str | Optimizer, evaluate: Callable[[Trial], dict[str, float]]
) -> Driven:
    """Run a study with one trial out for each worker; the oldest finishes first."""
    logging.disable(logging.WARNING)
    made = SEARCHES[search](study) if isinstance(search, str) else search
    driven, running = Driven(made, [], []), deque[Trial]()
    while True:
        start = time.process_time()
        while len(running) < study.workers and (trial := driven.search.ask()):
            running.append(trial)
        if not running:
            return driven
        trial, asked = running.popleft(), time.process_time() - start
        outputs = evaluate(trial)
        start = time.process_time()
        driven.search.tell(trial.id, outputs)
        driven.steps.append(asked + time.process_time() - start)
        driven.trials.append(Trial(trial.id, trial.params, outputs=outputs))


@contextmanager
def pool(
    search: str, without: Sequence[str] = (), jobs: int | None = None
) -> Iterator[ProcessPoolExecutor]:
    """New processes, whose `msafeopt` is this checkout less some guards, or the first release."""
    os.environ["OMP_NUM_THREADS"] = "1"
    path, spawn = list(sys.path), multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder:
        if search == "first-release":
            git = ["git", "-C", Path(__file__).parents[1], "archive", FIRST_RELEASE, "orchestrator"]
            subprocess.run(["tar", "-xC", folder], input=subprocess.check_output(git), check=True)
            sys.path.insert(0, f"{folder}/orchestrator")
        try:
            with ProcessPoolExecutor(jobs, spawn, _leave_out, (without,)) as executor:
                yield executor
        finally:
            sys.path[:] = path


def _leave_out(names: Sequence[str]) -> None:
    if names:
        from msafeopt.safety.guards import GUARDED

        by_name = {guard.__name__: guard for guard in GUARDED}
        for name in names:
            GUARDED.remove(by_name[name])
        if "Climb" in names:
            from msafeopt.safety.cap import Cap

            # The search for a boundary, and the choice of an anchor, keep to its ceiling too.
            Cap.ceiling = lambda _, x: np.ones(len(x))
            Cap.rated = lambda cap, rate: rate(np.ones(len(cap._known.anchors)))
