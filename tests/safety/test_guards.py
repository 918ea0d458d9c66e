"""Each guard at work, on results that are made up to need it."""

import numpy as np
import pytest
from tests.toy import toy

from msafeopt import Optimizer, Trial
from msafeopt.safety import presets as guards

LOG = {"low": 1, "high": np.exp(6), "log": True, "start": 1}
"""On this range a share of the cube is a length in the metric."""
RISING = np.linspace(0, 0.2, 9)
LENGTHS = np.linspace(1e-4, 0.4, 2000)


def along_a_line(readings, spacing=0.02, **keys):
    """The safe set after results from the start on, so far apart."""
    optimizer = Optimizer(toy(**{"parameters": {"a": LOG}, **keys}))
    others = {name: p.start for name, p in optimizer.study.parameters.items() if name != "a"}
    for count, g in enumerate(readings):
        optimizer.add({"a": np.exp(6 * spacing * count)} | others, {"f": count, "g": g})
    return optimizer._reviewed().planner.safe_set()


def under_a_cap(results, **keys):
    optimizer = Optimizer(toy(**keys))
    for s, x, g in results:
        optimizer.add({"s": s, "x": x}, {"f": s, "g": g})
    return optimizer._reviewed().planner.safe_set()


def longest(safe_set, way=(1,), without=None):
    """How far past the last result a move may go."""
    every = safe_set.guards, getattr(safe_set, "long_guards", ())
    safe_set.guards, safe_set.long_guards = (
        [guard for guard in each if type(guard) is not without] for each in every
    )
    passed = safe_set.passes(safe_set.known.anchors[-1] + LENGTHS[:, None] * way)
    safe_set.guards, safe_set.long_guards = every
    return LENGTHS[passed].max(initial=0)


@pytest.mark.parametrize(
    ("guard", "readings", "spacing"),
    [
        (guards.Opening, [0], 0),
        (guards.Reach, RISING, 0.02),
        (guards.Flat, np.full(9, 0.2), 0.02),
        (guards.Kink, [*RISING, 0.3], 0.02),
        (guards.Room, np.linspace(0, 0.9, 20), 0.005),
    ],
    ids=["a first move", "a gentle rise", "no rise", "a sudden rise", "a steep rise"],
)
def test_a_guard_shortens_the_move_that_it_is_for(guard, readings, spacing):
    safe_set = along_a_line(readings, spacing)
    assert 0 < longest(safe_set) < 0.9 * longest(safe_set, without=guard)


def test_a_move_stops_well_short_of_where_a_straight_rise_meets_the_limit():
    to_the_limit = 0.2 / (0.1 / 0.005)
    assert longest(along_a_line(np.linspace(0, 0.8, 9), 0.005)) < 0.45 * to_the_limit


def test_more_rounds_of_trials_buy_shorter_steps_down_to_a_floor():
    hurried, shared, calm, endless = (
        longest(along_a_line(RISING, budget=budget, workers=workers))
        for budget, workers in [(10, 1), (40, 4), (40, 1), (4000, 1)]
    )
    assert 0 < endless == calm < 0.7 * hurried
    assert shared == hurried


def test_a_move_across_the_path_so_far_is_short():
    safe_set = along_a_line(RISING, parameters={"a": LOG, "b": LOG})
    across = longest(safe_set, (0, 1))
    assert 0 < across < longest(safe_set, (1, 0)) / 3
    assert across < longest(safe_set, (0, 1), without=guards.Turn) / 2


def test_the_users_step_holds():
    safe_set = along_a_line(RISING, safety={"step": 0.005})
    assert 0.004 < longest(safe_set) <= 0.005 < longest(safe_set, without=guards.Step) / 2


def test_an_anchor_within_its_noise_of_a_limit_is_not_certified():
    safe_set = along_a_line([0, 0.3, 0.6, 0.9, 0.99], model={"noise": {"g": 0.03}})
    assert safe_set.passes(safe_set.known.anchors[-2:]).tolist() == [True, False]
    safe_set.guards = [g for g in safe_set.guards if type(g) is not guards.AnchorConfidence]
    assert safe_set.passes(safe_set.known.anchors[-2:]).all()


def test_a_result_in_another_context_is_no_anchor():
    optimizer = Optimizer(
        toy(
            parameters={"a": LOG}, contexts={"load": {"low": 0, "high": 1}}, model={"kind": "plain"}
        )
    )
    for load in (0, 0.02, 0.04):
        optimizer.add({"a": 2}, {"f": 0, "g": -3}, {"load": load})
    safe_set = optimizer._reviewed().planner.safe_set()
    assert longest(safe_set, (0, 1)) <= 0.05 < longest(safe_set, (0, 1), guards.Context) / 2


def test_a_parameter_that_waits_for_its_probes_does_not_move_with_the_others():
    safe_set = along_a_line(RISING, parameters={"a": LOG, "b": {"low": 0, "high": 1, "start": 0}})
    way = (0.01, 1e-5)
    assert longest(safe_set, way) == 0 < longest(safe_set, way, guards.Unsized)


TIME = np.linspace(0, 1, 100)


