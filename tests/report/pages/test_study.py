import json
import math
import random
import re
from pathlib import Path

import pytest
import yaml
from tests.browser import chromium, new_page
from tests.made_up import ended, failed, servo, servo_trials, started, with_responses, write
from tests.toy import run

from msafeopt import Optimizer, Study, Trial, journal
from msafeopt.journal.lock import claim
from msafeopt.journal.replay import replay
from msafeopt.report import write_page, write_tables
from msafeopt.study.evaluator import evaluator_spec
from msafeopt_workers import Evaluator, Job

CLINICAL = Path(__file__).parents[3] / "configs" / "clinical.yaml"
MARKUP = "<b>k</b></script><img src=x onerror=hit=1>%{x}"
TRACES = "id => Object.fromEntries(document.getElementById(id).data.map(t => [t.name, t]))"


@pytest.fixture(scope="module")
def visit():
    with chromium() as browser:
        page = new_page(browser)

        def visit(folder):
            page.goto(write_page(folder).as_uri())
            assert (page.errors, page.blocked) == ([], [])
            assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
            return page

        yield visit
        assert (page.errors, page.blocked) == ([], [])


def data_of(folder):
    text = write_page(folder).read_text()
    return json.loads(re.search(r'id="data">(.*?)</script>', text)[1]), text


def test_a_simulators_page_shows_the_result_and_a_boundary_that_grows(tmp_path, visit):
    study = Study.load(CLINICAL, ["search={goal: every-x, grid: 30}", "budget=12"])
    optimizer, evaluator = Optimizer(study), Evaluator(evaluator_spec(study))
    while trial := optimizer.ask():
        optimizer.tell(trial.id, evaluator.run(Job(trial.id, trial.seed, trial.params)).outputs)
    page = visit(write(tmp_path, study, optimizer.trials))
    best = replay(journal.read(tmp_path)).best()

    assert json.loads(page.inner_text("#best-params")) == best.params
    page.click("#copy")
    page.get_by_text("Copied").wait_for()
    assert f"{0.9 - best.outputs['toxicity']:.4g}" in page.inner_text("#best-outputs")
    assert len(page.evaluate(TRACES, "regret")["mean so far"]["y"]) == 12
    assert page.locator("#importance tbody tr").count() == 2

    last = page.evaluate(TRACES, "map")
    assert last["best"]["y"] == pytest.approx([best.params["dose_a"]])
    assert last["best settings, at the end"]["x"]
    truth = last["true boundary"]
    # Toxicity reaches 0.9 where 2a + b = ln 9.
    assert truth["y"] == pytest.approx([min((2.1972 - b) / 2, 1) for b in truth["x"]], abs=0.005)
    page.fill("#map-moment", "0")
    first = page.evaluate(TRACES, "map")
    assert page.inner_text("#map-after") == "after 1 result"
    assert len(first["within limits"]["x"]) == 1
    assert sum(first["certified boundary"]["y"]) < sum(last["certified boundary"]["y"])


def test_trouble_stands_out_by_shape_and_word_and_users_text_stays_text(tmp_path, visit):
    study = servo(
        name="<i>servo",
        parameters={
            "torque": {"low": 0, "high": 8, "safe_end": "high"},
            MARKUP: {"low": 1e-6, "high": 1, "log": True},
            "mode": {"values": ["<u>a", "b"]},
        },
        constraints={"<s>room": {"min": 1}},
    )

    def trial(id, torque, room, bound):
        params = {"torque": torque, MARKUP: 10.0 ** -(id + 1), "mode": ["<u>a", "b"][id % 2]}
        outputs = {"error": torque, "<s>room": room, "note": MARKUP}
        return ended(study, id, params, outputs, bounds={"<s>room": bound}, worker=MARKUP)

    trials = [trial(0, 8, 5, 4), trial(1, 7, 4, 3), trial(2, 6, 3, 3.5), trial(3, 2, 0, 2)]
    trials += [trial(4, 5, 2, 1), failed(5, trials[0].params, MARKUP, log=MARKUP)]
    page = visit(write(tmp_path, study, trials, warnings=[MARKUP]))

    assert "1 violation" in page.inner_text("#violations")
    assert "2 of 5 certified trials" in page.inner_text("#violations")
    assert "1 failure" in page.inner_text("#failures")
    assert yaml.safe_load(page.inner_text("#best-params")) == trials[4].params
    bounds = page.evaluate(TRACES, "bounds-0")
    assert (bounds["bound missed"]["text"], bounds["violation"]["text"]) == (
        ["trial 2"],
        ["trial 3"],
    )
    for figure in ("objective", "readings-0", "bounds-0", "map"):
        marks = [t["marker"] for t in page.evaluate(TRACES, figure).values() if "marker" in t]
        assert len({mark["symbol"] for mark in marks}) == len(marks) >= 3

    page.check("#only-trouble")
    # The table is drawn only once it is on the screen, and has no inner text until then.
    assert page.locator("#trials tbody tr:visible th").all_text_contents() == ["3", "5"]
    assert MARKUP in page.text_content("#trials tbody tr:last-child .reason")
    page.select_option("#map-across", label=MARKUP)
    assert page.text_content("#map .xtitle") == MARKUP
    page.select_option("#map-across", label="mode")
    assert "".join(page.locator("#map .xtick").all_text_contents()) == "<u>ab"
    assert page.locator("main :is(b, i, u, s, img)").count() == 0
    assert page.evaluate("window.hit") is None


