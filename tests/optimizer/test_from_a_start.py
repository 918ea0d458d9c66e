"""Studies with no cap."""

import numpy as np
import pytest
from tests.oven import oven, oven_study
from tests.toy import run, settings, toy

from msafeopt import InputError, Optimizer

X = {"low": 0, "high": 1, "start": 0.3}


def bowl(p):
    """From (0.3, 0.3), the best safe f is 0.92, at (0.5, 0.5), where g is at its limit."""
    return {"f": 1 - (p["a"] - 0.7) ** 2 - (p["b"] - 0.7) ** 2, "g": p["a"] + p["b"]}


def started(**keys):
    return toy(**{"parameters": {"a": X, "b": X}, "budget": 40, **keys})


def in_parallel(study, evaluate):
    optimizer, running = Optimizer(study), []
    while True:
        while len(running) < study.workers and (trial := optimizer.ask()):
            running.append(trial)
        if not running:
            return optimizer
        trial = running.pop(0)
        optimizer.tell(trial.id, evaluate(trial.params))


def all_safe(optimizer):
    return all(trial.safe for trial in optimizer.trials)


@pytest.mark.parametrize("seed", range(3))
def test_the_oven_is_tuned_without_passing_its_limit(seed):
    optimizer = run(oven_study(seed=seed), oven)
    assert optimizer.trials[0].params == {"kp": 0.4, "ti": 40}
    assert optimizer.trials[0].basis == "seed"
    assert all_safe(optimizer)
    assert optimizer.best().outputs["error"] < 38
    assert optimizer.warnings == []


def test_a_seed_and_a_wrongly_marked_gain_give_the_trials_of_an_unmarked_start():
    ranges = {name: p.model_dump(exclude={"start"}) for name, p in oven_study().parameters.items()}
    ranges["kp"]["safe_end"] = "low"
    marked = oven_study(parameters=ranges, safety={"seeds": [{"kp": 0.4, "ti": 40}]})
    assert settings(run(marked, oven, 20)) == settings(run(oven_study(), oven, 20))


def test_four_workers_wait_for_the_start_and_then_stay_safe():
    first = Optimizer(oven_study(workers=4))
    assert [first.ask() is None for _ in range(2)] == [False, True]
    optimizer = in_parallel(oven_study(workers=4, budget=80), oven)
    assert all_safe(optimizer)
    assert optimizer.best().outputs["error"] < 42


def test_no_trial_lands_on_an_earlier_one_once_the_best_is_found():
    optimizer = run(started(budget=70), lambda p: {**bowl(p), "g": 0.1 * p["a"]})
    points = np.array(settings(optimizer, repeats=False))
    gaps = [np.linalg.norm(points[:n] - points[n], axis=1).min() for n in range(8, 66)]
    assert optimizer.best().outputs["f"] > 0.999
    assert min(gaps) >= 0.002


def test_a_start_just_under_a_steep_limit_first_moves_away():
    def evaluate(p):
        return {"f": p["a"] + 2 * p["b"], "g": max(0.97 + 30 * (p["a"] - 0.3), 0)}

    optimizer = run(started(), evaluate)
    assert all_safe(optimizer)
    assert optimizer.best().params["b"] > 0.6


def test_noisy_readings_stay_within_the_limit():
    noise = np.random.default_rng(0)

    def noisy(p):
        return {k: v + 0.01 * noise.normal() for k, v in bowl(p).items()}

    runs = [run(started(seed=seed), noisy) for seed in range(7)]
    assert all(map(all_safe, runs))
    assert np.median([bowl(each.best().params)["f"] for each in runs]) > 0.87


@pytest.mark.parametrize(("unit", "offset"), [(1e-9, 0), (-7.3, 273.15)])
def test_units_and_offsets_do_not_change_the_trials(unit, offset):
    study = started(
        objective={"maximize" if unit > 0 else "minimize": "f"},
        constraints={"g": {"max" if unit > 0 else "min": unit + offset}},
    )
    other = run(study, lambda p: {name: unit * v + offset for name, v in bowl(p).items()}, 20)
    np.testing.assert_allclose(settings(other), settings(run(started(), bowl, 20)), atol=1e-5)


