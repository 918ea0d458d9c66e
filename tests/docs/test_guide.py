"""Follows docs/guide.md, docs/rig.md and docs/evaluators.md as a reader would."""

import csv
import itertools
import json
import os
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import yaml
from tests.docs.blocks import save_files

from msafeopt import Study
from msafeopt_workers import EvaluatorSpec, Job, Supervisor


def test_the_guide_leads_from_a_simulator_to_safe_tuned_gains(tmp_path):
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    printed = {}
    blocks = save_files("guide.md", tmp_path, "sh") + save_files("rig.md", tmp_path, "sh")[:1]
    for line in "".join(blocks).splitlines():
        command = shlex.split(line)
        if command[:2] == ["msafeopt", "run"]:
            # Tracking has its own tests, and a new store takes longer than these studies do.
            command += ["--set", "tracking.enabled=false"]
        result = subprocess.run(
            command, cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True, text=True
        )
        assert result.returncode == 0, f"{line}\n{result.stdout}{result.stderr}"
        printed[line] = result.stdout.splitlines()

    assert "Never run it on a machine" in " ".join(printed["msafeopt check servo.yaml"])
    assert "Never run it on a machine" in printed["msafeopt run servo.yaml"][0]
    assert any("torque_cap = 0.3, whatever" in row for row in printed["msafeopt check capped.yaml"])
    assert any("% better than the start" in row for row in printed["msafeopt run servo.yaml"])

    for name, budget in (("servo", 60), ("rig", 10)):
        summary = json.loads((tmp_path / "runs" / name / "summary.json").read_text())
        assert (summary["completed"], summary["violations"]) == (budget, 0)
    assert "guided by 60 results" in " ".join(printed["msafeopt run rig.yaml"])
    assert "was left on the best setting" in " ".join(printed["msafeopt run rig.yaml"][-3:])
    outputs = summary["best"]["outputs"]
    with (tmp_path / "runs/rig/trials.csv").open(encoding="utf-8-sig") as file:
        first = next(csv.DictReader(file))
    assert outputs["speed"] <= 5
    assert outputs["error"] < 0.5 * float(first["error"])
    assert (tmp_path / "runs/servo/report.html").exists()


def test_the_guides_cap_is_a_true_one(tmp_path):
    save_files("guide.md", tmp_path, "sh")
    simulate = runpy.run_path(tmp_path / "servo.py")["simulate"]
    cap, *gains = Study.load(tmp_path / "capped.yaml").parameters.values()
    for extremes in itertools.product(*((gain.low, gain.high) for gain in gains)):
        runs = (simulate(*extremes, torque) for torque in (cap.low, 1, 2, 4, cap.high))
        speeds = [max(abs(speed) for *_, speed in history) for history in runs]
        assert speeds == sorted(speeds)
        assert speeds[0] < 5


def test_every_example_of_an_evaluator_runs(tmp_path):
    examples = save_files("evaluators.md", tmp_path, "yaml")
    assert len(examples) == 4
    for example in examples:
        spec = EvaluatorSpec(**yaml.safe_load(example)["evaluator"], folder=tmp_path)
        with Supervisor(spec) as supervisor:
            outcome = supervisor.run(Job(0, 0, {"cap": 1.0, "kp": 4.0}, supervisor.context()))
        assert outcome.error is None, example
        assert outcome.outputs["speed"] > 0
    printed = subprocess.check_output([sys.executable, "debug.py"], cwd=tmp_path, text=True)
    assert "{'error': 0.25, 'speed': 2.0}" in printed
