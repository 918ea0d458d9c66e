"""How long `ask`, `tell` and `status` take, against importing the libraries that they must have.

python -m benchmarks.by_hand [STUDY...] [--trials COUNT...]
"""

import argparse
import compileall
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import msafeopt
import msafeopt_workers
from msafeopt import Study, journal
from msafeopt.journal.recorder import record
from msafeopt.study.evaluator import evaluator_spec
from msafeopt_workers import Evaluator
from msafeopt_workers.series import decode

CONFIGS = Path(__file__).parents[1] / "configs"
BASELINE = "import numpy, scipy.linalg, scipy.optimize, pydantic, typer, yaml"
CASES = {
    "clinical": ("Numbers under a cap", [10, 100]),
    "joint": ("Series and a loop", [10, 30, 100]),
    "robot": ("Series, a loop and three scenarios", [10, 30, 100, 300]),
}
"""By study in configs/: its title, and after how many trials it is timed."""
SETTINGS = ["budget=1000", "simulator=null"]
ENVIRONMENT = os.environ | {"OMP_NUM_THREADS": "1"}


def seconds(*arguments: object) -> float:
    """Of processor time, which other programs on the machine change least."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, *map(str, arguments)]
    subprocess.run(command, env=ENVIRONMENT, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def begin(study: Study, folder: Path, trials: int) -> None:
    """Run it until it has so many."""
    evaluator = Evaluator(evaluator_spec(study))
    with record(study, folder, manual=True) as recorder:
        for _ in range(trials - len(recorder.trials)):
            trial = recorder.ask()
            recorder.take(trial.id, evaluator.run(trial.job))


def result_of_last_trial(study: Study, folder: Path) -> list[object]:
    """What a person would type after `tell STUDY`."""
    trial = journal.read(folder).trials[-1]
    outcome = Evaluator(evaluator_spec(study)).run(trial.job)
    if not study.series:
        return [trial.id, *(f"{name}={outcome.outputs[name]}" for name in study.outputs)]
    columns = {}
    for name, text in outcome.series.items():
        if (samples := decode(text)).ndim == 1:
            columns[name] = samples
        else:
            columns |= {f"{name}[{at}]": column for at, column in enumerate(samples.T)}
    log, table = folder / f"{trial.id}.csv", np.column_stack([*columns.values()])
    # A repeat without noise would be refused, as the earlier trial's log.
    table[-1] *= 1 + 1e-9 * trial.id
    np.savetxt(log, table, delimiter=",", header=",".join(columns), comments="")
    return [trial.id, "--log", log]


def ratios(study: Study, folder: Path, repeats: int) -> list[float]:
    """Of `ask`, `tell` and `status`: the medians over so many more trials.

    One more comes first, and is not counted: it fills the cache, as trials by hand would have.
    """
    flags = ["--out", folder, *(f"--set={each}" for each in SETTINGS)]
    rows = []
    for _ in range(1 + repeats):
        baseline = seconds("-c", BASELINE)
        ask = seconds("-m", "msafeopt", "ask", study.file, *flags)
        result = result_of_last_trial(study, folder)
        tell = seconds("-m", "msafeopt", "tell", study.file, *result, *flags)
        status = seconds("-m", "msafeopt", "status", folder)
        rows.append([each / baseline for each in (ask, tell, status)])
    return np.median(rows[1:], axis=0).tolist()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=CASES)
    parser.add_argument("--trials", type=int, nargs="+", help="in place of each study's own")
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    for package in (msafeopt, msafeopt_workers):  # An installed package has its bytecode.
        compileall.compile_dir(package.__path__[0], quiet=1)
    print("| Study | Trials | `ask` | `tell` | `status` |\n|---|---|---|---|---|")
    for name in arguments.studies:
        title, lengths = CASES[name]
        study = Study.load(CONFIGS / f"{name}.yaml", SETTINGS)
        with tempfile.TemporaryDirectory() as scratch:
            for trials in sorted(arguments.trials or lengths):
                begin(study, Path(scratch), trials)
                cells = (f"{each:.2f}" for each in ratios(study, Path(scratch), arguments.repeats))
                print(f"| {title} | {trials} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
