import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from tests.workers.studies import with_options

from msafeopt import Study

EXAMPLE = Path(__file__).parents[3] / "examples/fmu"


@pytest.fixture
def example(tmp_path):
    """The example study, beside the FMI 2 model that OpenModelica built for it."""
    built = Path(os.environ.get("MSAFEOPT_TEST_FMU", EXAMPLE / "Drive.fmu"))
    if not built.exists():
        why = "it needs examples/fmu/Drive.fmu (`make fmu`), or its path in MSAFEOPT_TEST_FMU"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(why)
    folder = tmp_path / "drive"
    folder.mkdir()
    shutil.copy(built, folder / "Drive.fmu")
    return Study.load(shutil.copy(EXAMPLE / "study.yaml", folder))


@pytest.fixture
def drive(example):
    return with_options(example.replace(loops={}), step_size=0.001)


@pytest.fixture(scope="session")
def lag(tmp_path_factory):
    """A study of the FMI 3 model that pythonfmu3 makes of `lag.py`."""
    folder = tmp_path_factory.mktemp("lag")
    source = shutil.copy(Path(__file__).with_name("lag.py"), folder)
    subprocess.run(
        [sys.executable, "-m", "pythonfmu3", "build", "-f", source], cwd=folder, check=True
    )
    options = {"file": str(folder / "Lag.fmu"), "stop_time": 2, "inputs": {"u": 1.0}}
    return Study(
        name="lag",
        parameters={"rate": {"low": 0.5, "high": 10, "start": 2}},
        measures={"error": {"iae": "y", "target": 1}, "top": {"max": "y"}},
        objective={"minimize": "error"},
        constraints={"top": {"max": 2}},
        evaluator={"builtin": "fmu", "options": options},
    )
