"""The commands, on studies that begin from a start."""

import json
from pathlib import Path

import pytest

from msafeopt import journal

MODE = "parameters.mode={values: [soft, firm, hard], start: soft}"


def sets(*overrides):
    return [word for override in overrides for word in ("--set", override)]


@pytest.fixture(autouse=True)
def starter(cli):
    cli("init")


def test_check_says_that_safety_rests_on_the_start_and_on_short_steps(cli):
    taps = "parameters.taps={low: 1, high: 9, integer: true, start: 2}"
    answer = cli("check", *sets(taps, "contexts.load={low: 0, high: 1}"))
    assert (answer.code, answer.err) == (0, "")
    for words in (
        "on a log scale; starts at 1.5",
        "No limit is broken at the start, at any load.",
        "by one short step",
        "One level of taps",
        "The search is local",
        "if the start proves unsafe",
    ):
        assert words in answer.out


def test_check_says_that_nothing_rests_on_a_safe_end_beside_a_start(cli):
    out = cli("check", *sets("parameters.kp.safe_end=low")).out
    assert "nothing rests on the safe_end of kp" in out
    assert "by one short step" in out
    assert "never falls" not in out


def test_check_names_the_words_that_no_seed_or_safe_past_result_opens(cli):
    assert "mode = 'firm', 'hard' will never be tried" in cli("check", *sets(MODE)).err
    Path("past.csv").write_text("kp,kd,mode,error,speed\n1,1,firm,1,2\n1,1,hard,1,9\n")
    assert "mode = 'hard' will" in cli("check", *sets(MODE, "warm_start=past.csv")).err
    seed = "safety.seeds=[{kp: 1, kd: 1, mode: hard}]"
    assert cli("check", *sets(MODE, "warm_start=past.csv", seed)).err == ""


def test_a_past_violation_outside_the_ranges_is_not_left_out_in_silence(cli):
    Path("past.csv").write_text("kp,kd,error,speed\n1,1,1,2\n0.01,1,1,9\n")
    for mark in ([], ["parameters.kp.safe_end=low"]):
        answer = cli("check", *sets("warm_start=past.csv", *mark))
        assert answer.code == 0
        assert "1 of those broke a limit" in answer.err


def test_by_hand_the_start_comes_first_and_the_end_says_what_was_gained(cli):
    words = sets("budget=2", "model.noise={error: 0, speed: 0}")
    first = json.loads(cli("ask", "study.yaml", "--json", *words).out)
    assert first["params"] == pytest.approx({"kp": 1.5, "kd": 1})
    assert "until a result comes in" in cli("ask", "study.yaml", *words).out
    cli("tell", "study.yaml", 0, "error=4", "speed=1", *words)
    assert "No better than the start" in cli("status", "runs/servo").out
    cli("ask", "study.yaml", *words)
    out = cli("tell", "study.yaml", 1, "error=3", "speed=1", *words).out
    assert "25% better than the start: error fell from 4 (trial 0) to 3." in out
    assert json.loads(cli("status", "runs/servo", "--json").out)["gain_note"] in out
    assert "gain left" not in out


def test_a_start_that_reads_unsafe_stops_the_study(cli):
    cli("ask", "study.yaml")
    assert cli("tell", "study.yaml", 0, "error=4", "speed=5").code == 3
    assert cli("ask", "study.yaml").code == 3
    assert len(journal.read("runs/servo").trials) == 1


@pytest.mark.usefixtures("shared_ray")
def test_the_demo_runs_on_ray_with_mlflow_and_resumes_without_its_start_again(cli, tmp_path):
    from mlflow import MlflowClient

    uri = f"sqlite:///{tmp_path}/mlflow.db"
    cli("init", "joint")
    # With two workers the order of results, and so where the search ends, follows the clock.
    keys = f"tracking.uri={uri}", "workers=1"
    assert cli("run", "joint.yaml", *sets(*keys, "budget=10")).code == 0
    before = journal.read("runs/joint").trials
    answer = cli("run", "joint.yaml", *sets(*keys))
    assert answer.code == 0

    trials = journal.read("runs/joint").trials
    assert trials[:10] == before
    assert [t.id for t in trials if t.basis == "seed" and t.repeat_of is None] == [0]
    summary = json.loads(Path("runs/joint/summary.json").read_text())
    assert (summary["completed"], summary["violations"]) == (summary["budget"], 0)
    assert summary["improvement"]["share"] > 0.6
    assert f"{summary['improvement']['share']:.0%} better than the start" in answer.out

    client, run_id = MlflowClient(uri), summary["mlflow_run_id"]
    logged = client.get_run(run_id).data
    assert float(logged.params["parameters.kp.start"]) == pytest.approx(trials[0].params["kp"])
    # Each of the two runs ended with a point for its recommendation.
    assert len(client.get_metric_history(run_id, "margin.torque")) == summary["budget"] + 2
    assert logged.metrics["kp"] == summary["best"]["params"]["kp"]
    assert "gain_bound" not in logged.metrics
