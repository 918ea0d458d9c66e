"""A study that a program starts while it is logging to MLflow itself."""

import json
import os
import subprocess
import sys
from unittest.mock import patch

from tests.made_up import servo, servo_trials, write

# Each follower loads MLflow anew. So one is started, and the test does the work of the others.
PROGRAM = """
import json, sys
import mlflow
from msafeopt.tracking import Follower

mlflow.set_tracking_uri(sys.argv[1])
mlflow.set_experiment("the caller's")
others = {"plain": Follower("plain")}
with mlflow.start_run() as active:
    others |= {"own": Follower("own"), "elsewhere": Follower("elsewhere", sys.argv[2])}
    nested = Follower("nested").finish().run_id
    status = mlflow.get_run(active.info.run_id).info.status
variables = {name: follower._variables for name, follower in others.items()}
print(json.dumps([active.info.run_id, status, nested, variables]))
"""


def test_a_run_goes_where_its_caller_logs_unless_the_study_names_its_own(
    tmp_path, uri, client, mirror
):
    for name in ("plain", "nested", "own", "elsewhere"):
        study = servo(tracking={"experiment": "its own"} if name == "own" else {})
        write(tmp_path / name, study, servo_trials(study, 1))
    # The same file under another address, in which the caller's ids would be found if sought.
    command = [sys.executable, "-c", PROGRAM, uri, f"{uri}?timeout=30"]
    parent, status, nested, others = json.loads(subprocess.check_output(command, cwd=tmp_path))
    runs = {"nested": nested}
    for name, variables in others.items():
        with patch.dict(os.environ, variables):
            runs[name] = mirror(tmp_path / name, variables["MLFLOW_TRACKING_URI"]).info.run_id

    def place(run_id):
        run = client.get_run(run_id)
        experiment = client.get_experiment(run.info.experiment_id)
        return experiment.name, run.data.tags.get("mlflow.parentRunId")

    assert status == "RUNNING"
    assert {name: place(run_id) for name, run_id in runs.items()} == {
        "plain": ("the caller's", None),
        "nested": ("the caller's", parent),
        "own": ("its own", None),
        "elsewhere": ("servo", None),
    }
