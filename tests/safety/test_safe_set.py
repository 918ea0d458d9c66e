import math

import numpy as np
import pytest
from benchmarks.problems import Problem
from tests.toy import S, X, run, slope, toy

from msafeopt import Optimizer


@pytest.mark.parametrize("seed", range(0, 14, 2))
def test_random_problems_of_each_shape_stay_safe_and_get_better(seed):
    problem = Problem(seed, 2 + seed % 3)
    trials = run(problem.study(budget=30), problem.evaluate).trials
    points = np.array([problem.point(trial.params) for trial in trials])
    assert problem.g(points).max() <= 1
    assert problem.regret(points).min() < 0.9 * problem.regret(points[:2]).mean()


def test_running_trials_certify_nothing():
    optimizer = run(toy(budget=60), count=6)
    probes = [{"s": s, "x": x} for s in np.linspace(0, 1, 30) for x in np.linspace(0, 1, 9)]
    before = [prediction.safe for prediction in optimizer.predict_many(probes)]
    highest = max(trial.params["s"] for trial in optimizer.trials)
    running = [optimizer.ask() for _ in range(12)]
    assert [prediction.safe for prediction in optimizer.predict_many(probes)] == before
    assert max(trial.params["s"] for trial in running) <= highest + 0.15 + 1e-9


def test_a_violation_rules_out_its_point_and_all_above_it():
    optimizer = run(toy(budget=40), count=14)
    trial = next(t for t in iter(optimizer.ask, None) if t.params["s"] > 0.2)
    assert optimizer.predict(trial.params).safe
    assert optimizer.tell(trial.id, {"f": 99, "g": 1.001}).safe is False
    above = [{**trial.params, "s": s} for s in np.linspace(trial.params["s"], 1, 20)]
    assert not any(prediction.safe for prediction in optimizer.predict_many(above))
    assert optimizer.best().id != trial.id
    assert optimizer.ask() is not None


def test_several_limits_all_hold_and_the_binding_one_is_named():
    def evaluate(p):
        return {**slope(p), "clearance": 5 - 12 * p["s"]}

    optimizer = run(toy(constraints={"g": {"max": 1}, "clearance": {"min": 1}}), evaluate)
    assert all(trial.safe for trial in optimizer.trials)
    assert optimizer.binding_limit() == "clearance"


def test_no_limit_binds_where_the_best_lies_well_inside():
    optimizer = run(toy(), lambda p: {**slope(p), "f": -((p["s"] - 0.15) ** 2) - p["x"] ** 2})
    assert optimizer.binding_limit() is None


@pytest.mark.parametrize("known", [{"s": 3.0, "x": 0.4}, 3.1])
def test_with_lipschitz_bounds_every_trial_is_proved_by_an_earlier_one(known):
    def evaluate(p):
        return {"f": p["s"] - p["x"], "g": 0.2 * p["x"] + 3 * max(p["s"] - 0.4, 0)}

    def proves(old, new):
        ds, dx = max(new["s"] - old.params["s"], 0), abs(new["x"] - old.params["x"])
        rise = 3 * ds + 0.4 * dx if isinstance(known, dict) else 3.1 * math.hypot(ds, dx)
        return old.outputs["g"] + 0.05 + rise <= 1 + 1e-9

    study = toy(safety={"lipschitz": {"g": {"slope": known, "noise": 0.05}}})
    trials = run(study, evaluate).trials
    for trial in trials:
        if trial.params["s"] > 0:
            assert trial.basis == "lipschitz"
            assert any(proves(old, trial.params) for old in trials[: trial.id])
    assert max(trial.params["s"] for trial in trials) > 0.65


@pytest.mark.parametrize("search", [{}, {"grid": 60}])
def test_the_search_grows_from_seeds_where_the_safe_end_is_not_safe(search):
    def evaluate(p):
        return {"f": p["s"] + p["x"] / 4, "g": p["s"] + 8 * (p["x"] - 0.3) ** 2}

    study = toy(safety={"seeds": [{"s": 0.1, "x": 0.25}]}, search=search, budget=50)
    optimizer = run(study, evaluate)
    assert optimizer.trials[0].params == pytest.approx({"s": 0.1, "x": 0.25})
    assert all(trial.safe for trial in optimizer.trials)
    assert optimizer.best().outputs["f"] > 0.8
    assert not optimizer.predict({"s": 0, "x": 0.95}).safe


def test_a_new_context_starts_from_the_safe_end_and_gets_a_best_of_its_own():
    def evaluate(p):
        return {**slope(p), "g": p["s"] * (1 + p["load"] / 2)}

    optimizer = Optimizer(toy(contexts={"load": {"low": 0, "high": 5}}, budget=40))
    run(optimizer, evaluate, 20, {"load": 1})
    run(optimizer, evaluate, 20, {"load": 4})
    assert optimizer.trials[20].params["s"] == 0
    assert all(trial.safe for trial in optimizer.trials)
    light, heavy = optimizer.best_by_context()
    assert heavy == optimizer.best({"load": 4})
    assert light.params["s"] > 0.5
    assert 0.2 < heavy.params["s"] < 0.34


@pytest.mark.parametrize(
    ("safety", "risk", "least"),
    [
        ({"low": 1, "high": 10, "integer": True, "safe_end": "low"}, lambda s: s / 7.5, 0.6),
        ({"values": [8, 1, 2, 4], "safe_end": "low"}, lambda s: s / 5, 0.8),
        ({"low": 0.1, "high": 0.3, "log": True, "safe_end": "high"}, lambda s: 0.15 / s, 0.9),
        (
            {"values": ["slow", "brisk", "fast"], "safe_end": "low"},
            {"slow": 0.1, "brisk": 0.7, "fast": 1.4}.get,
            0.7,
        ),
    ],
)
def test_the_point_certified_is_the_point_evaluated(safety, risk, least):
    study = toy(parameters={"s": safety, "x": X, "mode": {"values": ["a", "b"]}})
    optimizer = Optimizer(study)
    while trial := optimizer.ask():
        assert study.parameters["s"].holds(trial.params["s"])
        assert optimizer.predict(trial.params).safe
        g = risk(trial.params["s"])
        assert optimizer.tell(trial.id, {"f": g - (trial.params["x"] - 0.5) ** 2 / 9, "g": g}).safe
    assert optimizer.best().outputs["g"] >= least


def test_the_safety_parameter_may_be_the_only_one():
    optimizer = run(toy(parameters={"s": S}), lambda p: {"f": p["s"], "g": 2 * p["s"]})
    assert all(trial.safe for trial in optimizer.trials)
    assert optimizer.best().params["s"] > 0.45