def gains(count, budget, **more):
    """A study of that many gains from a start of 1, searched with an objective that wants more."""
    gain = {"low": 0.01, "high": 100, "log": True, "start": 1}
    study = started(parameters={f"k{i}": gain for i in range(count)} | more, budget=budget)

    def evaluate(params):
        values = [params[f"k{i}"] for i in range(count)]
        return {"error": sum(1 / v / 3**i for i, v in enumerate(values)), "speed": max(values)}

    return study, run(study, evaluate).trials


def test_from_a_start_the_map_zooms_to_the_trials_and_shows_what_is_certified(tmp_path, visit):
    study, trials = gains(2, 14)
    page = visit(write(tmp_path, study, trials))
    optimizer = replay(journal.read(tmp_path))
    best, drawing = optimizer.best(), page.evaluate("DATA.map")
    up, across = (axis["name"] for axis in drawing["axes"])

    share = 1 - best.outputs["error"] / trials[0].outputs["error"]
    assert f"{share:.0%} better" in page.inner_text("#improvement")
    assert optimizer.gain_note() in page.inner_text("#outlook")
    traces = page.evaluate(TRACES, "map")
    assert traces["start"]["x"] + traces["start"]["y"] == pytest.approx([1, 1])
    path = traces["path of improvements"]["x"]
    assert [path[0], path[-1]] == pytest.approx([1, best.params[across]])

    (piece,) = drawing["slices"]
    tried = [trial.params[across] for trial in trials]
    assert 0.1 < piece["x"][0] < min(tried) < max(tried) < piece["x"][-1] < 100
    cells = [{up: y, across: x} for y in piece["y"] for x in piece["x"]]
    certified = "".join(str(int(each.safe)) for each in optimizer.predict_many(cells))
    assert "".join(piece["certified"][-1]) == certified
    assert "".join(piece["certified"][0]).count("1") < certified.count("1")


def test_from_a_start_any_two_parameters_can_be_chosen_either_way_round(tmp_path, visit):
    words = {"values": ["<u>a", "b"], "start": "b"}
    study, trials = gains(3, 12, **{MARKUP: words})
    page = visit(write(tmp_path, study, trials))
    best = replay(journal.read(tmp_path)).best().params
    for up, across in [("k2", "k1"), ("k1", "k2"), ("k0", "k2")]:
        page.select_option("#map-up", label=up)
        page.select_option("#map-across", label=across)
        assert (page.text_content("#map .ytitle"), page.text_content("#map .xtitle")) == (
            up,
            across,
        )
        star = page.evaluate(TRACES, "map")["best"]
        assert star["x"] + star["y"] == pytest.approx([best[across], best[up]])
    page.select_option("#map-up", label=MARKUP)
    assert "".join(page.locator("#map .ytick").all_text_contents()) == "<u>ab"
    assert page.locator("main :is(b, i, u, s, img)").count() == 0


def test_a_single_gain_is_drawn_against_the_objective(tmp_path, visit):
    study, trials = gains(1, 8)
    traces = visit(write(tmp_path, study, trials)).evaluate(TRACES, "map")
    assert traces["within limits"]["y"] == pytest.approx([t.outputs["error"] for t in trials])
    assert {"predicted", "not certified", "start", "best"} <= traces.keys()


def test_fifteen_gains_get_a_slice_for_each_pair_in_a_page_of_modest_size(tmp_path):
    data, text = data_of(write(tmp_path, *gains(15, 20)))
    assert len({(piece["up"], piece["across"]) for piece in data["map"]["slices"]}) == 105
    assert len(text) < 7e6


def test_without_a_cap_a_simulators_true_boundary_is_drawn_too(tmp_path):
    edits = ["dose_a.safe_end=null", "dose_a.start=0.69", "dose_b.start=0.8"]
    study = Study.load(CLINICAL, ["search={}", *(f"parameters.{edit}" for edit in edits)])
    trial = ended(study, 0, study.start, {"efficacy": 0.2, "toxicity": 0.898})
    (piece,) = data_of(write(tmp_path, study, [trial]))[0]["map"]["slices"]
    rows = ["".join(str(int(2 * a + b <= math.log(9))) for b in piece["x"]) for a in piece["y"]]
    assert piece["truth"] == rows
    assert set("".join(rows)) == {"0", "1"}


def test_a_study_with_no_result_yet_has_a_page_while_it_runs(tmp_path, visit):
    with claim(tmp_path):
        page = visit(write(tmp_path, servo(), [], status=None))
    assert page.inner_text(".status") == "running"
    assert "no trial has ended" in page.inner_text("#best")