def test_a_replayed_study_goes_on_as_if_it_had_never_stopped():
    whole, resumed = run(started(), bowl), Optimizer(started())
    for trial in whole.trials[:26]:
        resumed.restore(trial)
    np.testing.assert_allclose(settings(run(resumed, bowl)), settings(whole), atol=1e-6)


@pytest.mark.parametrize("rule", ["safeopt-mc", "predvar"])
@pytest.mark.parametrize("search", [{}, {"grid": 40}])
def test_rules_that_need_no_safety_parameter_spread_safely(rule, search):
    optimizer = run(started(search={"rule": rule, **search}), bowl)
    assert all_safe(optimizer)
    assert np.ptp(settings(optimizer), axis=0).max() > 0.2


@pytest.mark.parametrize(
    "b",
    [
        {"low": 1, "high": 30, "integer": True, "start": 9},
        {"low": 1, "high": 3000, "integer": True, "log": True, "start": 900},
        {"values": [3, 6, 9, 11, 13, 15, 20], "start": 9},
    ],
)
@pytest.mark.parametrize("a", [X, {"values": [0.2, 0.3, 0.35, 0.4, 0.45, 0.5], "start": 0.3}])
def test_discrete_parameters_move_too(a, b):
    size = b["start"] / 0.3
    optimizer = run(started(parameters={"a": a, "b": b}), lambda p: bowl({**p, "b": p["b"] / size}))
    best = optimizer.best()
    assert all_safe(optimizer)
    assert best.params["a"] > 0.3
    assert best.params["b"] > b["start"]
    assert best.outputs["f"] > 0.83


def test_a_limit_that_nothing_nears_lets_every_value_be_tried():
    parameters = {"a": {"values": [1, 2, 3], "start": 1}, "b": {"values": [10, 20], "start": 10}}
    optimizer = run(started(parameters=parameters), lambda p: {"f": p["a"], "g": p["a"] / 1000})
    assert len(set(settings(optimizer))) == 6


def test_a_word_is_tried_only_if_a_seed_has_it():
    parameters = {"a": X, "b": X, "mode": {"values": ["p", "q", "r"], "start": "p"}}
    seeds = [{"a": 0.3, "b": 0.3, "mode": "q"}]
    optimizer = run(started(parameters=parameters, safety={"seeds": seeds}), bowl, 25)
    assert {trial.params["mode"] for trial in optimizer.trials} == {"p", "q"}


@pytest.mark.parametrize("workers", [1, 3])
def test_max_step_and_safety_step_hold(workers):
    parameters = {"a": {**X, "max_step": 0.01}, "b": X}
    study = started(parameters=parameters, safety={"step": 0.02}, workers=workers, budget=60)
    points = np.array(settings(in_parallel(study, bowl)))
    assert np.abs(np.diff(points[:, 0])).max() <= 0.01
    assert max(np.linalg.norm(points[:n] - points[n], axis=1).min() for n in range(1, 60)) <= 0.02
    assert bowl(dict(zip("ab", points[-1], strict=True)))["f"] > 0.8


def test_a_new_context_begins_at_the_start_and_gets_a_best_of_its_own():
    def evaluate(p):
        return {**bowl(p), "g": (p["a"] + p["b"]) * (1 + p["load"] / 10)}

    optimizer = Optimizer(started(contexts={"load": {"low": 0, "high": 5}}, budget=60))
    run(optimizer, evaluate, 30, {"load": 0})
    run(optimizer, evaluate, 30, {"load": 3})
    assert optimizer.trials[30].params == {"a": 0.3, "b": 0.3}
    assert all_safe(optimizer)
    light, heavy = (sum(best.params.values()) for best in optimizer.best_by_context())
    assert light > 0.85
    assert 0.68 < heavy < 0.77


