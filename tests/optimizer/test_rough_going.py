"""Loops and scenarios, where the rig, the past results or the user do not make it easy."""

from functools import partial
from itertools import pairwise

import numpy as np
import pytest
from tests.drive import LOOP, drive, evaluate, tuned
from tests.optimizer.test_scenarios import LOADS, at_best, hoist, lift, usual

from msafeopt import Optimizer, RunError, Trial, journal
from msafeopt.journal.recorder import record
from msafeopt.journal.replay import replay
from msafeopt.safety.trust_region import TARGET

MARGIN = {"effort": {"max": 6}, "speed.phase_margin": {"min": 50}}


def replayed(study, source, trials):
    optimizer = Optimizer(study)
    for trial in trials:
        optimizer.restore(trial, source.responses.of(trial.id))
    return optimizer


def test_under_max_step_the_rig_goes_back_for_each_scenario():
    gain = {"low": 0.1, "high": 30, "log": True, "start": 1, "max_step": 0.3}
    optimizer = tuned(lift(parameters={"a": gain, "b": gain}, budget=40), hoist)
    trials, best = optimizer.trials, optimizer.best().params
    assert best["a"] > 1.6
    assert {trial.scenario for trial in at_best(optimizer)} == set(LOADS)
    assert all(abs(a.params[n] - b.params[n]) <= 0.3 for a, b in pairwise(trials) for n in best)
    for trial in (each for each in trials if each.repeat_of is None):
        earlier = [(each.params, each.scenario) for each in trials[: trial.id]]
        assert (trial.params, trial.scenario) not in earlier


def test_a_pause_in_a_walk_brings_a_repeat_and_the_walk_goes_on():
    step = next(trial for trial in usual().trials if TARGET in trial.notes)
    optimizer = replayed(lift(), usual(), usual().trials[: step.id + 1])
    check = optimizer.ask(check_first=True)
    assert check.repeat_of is not None
    assert optimizer.ask(check_first=True) is None
    optimizer.tell(check.id, hoist(check.params, check))
    assert optimizer.ask().notes[TARGET] == step.notes[TARGET]


def test_a_replay_in_another_order_of_completion_goes_on_alike():
    step = next(trial for trial in usual().trials if TARGET in trial.notes)
    *first, one, other = usual().trials[: step.id]
    assert TARGET in replayed(lift(), usual(), [*first, other, one]).ask().notes


def test_a_scenario_whose_start_fails_is_named():
    optimizer = tuned(lift(), lambda p, t: {} if t.scenario == "usual" else hoist(p, t))
    assert "'usual'" in optimizer.stop.message


def test_a_rig_is_left_in_its_own_scenario():
    optimizer, setting = Optimizer(lift()), {"a": 6, "b": 1}
    for a in np.geomspace(1, 6, 14):
        optimizer.add({"a": a, "b": 1}, {"cost": 1 / a, "peak": a / 14}, scenario="full")
    for worker in "ab":
        trial = optimizer.ask(worker=worker)
        optimizer.tell(trial.id, hoist(trial.params, trial))
    optimizer.restore(Trial(16, setting, LOADS["full"], scenario="full", worker="a"))
    optimizer.restore(Trial(17, lift().start, LOADS["empty"], scenario="empty", worker="b"))
    assert optimizer.step_towards(setting, "a") == setting
    with pytest.raises(RunError, match="not certified"):
        optimizer.step_towards(setting, "b")


@pytest.mark.parametrize("spread", [0.0001, 0.005])
def test_a_context_that_never_comes_back_exactly_does_not_stall_the_twins(spread):
    optimizer = Optimizer(drive(contexts={"inertia": {"low": 0.015, "high": 0.025}}, budget=8))
    for inertia in 0.02 + spread * np.sin(2.0 * np.arange(8)):
        trial = optimizer.ask({"inertia": inertia})
        assert trial.params == optimizer.study.start or any(t.loops for t in optimizer.trials)
        optimizer.tell(trial.id, evaluate(trial.params, trial))
    assert any(trial.loops for trial in optimizer.trials)


