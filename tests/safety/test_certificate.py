"""The certificate and its trust region, on results that are made up to test each part."""

from dataclasses import replace

import numpy as np
import pytest
from tests.toy import toy

from msafeopt import Optimizer, Trial
from msafeopt.model.metric import E_FOLDS
from msafeopt.safety import trust_region
from msafeopt.safety.trust_region import FIRST, LONGEST, USUAL, Step

LOG = {"low": 1, "high": np.exp(6), "log": True, "start": 1}
"""On this range a share of the cube is a length in the metric."""
RISING = np.linspace(0, 0.02, 9)
LENGTHS = np.geomspace(1e-4, 0.4, 800)


def along_a_line(readings, spacing=0.02, **keys):
    """The safe set after results from the start on, so far apart."""
    optimizer = Optimizer(toy(**{"parameters": {"a": LOG}, **keys}))
    others = {name: p.start for name, p in optimizer.study.parameters.items() if name != "a"}
    for count, g in enumerate(readings):
        optimizer.add({"a": np.exp(6 * spacing * count)} | others, {"f": count, "g": g})
    return optimizer._reviewed().lead.planner.safe_set()


def under_a_cap(results, **keys):
    optimizer = Optimizer(toy(**keys))
    for s, x, g in results:
        optimizer.add({"s": s, "x": x}, {"f": s, "g": g})
    return optimizer._reviewed().lead.planner.safe_set()


def longest(safe_set, way=(1,)):
    """How far past the last result a move may go, in the metric."""
    passed = safe_set.passes(safe_set.known.anchors[-1] + LENGTHS[:, None] * way)
    return LENGTHS[passed].max(initial=0)


def test_with_numbers_alone_the_first_move_is_tiny_and_none_passes_the_usual_radius():
    assert 0 < E_FOLDS * longest(along_a_line([0])) <= FIRST
    assert 0.9 * USUAL < E_FOLDS * longest(along_a_line(RISING)) <= USUAL


def test_with_numbers_alone_the_radius_shrinks_with_the_slack():
    near, far = (along_a_line(most * np.tanh(np.arange(16) / 3), 0.03) for most in (0.9, 0.01))
    assert 0 < longest(near) < 0.4 * longest(far)


def test_a_move_stops_well_short_of_where_a_straight_rise_meets_the_limit():
    to_the_limit = 0.2 / (0.1 / 0.005)
    assert longest(along_a_line(np.linspace(0, 0.8, 9), 0.005)) < 0.45 * to_the_limit


def test_a_move_across_the_path_so_far_is_shorter_than_one_along_it():
    falling = np.linspace(0.8, 0, 9)
    safe_set = along_a_line([-5, *falling], 0.004, parameters={"a": LOG, "b": LOG})
    assert 0 < longest(safe_set, (0, 1)) < longest(safe_set, (1, 0))


def test_the_users_step_holds():
    assert 0.004 < longest(along_a_line(RISING, safety={"step": 0.005})) <= 0.005


def test_an_anchor_within_its_noise_of_a_limit_is_not_certified():
    safe_set = along_a_line([0, 0.3, 0.6, 0.8, 0.99], model={"noise": {"g": 0.03}})
    assert safe_set.passes(safe_set.known.anchors[-2:]).tolist() == [True, False]


def test_a_result_in_another_context_is_no_anchor():
    optimizer = Optimizer(
        toy(
            parameters={"a": LOG}, contexts={"load": {"low": 0, "high": 1}}, model={"kind": "plain"}
        )
    )
    for load in (0, 0.02, 0.04):
        optimizer.add({"a": 2}, {"f": 0, "g": -3}, {"load": load})
    assert 0.04 < longest(optimizer._reviewed().lead.planner.safe_set(), (0, 1)) <= 0.05