def test_a_context_that_wanders_does_not_hold_the_search_at_the_start():
    optimizer = Optimizer(started(contexts={"load": {"low": 0, "high": 5}}, budget=50))
    for load in np.random.default_rng(0).uniform(1, 1.3, 50):
        run(
            optimizer,
            lambda p: {**bowl(p), "g": p["a"] + p["b"] + p["load"] / 50},
            1,
            {"load": load},
        )
    assert all_safe(optimizer)
    assert optimizer.best().outputs["f"] > 0.87


def test_earlier_results_are_anchors_too():
    optimizer = Optimizer(started(budget=6))
    for trial in run(started(), bowl).trials[1:25]:
        optimizer.add(trial.params, trial.outputs)
    assert max(trial.outputs["f"] for trial in run(optimizer, bowl).trials[24:]) > 0.87


def test_with_lipschitz_bounds_every_trial_is_proved_by_an_earlier_one():
    study = started(safety={"lipschitz": {"g": {"slope": {"a": 1, "b": 1}}}}, budget=25)
    trials = run(study, bowl).trials
    for trial in trials[1:]:
        assert trial.basis == "lipschitz"
        assert any(
            old.outputs["g"] + sum(abs(trial.params[k] - old.params[k]) for k in "ab") <= 1 + 1e-9
            for old in trials[: trial.id]
        )
    assert max(trial.outputs["f"] for trial in trials) > 0.9


def test_an_abort_keeps_the_search_away_though_it_left_no_reading():
    optimizer = run(started(), bowl, 10)
    trial = optimizer.tell(optimizer.ask().id, {}, aborted=True)
    beyond = {name: value + 0.002 for name, value in trial.params.items()}
    run(optimizer, bowl, 5)
    assert not any(each.safe for each in optimizer.predict_many([trial.params, beyond]))


def test_a_failed_trial_does_not_end_the_search():
    optimizer = run(started(), bowl, 2)
    optimizer.fail(optimizer.ask().id, "no power")
    assert run(optimizer, bowl).best().outputs["f"] > 0.9


def test_an_unsafe_start_stops_the_study_until_it_is_corrected():
    first = run(started(parameters={"a": {**X, "start": 0.9}, "b": X}), bowl)
    assert len(first.trials) == 1
    assert first.stop.kind == "safety"
    assert "The start is not safe: trial 0 read g = 1.2" in first.stop.message
    assert "Correct the `start` values" in first.stop.message
    second = Optimizer(started())
    second.restore(first.trials[0])
    assert run(second, bowl).stop.kind == "budget"


def test_a_local_search_gives_no_bound_and_says_why():
    optimizer = run(started(), bowl)
    assert optimizer.gain_bound() is None
    assert {trial.gain_bound for trial in optimizer.trials} == {None}
    assert "local" in optimizer.gain_note()
    with pytest.raises(InputError, match="needs a safety parameter"):
        optimizer.best_settings()


def test_stop_gain_ends_a_local_search_and_says_that_it_is_local():
    optimizer = run(started(search={"stop_gain": 0.05}, budget=100), bowl)
    assert optimizer.stop.kind == "converged"
    assert "local" in optimizer.stop.message
    assert optimizer.best().outputs["f"] > 0.92 - 0.05


@pytest.mark.parametrize("rule", ["optimistic", "m-safeopt"])
def test_every_x_from_a_start_lists_only_certified_settings(rule):
    parameters = {"a": {**X, "safe_end": "low"}, "b": X}
    optimizer = run(started(parameters=parameters, search={"rule": rule, "goal": "every-x"}), bowl)
    table = [row.params for row in optimizer.best_settings()]
    assert all_safe(optimizer)
    assert len(table) > 10
    assert all(prediction.safe for prediction in optimizer.predict_many(table))
