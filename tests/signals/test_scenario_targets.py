"""A measure's target may be a value of the trial's scenario."""

import pytest
from tests.signals.rigs import TIME, TRUE, swing
from tests.steps import loop

from msafeopt import Optimizer, journal, load_optimizer
from msafeopt.journal.recorder import record
from msafeopt.signals.logs import unit_in_doubt

OVER = {"overshoot": "angle", "target": "goal", "percent": True}
KEYS = {
    "scenarios": {"long": {"goal": 2}, "short": {"goal": 0.5}},
    "measures": {"error": {"iae": "angle", "target": "goal"}, "over": OVER},
    "objective": {"minimize": "error"},
    "constraints": {"over": {"max": 20}},
    "tracking": {"enabled": False},
    "budget": 2,
}


def moved(goal):
    return {"time": TIME, "angle": goal * swing(TIME)}


def test_each_scenario_is_measured_against_its_own_value_then_and_later(tmp_path):
    with record(study := loop(**KEYS), tmp_path) as recorder:
        while trial := recorder.ask():
            recorder.tell(trial.id, moved(trial.context["goal"]))
    trials = journal.read(tmp_path).trials
    assert {trial.scenario for trial in trials} == {"long", "short"}
    assert [t.outputs["over"] for t in trials] == pytest.approx([TRUE["over"]] * 2, abs=0.01)
    with record(study, tmp_path) as recorder:
        held = [recorder.optimizer.responses.of(trial.id)["goal"].values[0, 0] for trial in trials]
    assert held == [trial.context["goal"] for trial in trials]
    stricter = study.replace(warm_start=str(tmp_path), constraints={"over": {"max": 10}})
    assert [trial.safe for trial in load_optimizer(stricter).trials] == [False, False]


@pytest.mark.parametrize("goal", [1.0, 1.0 + 0 * TIME], ids=["number", "series"])
def test_a_target_that_is_returned_comes_first(goal):
    trial = Optimizer(loop(**KEYS)).add({"kp": 4}, moved(1) | {"goal": goal}, scenario="long")
    assert trial.outputs["over"] == pytest.approx(TRUE["over"], abs=0.01)


def test_a_scenarios_value_never_stands_in_for_a_limited_output():
    study = loop(**KEYS | {"constraints": {"goal": {"max": 9}}})
    assert Optimizer(study).add({"kp": 4}, moved(2), scenario="long").safe is None


def test_a_clock_without_a_unit_is_doubted_against_the_scenarios_value():
    measures = KEYS["measures"] | {"time_to": {"settling": "angle", "target": "goal"}}
    study = loop(**KEYS | {"measures": measures, "constraints": {"time_to": {"max": 1}}})
    log = {"path": "move.csv", "clock_without_unit": "t"}
    outputs = {"angle": 2 * swing(TIME), "angle.time": 1000 * TIME}
    assert "[ms]" in unit_in_doubt(study, log, outputs)
