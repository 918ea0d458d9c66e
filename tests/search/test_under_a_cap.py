"""What the default search does once it has found a hill."""

import numpy as np
import pytest
from benchmarks.robots import CAPPED
from tests.toy import S, X, run, toy

from msafeopt import Optimizer


def shortfalls(budget, **search):
    """Of the first 45 trials on one hill, from the first that is near its top."""

    def hill(p):
        return {"f": np.exp(-((p["s"] - 0.2) ** 2 + (p["x"] - 0.3) ** 2) / 0.1), "g": p["s"]}

    trials = run(toy(budget=budget, search={"grid": 60, **search}), hill, count=45).trials
    short = 1 - np.array([trial.outputs["f"] for trial in trials])
    return short[(short < 0.02).argmax() :].sum()


def test_looking_elsewhere_costs_more_trials_the_more_are_left_and_can_be_turned_off():
    few, many, never = shortfalls(50), shortfalls(1000), shortfalls(1000, elsewhere=False)
    assert many > 2 * max(few, never)


def test_gains_are_tuned_with_room_to_spare_and_the_room_is_spent_last():
    def evaluate(p):
        gains = np.array([p["x"], p["y"], p["z"]])
        return {"f": 2 * p["s"] - ((gains - 0.6) ** 2).sum(), "g": p["s"] * (1 + gains.mean())}

    study = toy(parameters={"s": S, "x": X, "y": X, "z": X}, budget=60)
    loads = np.array([trial.outputs["g"] for trial in run(study, evaluate).trials])
    assert np.median(loads[24:36]) < loads[48:].max() - 0.04
    assert 0.93 < loads[48:].max() <= 1


def test_with_measures_an_arm_takes_longer_steps_than_its_numbers_allow_and_stays_safe():
    task = CAPPED["reacher-capped"](0)
    optimizer, long_steps = Optimizer(task.study(measures=task.measures, budget=60)), 0
    while trial := optimizer.ask():
        assert task.load(trial.params) <= 1
        safe_set = optimizer._state.lead.planner.safe_set()
        point = optimizer._state.space.point(trial.params)[None]
        long_steps += trial.basis == "model" and not safe_set._under_the_ceiling(point)[0]
        optimizer.tell(trial.id, task.respond(trial.params, trial.seed))
    assert long_steps >= 3


def test_the_first_trial_has_each_gain_in_the_middle_and_later_ones_fill_the_ranges():
    gain, mode = {"low": 1, "high": 100, "log": True}, {"values": ["a", "b", "c", "d", "e"]}
    modes = set()
    for seed in range(6):
        study = toy(parameters={"s": S, "x": X, "k": gain, "mode": mode}, workers=32, seed=seed)
        optimizer = Optimizer(study)
        first, *later = (optimizer.ask().params for _ in range(24))
        assert (first["s"], first["x"], first["k"]) == (0, 0.5, pytest.approx(10))
        assert np.ptp([each["x"] for each in later]) > 0.7
        modes.add(first["mode"])
    assert len(modes) > 1


def four_parameters(evaluate, seed, count=None):
    study = toy(parameters={"s": S, "x": X, "y": X, "z": X}, budget=80, seed=seed)
    optimizer = run(study, evaluate, count=count)
    return optimizer, np.array([list(trial.params.values()) for trial in optimizer.trials])


def test_gains_that_read_alike_stay_near_the_middle():
    def saturated(p):
        return {"f": p["s"], "g": 1.5 * p["s"]}

    gains = [four_parameters(saturated, seed, count=16)[1][4:, 1:] for seed in range(3)]
    assert np.abs(np.vstack(gains) - 0.5).mean() < 0.12  # At random it is 0.25.


def test_a_best_setting_in_a_corner_and_low_down_is_still_found():
    def corner(p):
        far = (p["x"] - 0.95) ** 2 + (p["y"] - 0.05) ** 2 + (p["z"] - 0.95) ** 2
        return {"f": -far - (p["s"] - 0.1) ** 2, "g": p["s"]}

    for seed in range(2):
        assert four_parameters(corner, seed)[0].best().outputs["f"] > -0.01


@pytest.mark.parametrize("others", ["x", "xyz"])
def test_the_search_begins_at_the_best_setting_of_a_prior_that_kept_the_limit(others):
    optimizer = Optimizer(toy(parameters={"s": S} | dict.fromkeys(others, X)))
    for x, f, g in [(0.1, 1, 0.5), (0.8, 2, 0.5), (0.3, 3, 2)]:
        optimizer.add_prior({"s": 0.5} | dict.fromkeys(others, x), {"f": f, "g": g})
    assert optimizer.ask().params == {"s": 0} | dict.fromkeys(others, 0.8)