def test_a_past_result_without_a_limited_margin_certifies_nothing():
    optimizer, past = Optimizer(drive(constraints=MARGIN, budget=6)), {"kp": 0.3, "ki": 100}
    optimizer.add(past, {"error": 0.001, "effort": 0.3})
    assert optimizer.best() is None
    assert tuned(optimizer).stop.kind == "budget"
    assert all(trial.params != past for trial in optimizer.trials[1:])
    assert any("speed.phase_margin" in warning for warning in optimizer.warnings)


def test_a_twin_follows_the_correction_of_its_plain_trial():
    optimizer = tuned(drive(), count=2)
    optimizer.correct(0, {"error": 0.5})
    assert optimizer.trials[1].outputs["error"] == 0.5
    assert optimizer.judged_again == [optimizer.trials[1]]


def test_loops_are_measured_anew_when_their_plain_trial_is_withdrawn():
    optimizer = tuned(drive(), count=2)
    optimizer.correct(0, None)
    *_, plain, twin = tuned(optimizer, count=2).trials
    assert (twin.params, twin.twin_of) == (optimizer.study.start, plain.id)


def test_a_raised_amplitude_is_expected_to_add_more():
    first = tuned(drive(), count=2)
    louder = drive(loops={"speed": LOOP | {"amplitude": 3 * LOOP["amplitude"]}})
    before, after = (
        each._state.lead.evidence.excitation[1]
        for each in (first, replayed(louder, first, first.trials))
    )
    assert after == pytest.approx(3 * before)
    assert before > 0


def test_the_journal_has_the_twin_as_the_correction_leaves_it(tmp_path):
    with record(drive(tracking={"enabled": False}), tmp_path) as recorder:
        for _ in range(2):
            trial = recorder.ask()
            recorder.tell(trial.id, evaluate(trial.params, trial))
        recorder.correct(0, {"error": 0.5}, "misread")
    history = journal.read(tmp_path)
    assert [trial.outputs["error"] for trial in history.trials] == [0.5, 0.5]
    assert "speed.sensitivity" in replay(history).best().outputs


def test_a_setting_that_all_have_met_and_only_the_model_prefers_does_not_stall_the_study():
    scenarios = {name: LOADS[name] for name in ("empty", "full")}
    optimizer = Optimizer(lift(scenarios=scenarios, budget=4, model={"noise": {"cost": 0.15}}))
    costs = [1, 0.9, 0.91, 0.89, 0.6, 0.9, 0.62, 0.61, 0.62]
    for a, cost in zip(np.arange(10, 19) / 10, costs, strict=True):
        for name in scenarios:
            optimizer.add({"a": a, "b": 1}, {"cost": cost, "peak": a / 10}, scenario=name)
    assert tuned(optimizer, hoist).stop.kind == "budget"


def test_a_logger_that_starts_at_another_instant_each_time_costs_little():
    def gusts(params, trial, most_wait):
        """No setpoint steps, and no command jumps."""
        time = np.arange(400) / 100
        since = np.maximum(time - 0.3 - np.random.default_rng(trial.seed).uniform(0, most_wait), 0)
        sway = since**2 * np.exp(-2 * since) * np.sin(9 * since) / params["kp"] ** 0.5
        return {"time": time, "miss": sway / params["ki"] ** 0.2, "torque": 2 * params["kp"] * sway}

    def gain(most_wait, seed):
        measures = {"error": {"iae": "miss"}, "effort": {"peak": "torque"}}
        study = drive(loops={}, measures=measures, budget=14, seed=seed)
        optimizer = tuned(study, partial(gusts, most_wait=most_wait))
        return np.log(optimizer.trials[0].outputs["error"] / optimizer.best().outputs["error"])

    even, uneven = (np.median([gain(wait, seed) for seed in range(3)]) for wait in (0, 0.15))
    assert uneven > 0.8 * even > 0
