import numpy as np
import pytest
from tests.toy import run, slope, toy

from msafeopt import InputError, Optimizer


def test_predictions_are_in_the_users_units_and_bracket_the_truth():
    def evaluate(p):
        return {"f": 500 - 100 * slope(p)["f"], "g": -40 * slope(p)["g"]}

    optimizer = run(toy(objective={"minimize": "f"}, constraints={"g": {"min": -40}}), evaluate)
    near = {**optimizer.best().params, "s": 0.45}
    prediction = optimizer.predict(near)
    for name, estimate in prediction.outputs.items():
        assert estimate.lower < evaluate(near)[name] < estimate.upper
        assert estimate.mean == pytest.approx(evaluate(near)[name], abs=1)
    assert prediction.safe
    assert not optimizer.predict({"s": 0.9, "x": 0.5}).safe
    assert all(t.bounds["g"] >= -40.001 for t in optimizer.trials if t.basis == "model")


def test_before_any_result_only_the_safe_end_is_certified():
    optimizer = Optimizer(toy())
    assert [optimizer.predict({"s": s, "x": 0.5}).safe for s in (0, 0.01)] == [True, False]
    assert optimizer.predict({"s": 0, "x": 0.5}).outputs == {}
    with pytest.raises(InputError, match="'x' needs a value"):
        optimizer.predict({"s": 0})


def test_with_noise_the_best_is_not_the_luckiest_reading():
    optimizer, noise = Optimizer(toy()), np.random.default_rng(0)
    for x in np.linspace(0, 1, 60):
        optimizer.add({"s": 0, "x": x}, {"f": x + 0.15 * noise.normal(), "g": 0})
    lucky = optimizer.add({"s": 0, "x": 0.65}, {"f": 1.3, "g": 0})
    assert lucky.outputs["f"] == max(trial.outputs["f"] for trial in optimizer.trials)
    assert optimizer.best().params["x"] > 0.8


def test_without_noise_the_best_is_the_best_safe_reading():
    optimizer = run(toy())
    assert optimizer.best() == max(optimizer.trials, key=lambda trial: trial.outputs["f"])


def test_no_bound_on_the_gain_is_claimed_from_the_safe_end_alone():
    optimizer = run(toy(), count=2)
    assert optimizer.gain_bound() is None


def test_the_bound_on_the_gain_holds_and_says_something():
    optimizers = [run(toy(seed=seed)) for seed in range(6)]
    # The best safe f is 0.5972, at x = 5/12.
    left = np.array([0.5972 - each.best().outputs["f"] for each in optimizers])
    bounds = np.array([each.gain_bound() for each in optimizers])
    assert (left < bounds).all()
    assert (bounds < 0.5).mean() > 0.8


def test_importance_names_the_parameter_that_matters():
    shares = run(toy(), lambda p: {"f": np.sin(3 * p["x"]), "g": p["s"]}).importance()
    assert shares["f"]["x"] > 0.9
    assert shares["g"]["s"] > 0.9
