"""Nobody should take a simulator's study for a machine's."""

import json
import re
from pathlib import Path

import pytest

from msafeopt import Study, journal, run
from msafeopt.journal.recorder import record

STUDY = """\
parameters:
  kp: {low: 1, high: 100, log: true, start: 2}
objective: {minimize: error}
constraints:
  speed: {max: 10}
safety: {simulator: true, max_violations: 1}
budget: 3
tracking: {enabled: false}
"""
NOTICE = "Never run it on a machine"
RIG = STUDY.replace("simulator: true, ", "")


@pytest.fixture
def first(cli):
    """A study whose first trial has passed the limit."""
    Path("sim.yaml").write_text(STUDY)
    Path("rig.yaml").write_text(RIG)
    return [cli("ask", "sim.yaml"), cli("tell", "sim.yaml", 0, "error=1", "speed=12")]


def test_everything_says_so_and_nothing_speaks_of_a_violation(cli, first):
    later = []
    for id, result in enumerate([["error=3", "speed=4"], ["--aborted"]], 1):
        later += [cli("ask", "sim.yaml"), cli("tell", "sim.yaml", id, *result)]
    telling = [first[0], cli("check", "sim.yaml"), cli("status", "runs/sim")]
    assert all(NOTICE in " ".join((each.out + each.err).split()) for each in telling)
    for answer in [*first, *later, *telling]:
        assert answer.code == 0
        assert "violation" not in (answer.out + answer.err).lower()
    assert "2 past a limit" in later[-1].out

    summary = json.loads(Path("runs/sim/summary.json").read_text())
    assert (summary["simulator"], summary["violations"], summary["past_limit"]) == (True, 0, 2)
    assert summary["best"]["id"] == 1
    assert not journal.read("runs/sim").violated_since(0)
    page = Path("runs/sim/report.html").read_text()
    text_and_data = re.sub(r"<(script|style)>.*?</\1>", "", page, flags=re.DOTALL)
    assert NOTICE in text_and_data
    assert '"past a limit"' in text_and_data
    assert "violation" not in text_and_data.lower()


def test_a_run_from_python_says_so_too(cli, caplog):
    Path("sim.yaml").write_text(STUDY)
    result = run("sim.yaml", evaluator=lambda params: {"error": 1 / params["kp"], "speed": 1})
    assert result.status == "finished"
    assert caplog.text.count(NOTICE) == 1


def test_its_results_warm_start_only_another_simulators_study(cli, first):
    cli("ask", "sim.yaml")
    cli("tell", "sim.yaml", 1, "error=3", "speed=4")
    for path in ("runs/sim", "runs/sim/journal.jsonl", "runs/sim/trials.csv"):
        check = ["check", "--out", "other", "--set"]
        refused = cli(*check, f"warm_start={path}", "rig.yaml")
        assert refused.code == 2
        assert f"`prior: {path}`" in " ".join(refused.err.split())
        assert cli(*check, f"prior={path}", "rig.yaml").code == 0
        assert cli(*check, f"warm_start={path}", "sim.yaml").code == 0


def test_a_study_that_has_begun_stays_of_its_kind(cli, first):
    refused = cli("ask", "rig.yaml", "--out", "runs/sim")
    assert refused.code == 2
    assert "`prior: runs/sim`" in " ".join(refused.err.split())
    assert cli("ask", "rig.yaml", "--out", "rig").code == 0
    refused = cli("ask", "sim.yaml", "--out", "rig")
    assert refused.code == 2
    assert "safety.simulator: was added" in refused.err


def test_each_trial_says_that_it_may_break_limits(cli, first):
    assert "This trial may break limits" in first[0].out
    assert json.loads(cli("ask", "sim.yaml", "--json").out)["may_break_limits"] is True
    assert "may_break_limits" not in json.loads(cli("ask", "rig.yaml", "--json").out)


@pytest.mark.parametrize(
    ("text", "override"),
    [
        (RIG, "safety.simulator=true"),
        (RIG, "safety.simulator=on"),
        (RIG, "safety={simulator: true}"),
        (STUDY, "safety.simulator=false"),
        (STUDY, "safety=null"),
        (STUDY, "evaluator.python=rig.py:Rig"),
        (STUDY + "evaluator: {command: [sh, sim.sh]}", "evaluator.command.1=rig.sh"),
    ],
)
def test_only_the_file_says_whether_there_is_a_machine(cli, text, override):
    Path("study.yaml").write_text(text)
    assert cli("ask", "study.yaml", "--set", "safety.beta=3", "--out", "other").code == 0
    for command in ("check", "ask", "run", "compare"):
        refused = cli(command, "study.yaml", "--set", override)
        assert refused.code == 2
        assert "taken only from the study file" in " ".join(refused.err.split())
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("text", "key"),
    [
        (STUDY.replace("start: 2", "start: 2, max_step: 1"), "max_step"),
        (STUDY.replace("start: 2", "start: 2, readback: used"), "readback"),
        (STUDY + "evaluator: {builtin: ros2, options: {use_sim_time: false}}", "use_sim_time"),
    ],
)
def test_one_that_looks_like_a_machine_opens_and_gets_no_new_trial(cli, monkeypatch, text, key):
    Path("sim.yaml").write_text(text)
    with monkeypatch.context() as as_it_was:
        as_it_was.setattr(Study, "check_new_trials", lambda _: None)
        with record(Study.load("sim.yaml"), Path("runs/sim"), manual=True) as recorder:
            recorder.ask()
    assert (
        cli("tell", "sim.yaml", 0, "error=1", "speed=2", *["used=2"] * ("used" in text)).code == 0
    )
    assert cli("status", "runs/sim").code == cli("report", "runs/sim").code == 0
    for command in ("check", "ask", "run", "compare"):
        refused = cli(command, "sim.yaml")
        assert (refused.code, key in refused.err) == (2, True), refused.err
    assert len(journal.read("runs/sim").trials) == 1

    Path("sim.yaml").write_text(re.sub(rf"(, )?{key}: \w+", "", text))
    assert cli("ask", "sim.yaml").code == 0
