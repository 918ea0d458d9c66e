"""Each guard, alone, on results that are made up to need it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tests.toy import toy

from msafeopt import Optimizer
from msafeopt.safety import presets as guards

LINE = {"a": {"low": -1, "high": 1, "start": -1}}


def safe_set(readings, spacing=0.02, **keys):
    """With results from the start on, so far apart in the metric."""
    optimizer = Optimizer(toy(parameters=LINE, **keys))
    for count, g in enumerate(readings):
        optimizer.add({"a": -1 + 2 * spacing * count}, {"f": count, "g": g})
    return optimizer._reviewed().planner.safe_set()


def alone(certified, kind, points):
    [guard] = [each for each in certified.guards if type(each) is kind]
    return guard.passes(certified.moves_to(points))


def reach(guard, readings, spacing=0.02, **keys):
    """How far past the last result it lets a move go."""
    known = (certified := safe_set(readings, spacing, **keys)).known
    lengths = np.linspace(1e-4, 0.2, 2000)
    points = (known.anchors[-1] + lengths)[:, None]
    return lengths[alone(certified, guard, points)].max(initial=0)


RISING = np.linspace(0, 0.2, 9)


def test_the_first_move_is_a_probe():
    assert 0 < reach(guards.Opening, [0]) < 0.001 < reach(guards.Opening, RISING)


def test_the_reach_is_short_and_shrinks_near_a_limit():
    assert 0 < reach(guards.Reach, 4.5 * RISING) < reach(guards.Reach, RISING) / 2 < 0.014


def test_more_rounds_of_trials_buy_shorter_steps_down_to_a_floor():
    hurried, shared, calm, endless = (
        reach(guards.Reach, RISING, budget=budget, workers=workers)
        for budget, workers in [(10, 1), (40, 4), (40, 1), (4000, 1)]
    )
    assert 0 < endless == calm < 0.7 * hurried
    assert shared == hurried


def test_flat_readings_shorten_a_move():
    assert 0 < reach(guards.Flat, np.full(9, 0.2)) < 0.7 * reach(guards.Reach, np.full(9, 0.2))
    assert reach(guards.Flat, RISING) > 0.1


def test_a_kink_shortens_a_move():
    kinked = [*RISING, 0.5]
    assert 0 < reach(guards.Kink, kinked) < 0.7 * reach(guards.Reach, kinked)


@pytest.mark.parametrize("guard", [guards.Room])
def test_a_move_stops_well_short_of_where_a_straight_rise_meets_the_limit(guard):
    to_the_limit = 0.2 / (0.1 / 0.005)
    assert 0 < reach(guard, np.linspace(0, 0.8, 9), spacing=0.005) < 0.55 * to_the_limit


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.floats(-3, 3), st.floats(-3, 3), st.floats(0.05, 0.95), st.integers(0, 99))
def test_from_any_start_under_any_plane_every_trial_is_certified_and_safe(da, db, load, seed):
    x = {"low": 0, "high": 1, "start": 0.5}
    optimizer = Optimizer(toy(parameters={"a": x, "b": x}, seed=seed, budget=14))
    while trial := optimizer.ask():
        assert optimizer.predict(trial.params).safe
        a, b = trial.params["a"] - 0.5, trial.params["b"] - 0.5
        assert optimizer.tell(trial.id, {"f": a + b, "g": load + da * a + db * b}).safe


def test_under_the_shelter_a_far_column_is_not_taken_to_be_as_gentle_as_a_near_one():
    optimizer = Optimizer(toy())
    for s, x in [*((0, x) for x in np.linspace(0, 1, 6)), (0.1, 0), (0.2, 0), (0.3, 0), (0.4, 0)]:
        optimizer.add({"s": s, "x": x}, {"f": s, "g": 1.5 * s})
    certified = optimizer._reviewed().planner.safe_set()
    points = np.array([[0.4, 0.05], [0.1, 0.3], [0.4, 0.3]])
    assert certified.cap.shelters(points[:, 0]).all()
    assert alone(certified, guards.Leap, points).tolist() == [True, True, False]


@pytest.mark.parametrize("whole", [False, True])
def test_a_move_across_the_path_so_far_is_short_unless_it_is_to_the_next_level(whole):
    b = {"low": -50, "high": 50, "start": 0, "integer": whole}
    optimizer = Optimizer(toy(parameters=LINE | {"b": b}))
    for count, g in enumerate(RISING):
        optimizer.add({"a": -1 + 0.04 * count, "b": 0}, {"f": count, "g": g})
    known = (certified := optimizer._reviewed().planner.safe_set()).known
    points = known.anchors[-1] + np.array([[0.02, 0], [0, 0.01], [0, 0.02]])
    passed = alone(certified, guards.Turn, points)
    assert passed.tolist() == [True, whole, False]
