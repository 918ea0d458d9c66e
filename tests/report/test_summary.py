import json
import subprocess
import sys

from tests.made_up import ended, failed, servo, servo_trials, write

from msafeopt import Trial, journal
from msafeopt.report import write_tables
from msafeopt.report.files import RunLink

AT = {"torque": 7.0, "kp": 1.0}


def test_the_summary_counts_the_studys_own_trials_and_names_the_best_safe_one(tmp_path):
    study = servo(model={"noise": {"error": 0, "speed": 0}})
    safe = servo_trials(study, 6, first=1)
    trials = [
        ended(study, 0, {**AT, "kp": 4.0}, {"error": 7, "speed": 14.8}, basis="warm-start"),
        *safe,
        ended(study, 7, AT, {"error": -2, "speed": 14.2}),
        ended(study, 8, {**AT, "kp": 2.0}, {}, aborted=True),
        failed(9, {**AT, "kp": 3.0}, "no power"),
        Trial(10, AT, state="interrupted"),
    ]
    returned = write_tables(write(tmp_path, study, trials))
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary == returned
    counts = [
        summary[k] for k in ("completed", "failed", "violations", "interrupted", "warm_start")
    ]
    assert counts == [7, 2, 2, 1, 1]
    best = min(safe, key=lambda trial: trial.outputs["error"])
    assert (summary["best"]["params"], summary["best"]["outputs"]) == (best.params, best.outputs)
    assert summary["best"]["margins"] == {"speed": 10 - best.outputs["speed"]}


def test_with_no_trial_within_the_limits_there_is_no_best(tmp_path):
    study = servo()
    summary = write_tables(write(tmp_path, study, [ended(study, 0, AT, {"error": 0, "speed": 11})]))
    assert (summary["best"], summary["violations"], summary["mlflow_run_id"]) == (None, 1, None)


def test_a_run_id_left_by_another_study_is_not_reported(tmp_path):
    write(tmp_path, servo(), [])
    RunLink("another", "sqlite:///x.db", "run", "1").write(tmp_path)
    assert write_tables(tmp_path)["mlflow_run_id"] is None
    RunLink(journal.read(tmp_path).study_id, "sqlite:///x.db", "run", "1").write(tmp_path)
    assert write_tables(tmp_path)["mlflow_run_id"] == "run"


def test_importing_the_views_loads_no_heavy_library():
    heavy = "{'mlflow', 'plotly', 'ray', 'scipy'}"
    code = f"import sys, msafeopt.tracking, msafeopt.report; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
