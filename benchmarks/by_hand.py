"""How long `ask`, `tell` and `status` take, against importing the libraries that they must have.

python -m benchmarks.by_hand
"""

import argparse
import os
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from msafeopt import Study, journal
from msafeopt.journal.recorder import record
from msafeopt.study.evaluator import evaluator_spec
from msafeopt_workers import Evaluator
from msafeopt_workers.series import decode

CONFIGS = Path(__file__).parents[1] / "configs"
BASELINE = "import numpy, scipy.linalg, scipy.optimize, pydantic, typer, yaml"
CASES = {
    "numbers under a cap, 10 trials": ("clinical", 10),
    "series and a loop, 10 trials": ("joint", 10),
    "series and a loop, 100 trials": ("joint", 100),
}
# An installed package has its bytecode.
ENVIRONMENT = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "OMP_NUM_THREADS": "1"}


def seconds(*arguments: object) -> float:
    """Of processor time, which other programs on the machine change least."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, *map(str, arguments)]
    subprocess.run(command, env=ENVIRONMENT, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def begin(study: Study, folder: Path, trials: int) -> None:
    evaluator = Evaluator(evaluator_spec(study))
    with record(study, folder, manual=True) as recorder:
        for _ in range(trials):
            trial = recorder.ask()
            recorder.take(trial.id, evaluator.run(trial.job))


def result_of_last_trial(study: Study, folder: Path) -> list[object]:
    """What a person would type after `tell STUDY`."""
    trial = journal.read(folder).trials[-1]
    outcome = Evaluator(evaluator_spec(study)).run(trial.job)
    if not study.series:
        return [trial.id, *(f"{name}={outcome.outputs[name]}" for name in study.outputs)]
    columns = np.column_stack([*map(decode, outcome.series.values())])
    log = folder / f"{trial.id}.csv"
    np.savetxt(log, columns, delimiter=",", header=",".join(outcome.series), comments="")
    return [trial.id, "--log", log]


def ratios(name: str, trials: int, repeats: int, folder: Path) -> dict[str, float]:
    """Each is the median over `repeats` trials, after one that fills the caches."""
    file = shutil.copy(CONFIGS / f"{name}.yaml", folder.parent)
    study = Study.load(file, ["budget=1000"])
    begin(study, folder, trials)
    flags = ["--out", folder, "--set", "budget=1000"]
    rows = []
    for _ in range(repeats + 1):
        baseline = seconds("-c", BASELINE)
        ask = seconds("-m", "msafeopt", "ask", file, *flags)
        tell = seconds("-m", "msafeopt", "tell", file, *result_of_last_trial(study, folder), *flags)
        status = seconds("-m", "msafeopt", "status", folder)
        rows.append({"ask": ask / baseline, "tell": tell / baseline, "status": status / baseline})
    return {command: statistics.median(row[command] for row in rows[1:]) for command in rows[0]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    repeats = parser.parse_args().repeats
    print("| Study | `ask` | `tell` | `status` |\n|---|---|---|---|")
    for title, (name, trials) in CASES.items():
        with tempfile.TemporaryDirectory() as scratch:
            found = ratios(name, trials, repeats, Path(scratch, "run"))
        print(f"| {title} | {' | '.join(f'{each:.2f}' for each in found.values())} |", flush=True)


if __name__ == "__main__":
    main()