def test_one_trial_of_one_parameter_has_a_result_and_a_map(tmp_path, visit):
    study = servo(parameters={"torque": {"low": 0, "high": 8, "safe_end": "low"}})
    trials = [ended(study, 0, {"torque": 0.0}, {"error": 1, "speed": 2}), Trial(1, {"torque": 1.0})]
    page = visit(write(tmp_path, study, trials, status=None))
    assert json.loads(page.inner_text("#best-params")) == {"torque": 0.0}
    assert page.evaluate(TRACES, "map")["best"]["x"] == [0]
    assert "Too early" in page.inner_text("#outlook")


@pytest.mark.parametrize("outputs", [{"error": 1, "speed": 11}, {"error": "nan"}])
def test_a_study_with_no_safe_trial_says_so(tmp_path, outputs):
    study = servo()
    trial = ended(study, 0, {"torque": 0.0, "kp": 0.0}, outputs)
    data, text = data_of(write(tmp_path, study, [trial]))
    assert "no trial has kept every limit" in text
    assert len(data["figures"]["readings-0"]["data"]) == 2


def test_each_context_has_its_best_setting_and_a_slice(tmp_path):
    study = servo(contexts={"load": {"values": ["empty", "full"]}})
    trials = [
        ended(study, t.id, t.params, t.outputs, context={"load": ["empty", "full"][t.id % 2]})
        for t in servo_trials(study, 6)
    ]
    data, text = data_of(write(tmp_path, study, trials))
    assert {axis["name"] for axis in data["map"]["axes"]} == {"torque", "kp", "load"}
    assert len(data["map"]["slices"]) == 2
    assert "<th>empty</th>" in text
    assert "<th>full</th>" in text


def test_twenty_parameters_get_a_slice_each_with_the_one_that_matters_first(tmp_path):
    parameters = {f"k{index}": {"low": 0, "high": 1} for index in range(20)}
    parameters["k0"]["safe_end"] = "low"
    study, draw, trials = servo(parameters=parameters), random.Random(0).random, []
    for id in range(40):
        params = {name: draw() for name in parameters}
        trials.append(ended(study, id, params, {"error": params["k7"], "speed": params["k0"]}))
    drawing = data_of(write(tmp_path, study, trials))[0]["map"]
    slices, names = drawing["slices"], [axis["name"] for axis in drawing["axes"]]
    assert (len(slices), names[:2]) == (19, ["k0", "k7"])
    best = min(trials, key=lambda trial: trial.outputs["error"])
    for piece in slices:
        column = min(piece["x"], key=lambda x: abs(x - best.params[names[piece["across"]]]))
        assert piece["boundaries"][-1][piece["x"].index(column)] >= best.params["k0"] - 0.02


def test_two_thousand_trials_are_all_shown_in_a_page_of_modest_size(tmp_path):
    study = servo(budget=2000)
    data, text = data_of(write(tmp_path, study, servo_trials(study, 2000)))
    assert text.count(' class="fine">') == len(data["figures"]["objective"]["data"][0]["y"]) == 2000
    assert len(data["map"]["axes"][0]["trials"]) == data["map"]["moments"][-1] == 2000
    assert len(text) < 7e6


def test_responses_are_drawn_over_each_other_with_their_limit(tmp_path, visit):
    study = servo()
    trials = with_responses(tmp_path, servo_trials(study, 9))
    (tmp_path / "series" / "5.npz").write_text("damaged")
    page = visit(write(tmp_path, study, trials))
    best = trials[write_tables(tmp_path)["best"]["id"]]
    page.click("#trials [data-trial='5']")
    page.click("#trials [data-trial='4']")
    speeds, angles = (page.evaluate(TRACES, f"response-{at}") for at in (0, 1))
    assert set(angles) == {f"best (trial {best.id})", "trial 4"}
    assert set(speeds) - set(angles) == {"speed: at most 10"}
    assert max(speeds["trial 4"]["y"]) == pytest.approx(trials[4].outputs["speed"], rel=1e-3)
    assert speeds["trial 4"]["x"][-1] == pytest.approx(2)
    assert (tmp_path / "responses.png").read_bytes().startswith(b"\x89PNG")

    page.click("#response-key [data-trial='4']")
    assert "trial 4" not in page.evaluate(TRACES, "response-0")
    point = page.locator("#objective .scatterlayer .trace").first.locator(".point").nth(1)
    point.scroll_into_view_if_needed()
    point.click(force=True)
    page.locator("#response-key [data-trial='1']").wait_for()


def test_a_setting_can_be_copied_from_the_front(tmp_path, visit):
    study = servo(
        objective=[{"minimize": "error"}, {"minimize": "speed"}],
        constraints={"speed": {"min": -5, "max": 10}},
    )
    page = visit(write(tmp_path, study, servo_trials(study, 25)))
    front = write_tables(tmp_path)["front"]
    assert len(page.evaluate(TRACES, "front")["safe front"]["x"]) == len(front) > 1
    for each in (front[0], front[-1]):
        page.click(f"#safe-front [data-trial='{each['id']}']")
        assert json.loads(page.inner_text("#front-params")) == each["params"]
    assert page.evaluate("document.getElementById('readings-0').data.at(-1).y") == [-5, -5]