def test_a_parameter_that_waits_for_its_probes_does_not_move_with_the_others():
    safe_set = along_a_line(RISING, parameters={"a": LOG, "b": {"low": 0, "high": 1, "start": 0}})
    assert longest(safe_set, (0.01, 1e-5)) == 0 < longest(safe_set, (1, 0))


TIME = np.linspace(0, 1, 100)


def on_curves(response, count=9, spacing=0.04, **keys):
    """The optimiser after responses along a line. `response` is given the distance along it."""
    measures, search = {"g": {"max": "y"}}, {"repeats": False}
    optimizer = Optimizer(toy(parameters={"a": LOG}, measures=measures, search=search, **keys))
    for at in spacing * np.arange(count):
        trial = Trial(len(optimizer.trials), {"a": np.exp(6 * at)})
        optimizer.restore(trial)
        optimizer.tell(trial.id, {"f": at, "y": response(at), "time": TIME})
    return optimizer


def longest_on_curves(*args, **keys):
    return E_FOLDS * longest(on_curves(*args, **keys)._reviewed().lead.planner.safe_set())


def bump(time):
    return np.exp(-(((TIME - time) / 0.1) ** 2))


def gentle(at):
    return (0.2 + 0.1 * at) * bump(0.2)


def test_curves_that_come_true_earn_a_longer_step_but_not_any_length():
    assert 2 * USUAL < longest_on_curves(gentle) <= LONGEST


def test_a_second_peak_shortens_a_step_while_it_is_still_under_the_first():
    def peaks(rate):
        return lambda at: 0.8 * bump(0.2) + (0.01 * at + rate * at * bump(0.7)) * (TIME > 0.45)

    assert 0 < longest_on_curves(peaks(4.7), 5) < 0.6 * longest_on_curves(peaks(0.5), 5)


def test_beside_ringing_no_gain_changes_by_its_margin_however_true_the_curves_came():
    def swinging(size):
        return lambda at: gentle(at) + size * np.sin(120 * TIME) * np.tanh(5 * at)

    calm, near = (on_curves(swinging(size), 14, 0.06) for size in (0.0005, 0.0014))
    assert calm.ringing(calm.trials[-1]) < -0.2 < -0.1 < near.ringing(near.trials[-1]) < 0
    calm, near = (each._reviewed().lead.planner.safe_set() for each in (calm, near))
    assert calm.certificate.radius == near.certificate.radius == pytest.approx(LONGEST)
    assert 0 < E_FOLDS * longest(near) < np.log(1.4) < E_FOLDS * longest(calm)


def test_after_a_prior_has_led_along_a_line_a_step_off_it_is_short():
    def led(*, prior):
        optimizer = Optimizer(toy(parameters={"a": LOG, "b": LOG}))
        for a, b in np.random.default_rng(0).uniform(0, 3, (20 * prior, 2)):
            optimizer.add_prior({"a": np.exp(a), "b": np.exp(b)}, {"f": a, "g": 0.01 * (a + b)})
        for at in 0.12 * np.arange(12):
            optimizer.add({"a": np.exp(at), "b": 1}, {"f": at, "g": 0.01 * at})
        safe_set = optimizer._reviewed().lead.planner.safe_set()
        return [E_FOLDS * longest(safe_set, way) for way in ((1, 0), (0, 1))]

    (ahead, aside), alone = led(prior=True), led(prior=False)
    assert aside == pytest.approx(trust_region.ASIDE, rel=0.02)
    assert min(ahead, *alone) > 2 * aside


def test_beta_acts_on_a_long_step_too():
    def curved(at):
        return (0.2 + 0.3 * np.sin(5 * at)) * bump(0.2)

    assert 0 < longest_on_curves(curved, safety={"beta": 300}) < longest_on_curves(curved) / 2


