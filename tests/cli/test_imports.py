"""`ask`, `tell` and `status` spend most of their time importing: see benchmarks/by_hand.py."""

import subprocess
import sys

import pytest
from benchmarks.by_hand import CONFIGS, begin, result_of_last_trial

from msafeopt import Study

SLOW = {
    *("filelock", "jinja2", "matplotlib", "mlflow", "openpyxl", "pandas", "ray", "sklearn"),
    *("scipy.integrate", "scipy.interpolate", "scipy.ndimage", "scipy.signal", "scipy.stats"),
}


def imported_by(*words):
    command = [sys.executable, "-X", "importtime", "-m", "msafeopt", *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]
    return {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


@pytest.mark.parametrize(("name", "trials"), [("clinical", 1), ("joint", 1)])
def test_commands_by_hand_import_nothing_slow(name, trials, tmp_path):
    file = CONFIGS / f"{name}.yaml"
    study = Study.load(file)
    begin(study, tmp_path, trials)
    imported = imported_by("ask", file, "--out", tmp_path)
    imported |= imported_by("tell", file, *result_of_last_trial(study, tmp_path), "--out", tmp_path)
    imported |= imported_by("status", tmp_path)
    assert "scipy.linalg" in imported
    assert not imported & SLOW
