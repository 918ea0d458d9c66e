"""What is said of a setting that was run more than once: excited, or in several scenarios."""

import csv

import pytest
from tests.made_up import ended, started, write
from tests.report.looped import SCENARIOS, Bench, looped, two_loads

from msafeopt import Optimizer
from msafeopt.cli import main, progress
from msafeopt.cli.words import outcome, title
from msafeopt.report import write_page, write_tables
from msafeopt.report.margins import shown
from msafeopt.scoring.scorer import score
from msafeopt.tracking.metrics import Metrics
from msafeopt.tracking.tags import recommendation


@pytest.fixture
def summarized(tmp_path, monkeypatch):
    def summarized(study, bench, best):
        monkeypatch.setattr(Optimizer, "best", lambda self, context=None: best)
        summary = write_tables(write(tmp_path, study, bench.trials))
        write_page(tmp_path)
        return summary

    return summarized


@pytest.fixture
def status(tmp_path, capsys):
    def status():
        with pytest.raises(SystemExit, match="0"):
            main(["status", str(tmp_path)])
        return capsys.readouterr().out.splitlines()

    return status


def test_margins_are_the_worst_that_were_measured_at_that_very_setting(summarized, status):
    bench = Bench()
    bench.twin(bench.plain(10, 8))
    best = bench.plain(30, 2)
    twins = [bench.twin(best), bench.twin(best, sd=0.05, verifies=True), bench.twin(best)]
    bench.twin(bench.plain(60, 3))
    summary = summarized(looped(budget=7), bench, best)

    assert summary["best"]["outputs"] == twins[1].outputs | best.outputs
    assert summary["best"]["worst"]["speed.gain_margin"]["trial"] == twins[1].id
    counts = [summary[key] for key in ("completed", "verifying", "excited", "repeats")]
    assert (counts, summary["best"]["measurements"]) == ([7, 1, 4, 0], 1)
    gain, margins = status()[-2:]
    assert "better than the start" in gain
    assert f"gain margin {shown('gain_margin', twins[1].outputs['speed.gain_margin'])}," in margins
    assert recommendation(looped(), summary)["msafeopt.best.margins"] == margins


def test_a_setting_borrows_no_margin_even_where_a_limit_names_it(summarized, status):
    bench = Bench()
    bench.twin(bench.plain(10, 8))
    study = looped(constraints={"speed": {"max": 10}, "speed.phase_margin": {"min": 45}})
    summary = summarized(study, bench, bench.plain(12, 2))
    assert summary["best"]["outputs"] == {"error": 2, "speed": 1}
    assert summary["best"]["margins"] == {"speed": 9}
    assert status()[-1] == "Loop speed: its margins were not measured at this setting."


def test_a_margin_can_be_the_objective(summarized, status):
    bench = Bench()
    first = bench.twin(bench.plain(10, 8)).outputs["speed.bandwidth"]
    last = bench.twin(best := bench.plain(20, 2)).outputs["speed.bandwidth"]
    study = looped(objective={"maximize": "speed.bandwidth"})
    summary = summarized(study, bench, best)
    assert summary["improvement"]["amount"] == pytest.approx(last - first, rel=0.02)
    assert [row.get("objective") for row in score(study, bench.trials)] == [None, first, None, last]
    assert "better than the start" in status()[-2]


def test_a_study_with_no_loop_says_once_how_to_measure_its_margin(tmp_path, status):
    trial = ended(started(), 0, {"torque": 1.0, "kp": 0.0}, {"error": 1, "speed": 1})
    page = write_page(write(tmp_path, started(), [trial])).read_text()
    lines = status()
    assert [line for line in lines if "was not measured: `loops`" in line] == lines[-1:]
    assert page.count("margin was not measured") == 1


def test_the_default_limit_on_sensitivity_is_named_where_it_binds(summarized, monkeypatch):
    bench = Bench()
    bench.twin(best := bench.plain(10, 8))
    monkeypatch.setattr(Optimizer, "binding_limit", lambda self: "speed.sensitivity")
    note = summarized(looped(), bench, best)["binding_note"]
    assert note.startswith("The default limit on speed.sensitivity binds")