def on_curves(response, count=9, spacing=0.02):
    """The safe set after responses along a line. `response` is given the distance along it."""
    study = toy(parameters={"a": LOG}, measures={"g": {"max": "y"}}, search={"repeats": False})
    optimizer = Optimizer(study)
    for at in spacing * np.arange(count):
        trial = Trial(len(optimizer.trials), {"a": np.exp(6 * at)})
        optimizer.restore(trial)
        optimizer.tell(trial.id, {"f": at, "y": response(at), "time": TIME})
    return optimizer._reviewed().planner.safe_set()


def bump(time):
    return np.exp(-(((TIME - time) / 0.1) ** 2))


def test_curves_that_come_true_earn_a_longer_step_but_not_any_length():
    safe_set = on_curves(lambda at: (0.2 + 0.1 * at) * bump(0.2))
    assert 0.03 < longest(safe_set) < 0.9 * longest(safe_set, without=guards.Earned)


def test_a_second_peak_shortens_a_step_while_it_is_still_under_the_first():
    safe_set = on_curves(lambda at: 0.8 * bump(0.2) + 4.7 * at * bump(0.7), 5, 0.04)
    assert np.ptp(safe_set.known.evidence.raw[:, 1]) < 1e-6
    assert 0 < longest(safe_set) < 0.6 * longest(safe_set, without=guards.Band)


def test_after_a_curve_has_departed_even_a_short_step_is_cut():
    safe_set = on_curves(lambda at: 0.2 * bump(0.2) + 0.1 * (at > 0.15) * bump(0.7))
    assert 0 < longest(safe_set) < 0.9 * longest(safe_set, without=guards.Heed)


SAFE_END = [(0, x, 0) for x in np.linspace(0, 1, 6)]


def test_a_cap_is_raised_by_short_climbs_however_calm_the_readings():
    safe_set = under_a_cap([*SAFE_END, *((s, 0, 0.01 * s) for s in np.linspace(0.02, 0.2, 10))])
    climb = next(guard for guard in safe_set.guards if type(guard) is guards.Climb)
    moves = safe_set.moves_to(np.array([[0.34, 0], [0.36, 0]]))
    assert climb.passes(moves).tolist() == [True, False]
    assert 0.1 < longest(safe_set, (1, 0)) <= 0.15


def test_a_column_reached_sideways_is_not_climbed_as_boldly_as_a_flat_one_elsewhere():
    flat = [(s, 0, 0.1) for s in (0.15, 0.3, 0.45, 0.6)]
    sideways = [(0.15, x, 0.1 + 0.65 * x / 0.8) for x in np.linspace(0.1, 0.8, 8)]
    cap = under_a_cap([(0, 0, 0), *flat, *sideways]).cap
    # Were the rise straight from the safe end, the last column would reach its limit at 0.2.
    assert 0.15 < cap.ceiling(np.array([[0.8]]))[0] < 0.2


def test_a_climb_stops_where_the_upper_bound_meets_the_limit():
    safe_set = under_a_cap([*SAFE_END, *((s, 0, 2 * s) for s in (0.1, 0.2, 0.3, 0.4))])
    assert 0 < longest(safe_set, (1, 0)) < longest(safe_set, (1, 0), guards.CapConfidence)


def test_under_the_shelter_a_far_column_is_not_taken_to_be_as_gentle_as_a_near_one():
    safe_set = under_a_cap([*SAFE_END, *((s, 0, 1.5 * s) for s in (0.1, 0.2, 0.3, 0.4))])
    leap = next(guard for guard in safe_set.guards if type(guard) is guards.Leap)
    points = np.array([[0.4, 0.05], [0.1, 0.3], [0.4, 0.3]])
    assert points[:, 0].max() <= safe_set.cap.shelter
    assert leap.passes(safe_set.moves_to(points)).tolist() == [True, True, False]


def test_noise_shortens_a_leap():
    results = [*SAFE_END, *((s, 0, 1.5 * s) for s in (0.1, 0.2, 0.3, 0.4))]
    points, farthest = np.column_stack([np.full(300, 0.35), np.linspace(0, 0.3, 300)]), []
    for noise in (0, 0.08):
        safe_set = under_a_cap(results, model={"noise": {"g": noise}})
        leap = next(guard for guard in safe_set.guards if type(guard) is guards.Leap)
        farthest.append(points[leap.passes(safe_set.moves_to(points)), 1].max())
    assert 0 < farthest[1] < 0.8 * farthest[0]


def test_from_a_start_under_a_plane_every_trial_is_certified_and_hardly_a_run_is_unsafe():
    x, rng, unsafe = {"low": 0, "high": 1, "start": 0.5}, np.random.default_rng(0), 0
    for seed in range(24):
        da, db, load = rng.uniform([-3, -3, 0.05], [3, 3, 0.95])
        optimizer = Optimizer(toy(parameters={"a": x, "b": x}, seed=seed, budget=14))
        while trial := optimizer.ask():
            assert optimizer.predict(trial.params).safe
            a, b = trial.params["a"] - 0.5, trial.params["b"] - 0.5
            optimizer.tell(trial.id, {"f": a + b, "g": load + da * a + db * b})
        unsafe += not all(trial.safe for trial in optimizer.trials)
    assert unsafe <= 1
