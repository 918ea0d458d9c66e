"""Follows docs/guide.md and docs/evaluators.md as a reader would."""

import json
import shlex
import subprocess
import sys

import yaml
from tests.docs.blocks import save_files

from msafeopt import journal
from msafeopt_workers import EvaluatorSpec, Job, Supervisor


def test_the_guide_leads_from_a_controllers_file_to_that_file_with_verified_gains(tmp_path):
    (added,) = save_files("guide.md", tmp_path, "yaml")
    before, printed = (tmp_path / "controller.yaml").read_text(), {}
    # Tracking has its own tests, and a new store takes longer than this study does.
    added += "tracking: {enabled: false}\n"
    for line in "".join(save_files("guide.md", tmp_path, "sh")).splitlines():
        command = shlex.split(line)
        result = subprocess.run(
            [sys.executable, "-m", *command], cwd=tmp_path, capture_output=True, text=True
        )
        assert result.returncode == 0, f"{line}\n{result.stdout}{result.stderr}"
        printed[command[1]] = " ".join((result.stdout + result.stderr).split())
        if command[1] == "init":
            with (tmp_path / "study.yaml").open("a") as study:
                study.write(added)

    history = journal.read(folder := tmp_path / "runs/study")
    summary = json.loads((folder / "summary.json").read_text())
    best = summary["best"]["params"]
    assert history.guides
    assert all(trial.safe for trial in history.trials)
    assert {t.scenario for t in history.trials if t.params == best} == {"empty", "full", "nudge"}
    assert any(trial.loops for trial in history.trials if trial.params == best)
    assert "the scenario is full: payload=" in printed["run"]
    assert "% better than the start" in printed["run"]
    assert "was left on the best setting" in printed["run"]
    assert json.loads((folder / "verify.json").read_text())["passed"]
    assert "passed its verification" in printed["export"]
    tuned = (tmp_path / "tuned.yaml").read_text()
    assert yaml.safe_load(tuned)["servo"]["ros__parameters"] == {"rate": 250, **best}
    assert "# as commissioned" in tuned != before == (tmp_path / "controller.yaml").read_text()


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
