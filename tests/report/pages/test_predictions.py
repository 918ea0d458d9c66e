"""The predicted responses, on the report and on the live page."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from tests.browser import chromium, new_page, watching
from tests.launch.lab import until
from tests.steps import MEASURES, TIME, logged, loop

from msafeopt import journal
from msafeopt.journal.recorder import record
from msafeopt.journal.replay import replay
from msafeopt.optimizer import responses
from msafeopt.report import write_page
from msafeopt.report.pages import predictions
from msafeopt.report.pages.predictions import optimizers_at, results_before
from msafeopt.report.responses import curves_of
from msafeopt.safety.trust_region import step_of

TRACES = "id => Object.fromEntries(document.getElementById(id).data.map(t => [t.name, t]))"
DRAWN = "name => document.getElementById('response-0')?.data?.some(t => t.name === name)"
RINGING = 8
STUDY = loop(
    measures=MEASURES | {"late": {"peak": "torque", "after": 1.0}},
    constraints={"over": {"max": 25}, "effort": {"max": 20}, "late": {"max": 5}},
)


def logged_with_two_motors(trial):
    log = logged(trial.params)
    if trial.id == RINGING:
        log["angle"] = log["angle"] + 0.05 * np.sin(40 * TIME)
    return log | {"torque": np.column_stack([log["torque"], -log["torque"] / 2])}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A study with two trials out at a time, and what was predicted as each was handed out."""
    folder, foretold, out = tmp_path_factory.mktemp("run"), {}, []
    with record(STUDY, folder, manual=True) as recorder:
        for _ in range(RINGING + 2):
            while len(out) < 2 and len(foretold) < RINGING + 2 and (trial := recorder.ask()):
                foretold[trial.id] = recorder.optimizer.predict(trial.params).series
                out.append(trial)
            trial = out.pop(0)
            recorder.tell(trial.id, logged_with_two_motors(trial))
    return folder, foretold


@pytest.fixture(scope="module")
def page():
    with chromium() as browser:
        page = new_page(browser)
        yield page
        assert (page.errors, page.blocked) == ([], [])


def test_the_report_draws_what_was_predicted_when_the_trial_was_handed_out(run, page):
    folder, foretold = run
    page.goto(write_page(folder).as_uri())
    longest = max(filter(step_of, journal.read(folder).ended), key=lambda t: step_of(t).length)
    assert f"predicted for {longest.id}" in page.evaluate(TRACES, "response-0")
    page.click("#trials [data-trial='5']")
    panels = [("angle", ...), ("torque", (..., 0)), ("torque", (..., 1))]
    for at, (series, column) in enumerate(panels):
        traces = page.evaluate(TRACES, f"response-{at}")
        for id in (5, RINGING):
            then = foretold[id][series]
            mean, band = traces[f"mean for {id}"], traces[f"predicted for {id}"]
            outline = [*then.upper[column], *then.lower[column][::-1]]
            assert mean["x"] == pytest.approx(then.time, abs=1e-4)
            assert mean["y"] == pytest.approx(then.mean[column], abs=1e-4 * np.ptp(outline))
            assert band["y"] == pytest.approx(outline, abs=1e-4 * np.ptp(outline))
        *_, last_band = (at for at, name in enumerate(traces) if name.startswith("predicted"))
        assert last_band < list(traces).index("start (trial 0)")
        assert "predicted for 0" not in traces


def test_a_trial_that_rang_is_named_and_drawn_and_a_limit_spans_its_time(run, page):
    page.goto(write_page(run[0]).as_uri())
    assert "but angle rings" in page.text_content(f"#trial-{RINGING}")
    assert f"last that rang (trial {RINGING})" in page.evaluate(TRACES, "response-0")
    assert page.evaluate(TRACES, "response-0")["over: at most 25"]["y"] == [1.25, 1.25]
    assert page.evaluate(TRACES, "response-1")["late: at most 5"]["x"] == pytest.approx([1, 3])


def test_the_live_page_draws_the_latest_trial_over_its_prediction(run, page, tmp_path):
    folder = shutil.copytree(run[0], tmp_path / "run")
    with watching(folder) as link:
        page.goto(link)
        until(lambda: page.evaluate(DRAWN, f"predicted for {RINGING + 1}"))
        with record(STUDY, folder, manual=True) as recorder:
            trial = recorder.ask()
            recorder.tell(trial.id, logged_with_two_motors(trial))
        until(lambda: page.evaluate(DRAWN, f"predicted for {trial.id}"))
        page.goto("about:blank")


def test_a_long_study_predicts_only_the_best_the_troubling_and_the_latest(run, monkeypatch):
    monkeypatch.setattr(predictions, "_MOST", 3)
    history = journal.read(run[0])
    chosen = predictions.worth_predicting(history, [history.trials[0], history.trials[4]])
    assert [trial.id for trial in chosen] == [4, RINGING, RINGING + 1]
    assert "holds the predictions of 3 trials" in write_page(run[0]).read_text()


def test_a_trials_own_result_is_left_out_even_if_the_clock_went_back(run):
    history = journal.read(run[0])
    assert results_before(history, history.trials[5]) == 4
    assert results_before(history, replace(history.trials[5], started=1e12)) == 5


def test_an_earlier_optimiser_has_the_responses_that_the_last_has_let_go(run, monkeypatch):
    monkeypatch.setattr(responses, "MOST_BYTES", 100_000)
    history = journal.read(run[0])
    final = replay(history)
    (early,) = optimizers_at(history, final, [2])
    assert not final.responses.of(0)
    assert list(early.responses) == [0, 1]


@pytest.mark.parametrize(
    ("series", "expected"),
    [
        ("arm", ["arm.angle", "arm.torque[0]", "arm.torque[1]"]),
        ("torque", ["arm.torque[0]", "arm.torque[1]"]),
        ("angle", ["angle"]),
        ("torque[1]", ["arm.torque[1]"]),
        ("torque[-2]", ["arm.torque[0]"]),
        ("speed", []),
    ],
)
def test_a_measures_series_finds_its_curves(series, expected):
    assert curves_of(series, ["angle", "arm.angle", "arm.torque[0]", "arm.torque[1]"]) == expected
