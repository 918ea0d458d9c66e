"""Pause, resume and stop; leaving the rig set; and an evaluator that is given on the spot."""

import json
import threading
import time
from itertools import pairwise

import numpy as np
import pytest
from tests.launch.lab import PATIENCE, until
from tests.launch.test_run import running

import msafeopt
from msafeopt import InputError, RunError
from msafeopt.journal.steering import steer
from msafeopt.report.rigs import rigs_left

pytestmark = pytest.mark.usefixtures("shared_ray")
STARTED = {
    "torque": {"low": 0.5, "high": 8, "start": 1, "max_step": 0.1},
    "gain": {"low": -1, "high": 1, "start": 0},
}


def leaving(lab, on, **keys):
    return lab.study(parameters=STARTED, evaluator={**lab.evaluator, "leave": on}, **keys)


def test_after_a_pause_nothing_starts_and_after_a_stop_each_rig_is_on_the_best(lab):
    study, notices = leaving(lab, "best", budget=10_000), []
    with running(lab, study, notices) as run:
        until(lambda: lab.states["completed"] > 5)
        for _ in range(3):
            assert steer(lab.out, "pause").paused
            calls = len(lab.record("call"))
            until(lambda: not lab.states["running"])
            time.sleep(0.4)
            assert len(lab.record("call")) == calls == len(lab.history.trials)
            steer(lab.out, "resume")
            until(lambda calls=calls: len(lab.record("call")) > calls)
        steer(lab.out, "stop")
        calls = len(lab.record("call"))
        result = run.result(PATIENCE)
    assert list(lab.history.heard.values()) == ["pause", "resume"] * 3 + ["stop"]
    assert (lab.states, result.status) == ({"completed": calls}, "interrupted")
    assert "stopped on request" in result.message
    assert any("Paused" in notice for notice in notices)
    last = {each["pid"]: each["params"] for each in lab.record("apply")}
    assert list(last.values()) == [result.best.params] * 2
    assert [each["state"] for each in result.summary["left"]] == ["set"] * 2
    with pytest.raises(InputError, match="is not running"):
        steer(lab.out, "resume")


def test_after_a_stop_for_safety_the_rig_walks_back_to_the_start_and_goes_on_from_there(lab):
    lab.put("faults", {12: "over"})
    result = msafeopt.run(
        leaving(lab, "best", workers=1, budget=15, safety={"max_violations": 1}), lab.out
    )
    assert result.exit_code == 3
    assert len(lab.record("apply")) > 2, result.summary["left"]
    assert rigs_left(result.summary["left"])[0].endswith("on the start: torque=1.0 gain=0.0")

    lab.put("faults", {"apply": True})
    result = msafeopt.run(leaving(lab, "best", workers=1, budget=15), lab.out)
    lines = map(json.loads, (lab.desk / "record.jsonl").read_text().splitlines())
    torques = [line["params"]["torque"] for line in lines if "params" in line]
    assert max(abs(b - a) for a, b in pairwise(torques)) <= 0.1
    assert (result.status, result.exit_code) == ("finished", 1)
    [line] = rigs_left(result.summary["left"])
    assert "NOT LEFT on the best setting: ConnectionError: the drive does not answer" in line


def test_a_paused_rig_is_not_moved_even_by_the_end_of_the_study(lab):
    lab.hold(2)
    with running(lab, leaving(lab, "start", workers=1, budget=3), []) as run:
        lab.held(1)
        steer(lab.out, "pause")
        lab.release()
        until(lambda: lab.states["completed"] == 3)
        time.sleep(1.5)
        assert not lab.record("apply")
        steer(lab.out, "resume")
        assert run.result(PATIENCE).status == "finished"
    assert lab.record("apply")[-1]["params"] == {"torque": 1, "gain": 0}


def test_a_lambdas_series_come_back_and_stay_out_of_the_journal(lab):
    wave, study = np.sin(np.arange(300_000) / 999), lab.study(budget=3, workers=1)
    result = msafeopt.run(
        study,
        lab.out,
        evaluator=lambda p: {
            "error": 1 - p["gain"],
            "speed": p["torque"],
            "angle": wave[:10_000],
            "vast": wave,
            "ragged": [[1, 2], [3]] * 5,
        },
    )
    assert [trial.series for trial in lab.history.trials] == [["angle", "vast"]] * 3
    assert (lab.out / "journal.jsonl").stat().st_size < 20_000
    outputs = result.trials[2].outputs
    assert outputs["angle"] == wave[:10_000].tolist()
    assert (len(outputs["vast"]), max(outputs["vast"])) == (100_000, wave.max())
    assert outputs["ragged"][1] == [3]
    assert result.to_dataframe()["gain"].tolist() == [t.params["gain"] for t in result.trials]


def test_an_evaluator_that_cannot_be_sent_or_cannot_apply_is_refused_before_any_trial(lab):
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be sent to the workers"):
        msafeopt.run(lab.study(), lab.out, evaluator=lambda p: lock)
    with pytest.raises(RunError, match="needs a way to set the rig"):
        msafeopt.run(leaving(lab, "best", workers=1), lab.out, evaluator=lambda p: {})
    assert not lab.history.trials
