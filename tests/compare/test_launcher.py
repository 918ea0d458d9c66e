import json
import os
import statistics
from pathlib import Path

import pytest

from msafeopt import journal
from msafeopt.cli import main

RIG = """
import os, signal, time
import psutil
from pathlib import Path

def evaluate(params, fault="", at=0):
    with open("calls", "a") as calls:
        calls.write("begin\\n")
    if Path("calls").read_text().count("begin") == at:
        if fault == "unsafe":
            return {"error": 1, "speed": 99}
        if fault == "die":
            next(p for p in psutil.Process().parents() if "ray::" in p.cmdline()[0]).kill()
            time.sleep(600)
        os.kill(int(Path("victim").read_text()), signal.SIGINT)
        while Path("out/.permit").read_text():
            time.sleep(0.02)
    with open("calls", "a") as calls:
        calls.write("end\\n")
    return {"error": (params["kp"] - 1) ** 2 - params["torque"], "speed": params["torque"]}
"""
STUDY = """
parameters:
  torque: {low: 0, high: 8, safe_end: low}
  kp: {low: -5, high: 5}
objective: {minimize: error}
constraints:
  speed: {max: 10}
evaluator: {python: "rig.py:evaluate"}
tracking: {enabled: false}
budget: 3
"""


@pytest.fixture
def command(tmp_path, monkeypatch, capsys, shared_ray):
    monkeypatch.chdir(tmp_path)
    Path("rig.py").write_text(RIG)
    Path("rig.yaml").write_text(STUDY)

    def command(*words):
        with pytest.raises(SystemExit) as ended:
            main(["compare", "rig.yaml", "--out", "out", "--seeds", "2", *words])
        return ended.value.code, "".join(capsys.readouterr())

    return command


def calls():
    return Path("calls").read_text().split()


def test_an_interrupted_comparison_continues_one_trial_at_a_time_and_repeats_none(command):
    Path("victim").write_text(str(os.getpid()))
    words = ["--rules", "predvar", "--set", "evaluator.options={at: 2}"]
    assert command(*words)[0] == 130
    assert calls() == ["begin", "end"] * 2
    code, printed = command(*words)
    assert (code, calls()) == (0, ["begin", "end"] * 6)
    bests = [
        json.loads(path.read_text())["best"]["outputs"]["error"]
        for path in Path("out/predvar").glob("seed-*/summary.json")
    ]
    assert f"{statistics.mean(bests):.4g} ± {statistics.stdev(bests):.2g}" in printed
    assert "regret" not in printed
    assert (command(*words)[0], len(calls())) == (0, 12)


def test_a_stop_for_safety_on_ones_own_evaluator_ends_every_run(command):
    code, printed = command("--set", "evaluator.options={fault: unsafe, at: 1}")
    assert (code, calls()) == (3, ["begin"])
    assert "No run starts another trial" in printed


@pytest.mark.parametrize(
    "sign", ["cluster.resources={robot: 1}", "evaluator.leave=best", "parameters.kp.max_step=1"]
)
def test_a_study_that_looks_like_a_machines_is_not_compared_unasked(command, sign):
    code, printed = command("--set", sign)
    assert code == 2
    assert "--yes to run all 24" in printed
    assert not Path("out").exists()


def test_a_bold_search_is_compared_with_a_safe_one(command):
    words = ["--vary", "safety.simulator=true,false", "--seeds", "1"]
    assert command(*words)[0] == 2
    Path("rig.yaml").write_text(STUDY + "safety: {simulator: true}")
    code, printed = command(*words)
    assert (code, len(calls())) == (0, 12)
    assert "Never run it on a machine" in printed
    assert "Past a limit" in printed


def test_a_run_whose_process_dies_is_not_run_again(command):
    code, printed = command("--rules", "predvar", "--set", "evaluator.options={fault: die, at: 1}")
    assert (code, calls()) == (1, ["begin"])
    assert "its process died" in printed
    assert len(journal.read("out/predvar/seed-0").trials) == 1
