"""A verification on Ray, under the rules of a run."""

import json
import os
import signal
import subprocess
import time
from itertools import pairwise

import psutil
import pytest
from tests.launch.lab import COMMAND, PATIENCE, lives, until
from tests.launch.test_at_the_rig import with_leave

import msafeopt
from msafeopt.journal.steering import steer

pytestmark = pytest.mark.usefixtures("shared_ray")


def test_it_pauses_stops_at_a_violation_and_leaves_the_rig_all_within_max_step(lab):
    study = with_leave(lab, "best", workers=1, budget=6, safety={"max_violations": 9})
    best, paused = msafeopt.run(study, lab.out).best.params, []
    lab.hold(7)

    def pause_once(progress):
        if not paused and len(lab.record("call")) == 8:
            paused.append(steer(lab.out, "pause").paused)
            lab.release()
            until(lambda: not lab.states["running"])
            time.sleep(0.5)
            paused.append(len(lab.record("call")))
            steer(lab.out, "resume")

    verdict = msafeopt.verify(study, lab.out, runs=2, on_progress=pause_once)
    assert (verdict["passed"], verdict["params"], paused) == (True, best, [True, 8])
    assert lab.record("apply")[-1]["params"] == best
    assert lab.history.status == "finished"

    last = len(lab.history.trials)
    lab.put("faults", {last: "over"})
    verdict = msafeopt.verify(study, lab.out, again=True)
    assert (verdict["verdict"], verdict["trials"]) == ("failed", [last])
    assert (lab.history.status, lab.record("apply")[-1]["params"]) == ("stopped", study.start)
    assert msafeopt.run(study, lab.out).best.params != best
    assert len(lab.record("call")) == last + 1
    lines = map(json.loads, (lab.desk / "record.jsonl").read_text().splitlines())
    torques = [line["params"]["torque"] for line in lines if "params" in line]
    assert max(abs(b - a) for a, b in pairwise(torques)) <= 0.1
    lab.check_calls()


def test_after_a_kill_it_goes_on_though_a_run_came_between(lab, shared_ray):
    parameters = {
        "torque": {"low": 0.5, "high": 8, "start": 1},
        "gain": {"low": -1, "high": 1, "start": 0},
    }
    study = lab.study(parameters=parameters, workers=1, budget=5)
    msafeopt.run(study, lab.out)
    lab.hold(8)
    command = [*COMMAND, "verify", lab.file, "--out", lab.out, "--runs", "3"]
    command += ["--address", shared_ray]
    lab.launchers.append(launcher := subprocess.Popen(command, start_new_session=True))
    evaluator = psutil.Process(lab.held(1)[0]["pid"])
    os.killpg(launcher.pid, signal.SIGKILL)
    launcher.wait(PATIENCE)
    until(lambda: not lives(evaluator))
    lab.launchers.clear()
    assert "The verification of servo was interrupted" in lab.command("status")
    lab.release()

    result = msafeopt.run(study, lab.out)
    assert (result.status, len(result.trials)) == ("finished", 9)
    assert json.loads((lab.out / "verify.json").read_text())["passed"] is None
    verdict = msafeopt.verify(study, lab.out)
    assert (verdict["passed"], verdict["trials"]) == (True, list(range(5, 12)))
    assert lab.states == {"completed": 11, "interrupted": 1}
    lab.check_calls()
