"""A report as somebody reads it: what its numbers are called, what a click does, on a phone."""

import json
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect
from tests.browser import chromium, new_page, off_the_screen
from tests.launch.lab import until
from tests.made_up import ended, failed, servo, servo_trials, started, with_responses, write

from msafeopt import Optimizer
from msafeopt.cli import main
from msafeopt.journal import series
from msafeopt.report import write_page
from msafeopt.report.pages import responses

TRACES = "id => Object.fromEntries(document.getElementById(id).data.map(t => [t.name, t]))"
PLOT = "#response-0 .nsewdrag"
EXACT = {"noise": {"error": 0, "speed": 0}}


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def visit(browser):
    pages = []

    def visit(folder, **screen):
        pages.append(page := new_page(browser, **screen))
        page.goto(write_page(folder).as_uri())
        return page

    yield visit
    for page in pages:
        assert (page.errors, page.blocked) == ([], [])
        page.close()


def at(study, id, torque, error, speed=1, **fields):
    outputs = {"error": error, "speed": speed}
    return ended(study, id, {"torque": torque, "kp": 0.0}, outputs, **fields)


def test_a_violation_is_one_click_from_the_top_and_has_one_number(tmp_path, visit):
    study = servo()
    trials = servo_trials(study, 60)
    trials[0] = replace(trials[0], basis="warm-start")
    trials[41] = at(study, 41, 7.0, 1, speed=12.5)
    late = trials.pop(20)
    page = visit(write(tmp_path, study, [*trials, late]))

    link = page.locator("#violations").get_by_role("link", name="trial 41")
    expect(link).to_be_in_viewport()
    link.click()
    expect(page.locator("#trial-41")).to_be_in_viewport(ratio=0.9)
    assert "speed was 12.5, and must be at most 10" in page.text_content("#trial-41")
    for figure in ("objective", "readings-0"):
        traces = page.evaluate(TRACES, figure)
        assert traces["violation"]["x"] == [41]
        for trace in (each for each in traces.values() if "text" in each):
            assert trace["text"] == [f"trial {x}" for x in trace["x"]]


def test_only_a_bound_within_the_limit_is_called_the_one_that_certified(tmp_path, visit):
    study = servo()
    trials = [
        at(study, 0, 0.0, 5, bounds={"speed": 3}, basis="safe-end"),
        at(study, 1, 1.0, 4, bounds={"speed": 6.25}),
        at(study, 2, 2.0, 3, bounds={"speed": 17.7}),
        at(study, 3, 3.0, 3, bounds={"speed": 8}, aborted=True),
    ]
    page = visit(write(tmp_path, study, trials))
    assert page.locator("#trials small").all_text_contents() == ["≤ 6.25", "≤ 8"]
    traces = page.evaluate(TRACES, "bounds-0")
    assert (traces["bound held"]["x"], traces["violation"]["x"]) == ([6.25], [8])
    assert page.evaluate(TRACES, "readings-0")["violation"]["x"] == [3]


@pytest.mark.parametrize(
    ("rival", "said"),
    [
        ({"torque": 1.1, "error": 1}, False),
        ({"torque": 1.2, "error": 2}, False),
        ({"torque": 1.2, "error": 1, "speed": 11}, False),
        ({"torque": 1.2, "error": 1, "context": {"load": "light"}}, False),
        ({"torque": 1.2, "error": 1}, True),
    ],
    ids=["a repeat", "a tie", "a violation", "another context", "a better reading"],
)
def test_another_trial_read_better_only_if_it_did(tmp_path, monkeypatch, rival, said):
    study, heavy = started(contexts={"load": {"values": ["light", "heavy"]}}), {"load": "heavy"}
    trials = [at(study, 0, 1.0, 5, context=heavy), at(study, 1, 1.1, 2, context=heavy)]
    trials.append(at(study, 2, **{"context": heavy} | rival))
    monkeypatch.setattr(Optimizer, "best", lambda self, context=None: self.trials[1])
    text = write_page(write(tmp_path, study, trials)).read_text()
    assert ("Trial 2</a> read better, at 1," in text, "read better" in text) == (said, said)


def test_ringing_is_named_wherever_it_holds_the_result_back(tmp_path, monkeypatch, capsys):
    study = started(model=EXACT)
    write(tmp_path, study, [at(study, 0, 1.0, 5), at(study, 1, 1.1, 2)])
    monkeypatch.setattr(Optimizer, "binding_limit", lambda self: "ringing")
    for command in ("report", "status"):
        with pytest.raises(SystemExit, match="0"):
            main([command, str(tmp_path)])
    note = json.loads((tmp_path / "summary.json").read_text())["binding_note"]
    assert note.startswith("Ringing holds the result back")
    assert note in capsys.readouterr().out
    assert note in (tmp_path / "report.html").read_text()


def test_a_clicked_trial_is_drawn_true_and_in_view(tmp_path, visit, monkeypatch):
    monkeypatch.setattr(responses, "_SAMPLES", 20 * 256)
    study, time = servo(), np.sort(np.random.default_rng(0).uniform(0, 1, 5000)) ** 2
    trials = [replace(trial, series=["time", "angle"]) for trial in servo_trials(study, 20)]

    def angle(id, time):
        return 1 - np.exp(-5 * time) * np.cos((10 + id) * time)

    for trial in trials:
        series.save(tmp_path, trial, {"time": time, "angle": angle(trial.id, time)})
    page = visit(write(tmp_path, study, trials))
    before = page.locator(PLOT).bounding_box()["height"]
    for id in (1, 2, 3, 5, 6, 7):
        page.click(f"#trials [data-trial='{id}']")
    expect(page.locator(PLOT)).to_be_in_viewport(ratio=1)
    assert page.locator(PLOT).bounding_box()["height"] == before > 200

    drawn = page.evaluate(TRACES, "response-0")["trial 7"]
    assert len(drawn["x"]) <= 256
    assert drawn["y"] == pytest.approx(angle(7, np.array(drawn["x"])), abs=1e-3)
    assert np.interp(time, drawn["x"], drawn["y"]) == pytest.approx(angle(7, time), abs=0.01)


def test_on_a_phone_everything_fits_and_a_swipe_over_a_figure_scrolls(tmp_path, visit):
    name = "proportional_gain_of_the_shoulder_joint"
    study = servo(
        parameters={
            "torque": {"low": 0, "high": 8, "safe_end": "low"},
            name: {"low": -5, "high": 5},
        }
    )
    trials = [
        replace(t, params={"torque": t.params["torque"], name: t.params["kp"]})
        for t in servo_trials(servo(), 9)
    ]
    trials = [*with_responses(tmp_path, trials), failed(9, trials[0].params, "x" * 300)]
    page = visit(write(tmp_path, study, trials), phone=True)
    page.locator("#trial-9").scroll_into_view_if_needed()
    assert off_the_screen(page) == []
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    label = "cell => getComputedStyle(cell, '::before').content"
    assert page.locator("#trial-0 td").nth(4).evaluate(label) == f'"{name}"'
    assert page.locator("#objective .nsewdrag").bounding_box()["height"] > 200

    page.evaluate("document.getElementById('objective').scrollIntoView()")
    where = "[scrollY, document.getElementById('objective').layout.yaxis.range]"
    (top, axis), touch = page.evaluate(where), page.context.new_cdp_session(page)
    for kind, y in [("Start", 330), *(("Move", y) for y in range(310, 170, -20)), ("End", None)]:
        points = [{"x": 200, "y": y}] if y else []
        touch.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})
    until(lambda: page.evaluate("scrollY") > top + 50)
    assert page.evaluate(where)[1] == axis
