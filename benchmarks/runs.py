"""Running one study in this process, and many of them in a pool."""

import logging
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.rivals import DfoLs, OptunaSearch, SafeCma, numbers

from msafeopt import Optimizer, Study, Trial

RELEASE = "fd85719edde28f3ffb5b24fa1c04338ff77ac384"
SEARCHES: dict[str, Any] = {
    "msafeopt": Optimizer,
    "release": Optimizer,
    "optuna": OptunaSearch,
    "safe-cma": SafeCma,
    "dfo-ls": DfoLs,
}


@dataclass(frozen=True)
class Driven:
    search: Any
    trials: list[Trial]
    """In order of completion, with their outputs. Of series, only the measures are kept."""
    steps: list[float]
    """Processor seconds from each result to the next, less the evaluator's."""

    def bound_missed(self, left: float) -> bool | None:
        """Whether more was left to gain than the search said. None if it gave no number."""
        bound = self.search.gain_bound() if isinstance(self.search, Optimizer) else None
        return None if bound is None else left > bound


def drive(
    study: Study, search: str | Optimizer, evaluate: Callable[[Trial], dict[str, Any]]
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
        told = driven.search.tell(trial.id, outputs)
        driven.steps.append(asked + time.process_time() - start)
        if study.measures:
            outputs = told.outputs if told else numbers(study, outputs)
        driven.trials.append(Trial(trial.id, trial.params, outputs=outputs))


@contextmanager
def pool(search: str, jobs: int | None = None) -> Iterator[ProcessPoolExecutor]:
    """New processes, whose `msafeopt` is this checkout, or the last release."""
    os.environ["OMP_NUM_THREADS"] = "1"
    path, spawn = list(sys.path), multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder:
        if search == "release":
            git = ["git", "-C", Path(__file__).parents[1], "archive", RELEASE]
            subprocess.run(["tar", "-xC", folder], input=subprocess.check_output(git), check=True)
            sys.path[:0] = f"{folder}/orchestrator", f"{folder}/workers"
        try:
            with ProcessPoolExecutor(jobs, spawn) as executor:
                yield executor
        finally:
            sys.path[:] = path
