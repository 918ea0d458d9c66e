"""Nobody should take a simulator's study for a machine's."""

import json
import re
from pathlib import Path

import pytest

from msafeopt import journal, run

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
ON_THE_RIG = ["--set", "safety.simulator=false"]


@pytest.fixture
def first(cli):
    """A study whose first trial has passed the limit."""
    Path("sim.yaml").write_text(STUDY)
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
    text_and_data = re.sub(r"<script>.*?</script>", "", page, flags=re.DOTALL)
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
        check = ["check", "sim.yaml", "--out", "other", "--set"]
        refused = cli(*check, f"warm_start={path}", *ON_THE_RIG)
        assert refused.code == 2
        assert f"`prior: {path}`" in " ".join(refused.err.split())
        assert cli(*check, f"prior={path}", *ON_THE_RIG).code == 0
        assert cli(*check, f"warm_start={path}").code == 0


def test_a_study_that_has_begun_stays_of_its_kind(cli, first):
    refused = cli("ask", "sim.yaml", *ON_THE_RIG)
    assert refused.code == 2
    assert "`prior: runs/sim`" in " ".join(refused.err.split())
    assert cli("ask", "sim.yaml", "--out", "rig", *ON_THE_RIG).code == 0
    refused = cli("ask", "sim.yaml", "--out", "rig")
    assert refused.code == 2
    assert "safety.simulator: was added" in refused.err