@pytest.mark.parametrize(
    ("last", "radius"),
    [
        ({}, LONGEST),
        ({"notes": {trust_region.NOTE: list(Step(0.5, 0.7, False))}}, LONGEST),
        ({"notes": {trust_region.NOTE: list(Step(0.5, 3.0, False))}}, 0.25),
        ({"bounds": {"g": 0.1}}, USUAL / 2),
    ],
    ids=["true", "roughly true", "wrong", "past its bound"],
)
def test_the_radius_follows_how_the_last_result_came_out(last, radius):
    whole = on_curves(gentle, spacing=0.07)
    replayed = Optimizer(whole.study)
    for trial in whole.trials:
        changes = last if trial is whole.trials[-1] else {}
        replayed.restore(replace(trial, **changes), whole.responses.of(trial.id))
    assert replayed._reviewed().lead.planner.safe_set().certificate.radius == pytest.approx(radius)


SAFE_END = [(0, x, 0) for x in np.linspace(0, 1, 6)]


def test_a_cap_is_raised_by_short_climbs_however_calm_the_readings():
    safe_set = under_a_cap([*SAFE_END, *((s, 0, 0.01 * s) for s in np.linspace(0.02, 0.2, 10))])
    assert 0.1 < longest(safe_set, (1, 0)) <= 0.15


def test_a_column_reached_sideways_is_not_climbed_as_boldly_as_a_flat_one_elsewhere():
    flat = [(s, 0, 0.1) for s in (0.15, 0.3, 0.45, 0.6)]
    sideways = [(0.15, x, 0.1 + 0.65 * x / 0.8) for x in np.linspace(0.1, 0.8, 8)]
    cap = under_a_cap([(0, 0, 0), *flat, *sideways]).cap
    # Were the rise straight from the safe end, the last column would reach its limit at 0.2.
    assert 0.15 < cap.ceiling(np.array([[0.8]]))[0] < 0.2


def test_a_climb_stops_where_the_upper_bound_meets_the_limit():
    safe_set = under_a_cap([*SAFE_END, *((s, 0, 2 * s) for s in (0.1, 0.2, 0.3, 0.4))])
    assert 0 < longest(safe_set, (1, 0)) < 0.1


def leaps(safe_set, points):
    assert points[:, 0].max() <= safe_set.cap.shelter
    [limit] = safe_set.known.posterior.limits
    return safe_set._keeps_slack(limit, safe_set.moves_to(points), limit.mean(points))


STEEP = [*SAFE_END, *((s, 0, 1.5 * s) for s in (0.1, 0.2, 0.3, 0.4))]


def test_under_the_shelter_a_far_column_is_not_taken_to_be_as_gentle_as_a_near_one():
    points = np.array([[0.4, 0.05], [0.1, 0.3], [0.4, 0.3]])
    assert leaps(under_a_cap(STEEP), points).tolist() == [True, True, False]


def test_noise_shortens_a_leap():
    points = np.column_stack([np.full(300, 0.35), np.linspace(0, 0.3, 300)])
    clean, noisy = (
        points[leaps(under_a_cap(STEEP, model={"noise": {"g": noise}}), points), 1].max()
        for noise in (0, 0.08)
    )
    assert 0 < noisy < 0.8 * clean


def test_from_a_start_under_a_plane_every_trial_is_certified_within_its_bound_and_safe():
    x, rng, unsafe = {"low": 0, "high": 1, "start": 0.5}, np.random.default_rng(0), 0
    for seed in range(16):
        da, db, load = rng.uniform([-3, -3, 0.05], [3, 3, 0.95])
        optimizer = Optimizer(toy(parameters={"a": x, "b": x}, seed=seed, budget=14))
        while trial := optimizer.ask():
            assert optimizer.predict(trial.params).safe
            assert trial.bounds.get("g", 0) <= 1
            a, b = trial.params["a"] - 0.5, trial.params["b"] - 0.5
            optimizer.tell(trial.id, {"f": a + b, "g": load + da * a + db * b})
        unsafe += not all(trial.safe for trial in optimizer.trials)
    assert unsafe == 0
