"""Pause, resume and stop; leaving the rig set; and an evaluator that is given on the spot."""

import json
import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest
from tests.launch.lab import PATIENCE, until
from tests.launch.test_run import running

import msafeopt
from msafeopt import InputError, RunError
from msafeopt.journal.steering import steer
from msafeopt.report.rigs import where_rigs_are

pytestmark = pytest.mark.usefixtures("shared_ray")
STARTED = {
    "torque": {"low": 0.5, "high": 8, "start": 1, "max_step": 0.1},
    "gain": {"low": -1, "high": 1, "start": 0},
}


def with_leave(lab, on, **keys):
    return lab.study(parameters=STARTED, evaluator={**lab.evaluator, "leave": on}, **keys)


def test_after_a_pause_nothing_starts_and_after_a_stop_each_rig_is_on_the_best(lab):
    study, notices = with_leave(lab, "best", budget=10_000), []
    with running(lab, study, notices) as run:
        until(lambda: len({call["pid"] for call in lab.record("call")}) == 2)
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
    result = msafeopt.run(with_leave(lab, "best", workers=1, budget=15), lab.out)
    assert (result.exit_code, len(lab.record("call"))) == (3, 13)
    assert "trial 12 read speed = 99 against a limit of 10" in result.message
    assert len(lab.record("apply")) > 2, result.summary["left"]
    assert where_rigs_are(result.history)[0][1].endswith("on the start: torque=1.0 gain=0.0")

    lab.put("faults", {"apply": True})
    result = msafeopt.run(with_leave(lab, "best", workers=1, budget=15), lab.out)
    lines = map(json.loads, (lab.desk / "record.jsonl").read_text().splitlines())
    torques = [line["params"]["torque"] for line in lines if "params" in line]
    assert max(abs(b - a) for a, b in pairwise(torques)) <= 0.1
    assert (result.status, result.exit_code) == ("finished", 1)
    [(_, line)] = where_rigs_are(result.history)
    assert "NOT LEFT on the best setting: ConnectionError: the drive does not answer" in line


def test_a_paused_rig_is_not_moved_even_by_the_end_of_the_study(lab):
    lab.hold(2)
    with running(lab, with_leave(lab, "start", workers=1, budget=3), []) as run:
        lab.held(1)
        steer(lab.out, "pause")
        lab.release()
        until(lambda: lab.states["completed"] == 3)
        time.sleep(1.5)
        assert not lab.record("apply")
        steer(lab.out, "resume")
        assert run.result(PATIENCE).status == "finished"
    assert lab.record("apply")[-1]["params"] == {"torque": 1, "gain": 0}


def test_a_pause_holds_a_rig_on_its_walk_and_a_ctrl_c_after_stop_does_not(lab, shared_ray):
    with_leave(lab, "start", workers=1, budget=100)
    lab.hold(12)
    lab.put("slow to settle", True)
    launcher = lab.launch("--address", shared_ray)
    lab.held(1)
    steer(lab.out, "stop")
    launcher.send_signal(signal.SIGINT)
    lab.says("Letting running trials finish")
    lab.release()
    until(lambda: lab.record("apply") or lab.check_launcher())

    assert "1 rig STILL MOVING" in lab.command("pause")
    (lab.desk / "slow to settle").unlink()
    until(lambda: lab.history.left["worker-0"].state == "passed")
    time.sleep(1.5)
    assert len(lab.record("apply")) == 1
    steer(lab.out, "resume")
    assert launcher.wait(PATIENCE) == 130
    assert lab.record("apply")[-1]["params"] == {"torque": 1, "gain": 0}
    assert lab.output.endswith("was left on the start: torque=1.0 gain=0.0")
    assert lab.states == {"completed": 13}


def test_ctrl_z_is_a_pause_and_no_trial_starts_while_the_launcher_is_suspended(lab, shared_ray):
    def calls_once_released():
        lab.release()
        until(lambda: not lab.states["running"])
        time.sleep(1.5)
        return len(lab.record("call"))

    with_leave(lab, "start", workers=1, budget=5)
    lab.hold(1)
    launcher = lab.launch("--address", shared_ray)
    lab.held(1)
    os.killpg(launcher.pid, signal.SIGTSTP)
    lab.says("Paused: no trial starts")
    launcher.send_signal(signal.SIGCONT)
    assert (calls_once_released(), lab.history.paused) == (2, True)

    lab.hold(2)
    steer(lab.out, "resume")
    lab.held(1)
    launcher.send_signal(signal.SIGSTOP)
    assert calls_once_released() == 3
    launcher.send_signal(signal.SIGCONT)
    assert launcher.wait(PATIENCE) == 0


@pytest.mark.parametrize("number", [signal.SIGHUP, signal.SIGTERM])
def test_a_signal_to_a_paused_run_moves_no_rig_and_the_run_says_where_it_is(lab, number, caplog):
    def pause_and_end():
        try:
            lab.held(1)
            steer(lab.out, "pause")
        finally:
            lab.release()
        until(lambda: not lab.states["running"])
        signal.raise_signal(number)

    lab.hold(1)
    inherited = signal.signal(signal.SIGHUP, signal.SIG_DFL)
    with ThreadPoolExecutor() as threads:
        person = threads.submit(pause_and_end)
        result = msafeopt.run(with_leave(lab, "best", workers=1), lab.out)
    signal.signal(signal.SIGHUP, inherited)
    person.result()
    assert (result.exit_code, lab.record("apply"), len(lab.record("closed"))) == (130, [], 1)
    last = lab.record("call")[-1]["params"]
    assert caplog.messages[-1].endswith(
        "NOT LEFT on the best setting: the run ended while it was paused. It was last sent"
        f" torque={last['torque']} gain={last['gain']}, in trial 1. CHECK IT, AND SET IT BY HAND."
    )


def test_a_class_that_is_given_on_the_spot_is_built_with_the_studys_options(lab):
    class Rig:
        def __init__(self, port="/dev/ttyUSB0"):
            self.port = port

        def evaluate(self, params):
            return {"error": 1, "speed": 1, "port": self.port}

    evaluator = {"python": "rig.py:Rig", "options": {"port": "sim"}}
    study = lab.study(budget=1, workers=1, evaluator=evaluator)
    assert msafeopt.run(study, lab.out, evaluator=Rig).trials[0].outputs["port"] == "sim"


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
    series = result.series(result.trials[2])
    assert (series["angle"] == wave[:10_000]).all()
    assert (len(series["vast"]), max(series["vast"])) == (100_000, wave.max())
    assert result.trials[2].outputs["ragged"][1] == [3]
    assert result.to_dataframe()["gain"].tolist() == [t.params["gain"] for t in result.trials]


def test_an_evaluator_that_cannot_be_sent_or_cannot_apply_is_refused_before_any_trial(lab):
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be sent to the workers"):
        msafeopt.run(lab.study(), lab.out, evaluator=lambda p: lock)
    with pytest.raises(RunError, match="needs a way to set the rig"):
        msafeopt.run(with_leave(lab, "best", workers=1), lab.out, evaluator=lambda p: {})
    assert not lab.history.trials