@pytest.mark.parametrize(
    ("kind", "value", "words"),
    [("gain_margin", 1.999, "1.99"), ("sensitivity", 2.001, "2.01"), ("phase_margin", 45.0, "45°")],
)
def test_rounding_never_flatters_a_margin(kind, value, words):
    assert shown(kind, value) == words


def test_with_scenarios_the_objective_is_their_mean_and_the_rest_their_worst(summarized, status):
    summary = summarized(looped(scenarios=SCENARIOS), *two_loads())
    best = summary["best"]
    assert (summary["start"]["outputs"]["error"], best["outputs"]["error"]) == (10, 5)
    assert summary["improvement"] == {"amount": 5, "share": 0.5}
    assert [each["outputs"]["speed"] for each in best["scenarios"].values()] == [6, 4]
    assert (best["margins"]["speed"], best["worst"]["speed"]["scenario"]) == (4, "empty")
    gain, margins = status()[-2:]
    assert gain.endswith("the mean of error over the scenarios fell from 10 to 5.")
    assert margins.startswith("Loop speed, at worst: gain margin 3.3")
    assert "(full), phase margin" in margins


def test_a_scenario_in_which_the_loop_was_not_measured_is_named(summarized):
    bench, best = two_loads()
    bench.trials.pop()
    note = summarized(looped(scenarios=SCENARIOS), bench, best)["margins_note"]
    assert note.endswith("It was not measured in full.")


def test_no_running_figure_sets_one_scenario_against_another(summarized):
    study, (bench, best) = looped(scenarios=SCENARIOS), two_loads()
    rows = score(study, bench.trials)
    means = [None, None, 10, None, None, None, None, 4.5, 5, None]
    assert [row.get("objective") for row in rows] == means
    assert list(progress._tallies(study, bench.trials))[-1][1] == "best reading of error in full 8"

    metrics = Metrics(study)
    plain, twin = map(metrics.of, bench.trials[2:4])
    assert (plain["full.error"], plain["scenario"], twin["excited"]) == (16, 1, 1)
    assert not {"error", "speed"} & plain.keys()
    assert "full.error" not in twin
    last = metrics.of_best(best, summarized(study, bench, best)["best"])
    assert (last["objective"], last["full.error"], last["margin.speed"]) == (5, 9, 4)
    assert last["speed.gain_margin"] == last["full.speed.gain_margin"]


def test_a_trial_says_its_scenario_and_what_it_was_for(summarized, tmp_path):
    study, (bench, best) = looped(scenarios=SCENARIOS), two_loads()
    twin = bench.twin(best, verifies=True)
    summarized(study, bench, best)
    with (tmp_path / "trials.csv").open() as file:
        row = list(csv.DictReader(file))[-1]
    columns = [row[name] for name in ("scenario", "excited", "twin_of", "verifies")]
    assert columns == ["empty", "true", "5", "true"]
    assert title(twin) == "trial 10 (empty, excited, verifying, a repeat of 5)"
    assert outcome(study, twin).startswith("speed=6.5 speed.gain_margin=")


def test_a_simulator_compares_settings_in_one_plant_and_limits_in_all(tmp_path):
    simulator = {"vary": {"load": {"low": 0.5, "high": 2}}, "budget": 40}
    study = looped(loops={}, simulator=simulator).for_simulator()
    optimizer = Optimizer(study)
    while trial := optimizer.ask():
        kp, load = trial.params["kp"], trial.context["load"]
        optimizer.tell(trial.id, {"error": 100 * load / kp, "speed": kp * load / 10})
    trials, summary = optimizer.trials, write_tables(write(tmp_path, study, optimizer.trials))
    write_page(tmp_path)

    best, nominal = summary["best"], trials[0].context["load"]
    kp = best["params"]["kp"]
    heaviest = max(trial.context["load"] for trial in trials if trial.params == best["params"])
    assert heaviest > nominal
    expected = {"error": 100 * nominal / kp, "speed": kp * heaviest / 10}
    assert best["outputs"] == pytest.approx(expected)
    assert summary["improvement"]["share"] == pytest.approx(1 - 10 / kp)
    fastest = max(t.params["kp"] for t in trials if t.safe and t.context["load"] == nominal)
    assert score(study, trials)[-1]["best_objective"] == pytest.approx(100 * nominal / fastest)
    assert Metrics(study).of(trials[-1])["load"] == trials[-1].context["load"]
