"""A simulator against the rig, and how far it was trusted."""

from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect
from tests.browser import chromium, new_page, watching
from tests.steps import MEASURES, TIME, complete, logged, loop

from msafeopt import journal
from msafeopt.journal.recorder import record
from msafeopt.journal.replay import replay
from msafeopt.report import write_page
from msafeopt.report.pages.predictions import predictions
from msafeopt.report.pages.trust import trust
from msafeopt.warm_start import Past, read_past

TRACES = "id => Object.fromEntries(document.getElementById(id).data.map(t => [t.name, t]))"


def tuned(folder, simulated_gain):
    """The simulator acts as the rig would at another gain."""
    gains = np.geomspace(2, 14, 25).tolist()
    past = [Past({"kp": kp}, logged({"kp": simulated_gain(kp)}), {}, False, "") for kp in gains]
    with record(loop(), folder / "simulator", past=past, manual=True):
        study = loop(prior=str(folder / "simulator"))
    with record(study, folder / "rig", past=read_past(study), manual=True) as recorder:
        complete(recorder, 6)
    return journal.read(folder / "rig")


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    return tuned(tmp_path_factory.mktemp("similar"), lambda kp: 0.8 * kp)


def test_both_pages_draw_the_simulator_beside_the_rig_and_say_that_it_was_followed(history):
    with chromium() as browser:
        page = new_page(browser)
        page.goto(write_page(history.folder).as_uri())
        page.click("#trials [data-trial='3']")
        traces = page.evaluate(TRACES, "response-1")
        for trial in (history.trials[0], history.trials[3]):
            drawn = traces[f"simulator at {trial.id}"]
            truth = logged({"kp": 0.8 * trial.params["kp"]}, np.array(drawn["x"]))
            assert drawn["y"] == pytest.approx(truth["torque"], abs=0.05)
        assert "predicted for 0" not in traces
        expect(page.locator("#trust")).to_contain_text("steps built on its curves")

        with watching(history.folder) as link:
            page.goto(link)
            expect(page.locator("#response-0 .main-svg").first).to_be_attached()
            assert "simulator at 5" in page.evaluate(TRACES, "response-0")
            expect(page.locator("#trust .big")).to_have_text("Followed")
            page.goto("about:blank")
        assert (page.errors, page.blocked) == ([], [])


def test_a_prior_is_not_called_trusted_before_a_step_has_tested_it(history):
    early = replace(history, trials=history.trials[:1], ended=history.ended[:1])
    assert trust(early).verdict == "Not yet tested"
    assert trust(replace(history, study=loop())) is None


def test_a_simulator_that_changes_the_wrong_way_is_said_to_be_set_aside(tmp_path):
    found = trust(tuned(tmp_path, lambda kp: 16 / kp))
    assert found.verdict == "Set aside"
    assert "since trial" in found.reason


def test_a_prediction_is_drawn_where_its_trials_step_began(tmp_path):
    study = loop(measures=MEASURES | {"error": {"iae": "angle", "target": "goal"}})
    delays = [0.1, 0.1, 0.1, 0.1, 0.2]
    with record(study, tmp_path, manual=True) as recorder:
        for delay in delays:
            trial, goal = recorder.ask(), (delay - 1e-9 < TIME) * 1.0
            log = logged(trial.params, np.maximum(TIME - delay, 0))
            log |= {"time": TIME, "goal": goal, "torque": goal * log["torque"]}
            recorder.tell(trial.id, log)
    history = journal.read(tmp_path)
    [(_, found)] = predictions(history, replay(history), history.trials[-1:])
    angle = found.series["angle"]
    assert angle.mean == pytest.approx(np.interp(angle.time, TIME, log["angle"]), abs=0.02)
