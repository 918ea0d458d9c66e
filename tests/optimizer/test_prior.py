"""A study on a rig, after one in a simulator."""

from itertools import pairwise, product

import numpy as np
import pytest
from scipy import signal
from tests.optimizer.test_curves import (
    DT,
    GAINS,
    STEPS,
    TIME,
    all_safe,
    longest_step,
    measured,
    numbers,
)
from tests.optimizer.test_curves import loop as rig
from tests.toy import run

from msafeopt import Optimizer, Study
from msafeopt.model.local.model import TRUSTED
from msafeopt.safety.trust_region import USUAL, USUAL_GUIDED, step_of

START = {"kp": 0.6, "ki": 0.1}
GRID = [
    {"kp": kp, "ki": ki} for kp, ki in product(np.geomspace(0.3, 4, 9), np.geomspace(0.05, 1.6, 10))
]


def simulator(p):
    """The rig with a fifth less gain, a longer lag, and no delay."""
    lags, controller = np.poly([1 - DT / 2.4, 1 - DT / 0.5]), [p["kp"] + p["ki"] * DT, -p["kp"]]
    forward = np.convolve(controller, [0, 0.8 * lags.sum()])
    closed = np.polynomial.polynomial.polyadd(np.convolve([1, -1], lags), forward)
    angle = signal.lfilter(forward, closed, np.ones(STEPS))
    return {"time": TIME, "angle": angle, "command": signal.lfilter(controller, [1, -1], 1 - angle)}


def after(simulate, study, grid=GRID):
    optimizer = Optimizer(study)
    for params in grid:
        optimizer.add_prior(params, simulate(params))
    return optimizer


def error(optimizer):
    return numbers(optimizer.best().params)["error"]


@pytest.fixture(scope="module")
def alone():
    return run(measured(budget=10), rig)


def test_a_simulator_that_is_borne_out_earns_long_steps_and_needs_no_probes(alone):
    runs = [run(after(simulator, measured(budget=7, seed=seed)), rig) for seed in range(5)]
    assert all(map(all_safe, runs))
    assert np.median([error(each) for each in runs]) < error(alone)
    assert np.median([longest_step(each) for each in runs]) > 0.45
    assert all((np.diff([t.outputs["error"] for t in each.trials[:5]]) < 0).all() for each in runs)


def test_before_the_rig_has_borne_it_out_a_prior_certifies_only_a_short_step():
    optimizer = after(simulator, measured())
    near = [
        {"kp": 0.6 * a, "ki": 0.1 * b} for a, b in product(np.geomspace(0.7, 1.4, 15), repeat=2)
    ]
    assert not any(each.safe for each in optimizer.predict_many(near[:50]))
    run(optimizer, rig, 1)
    safe = [p for p, each in zip(near, optimizer.predict_many(near), strict=True) if each.safe]
    assert 0 < max(abs(np.log(p[name] / START[name])) for p in safe for name in p) <= USUAL_GUIDED


def test_a_prior_that_calls_everything_safe_breaks_no_limit():
    def docile(p):
        return simulator({name: START[name] * (p[name] / START[name]) ** 0.3 for name in p})

    wide = [{name: START[name] * (p[name] / START[name]) ** 1.5 for name in p} for p in GRID]
    optimizer = run(after(docile, measured(budget=12), wide), rig)
    assert all_safe(optimizer)
    assert error(optimizer) < 0.3 * numbers(START)["error"]


def test_a_misleading_prior_is_set_aside_after_a_step(alone):
    def mirrored(p):
        return simulator({name: START[name] ** 2 / p[name] for name in p})

    optimizer = run(after(mirrored, measured(budget=12)), rig)
    assert all_safe(optimizer)
    assert all(trial.notes["prior"]["trust"] < TRUSTED for trial in optimizer.trials[2:-1])
    assert error(optimizer) <= error(alone)


def test_a_mode_that_the_simulator_lacks_is_named_and_ends_the_way_to_its_best():
    def ringing(p):
        series = rig(p)
        series["command"] += 0.2 * np.sin(9 * TIME) * (p["ki"] > 0.15)
        return series

    optimizer = run(after(simulator, measured()), ringing)
    assert all_safe(optimizer)
    assert "command rings" in optimizer.warnings[0]
    assert not optimizer.trials[-2].notes["prior"]["heading"]
    assert optimizer.best().params["ki"] <= 0.15


def test_noise_in_the_loop_is_not_taken_for_a_fault_of_the_simulator():
    rng, steps = np.random.default_rng(0), []

    def disturbed(p):
        series = rig(p)
        wander = signal.lfilter([0.004], [1, -0.9], rng.normal(size=STEPS))
        return series | {"angle": series["angle"] + wander, "command": series["command"] - wander}

    for seed in range(3):
        optimizer = run(after(simulator, measured(budget=8, seed=seed)), disturbed)
        assert all_safe(optimizer)
        steps.append(longest_step(optimizer))
    assert np.median(steps) > 0.3


def test_where_gusts_hide_what_a_step_does_a_simulator_lengthens_none():
    rng, after_a_miss = np.random.default_rng(0), []

    def gusty(p):
        series = rig(p)
        wander = signal.lfilter([0.03], [1, -0.97], rng.normal(size=STEPS))
        return series | {"command": series["command"] + wander}

    for seed in range(2):
        trials = run(after(simulator, measured(budget=12, seed=seed)), gusty).trials
        for step, next_step in pairwise(filter(None, map(step_of, trials))):
            if next_step.guided and step.error > 1 and step.length <= USUAL_GUIDED:
                after_a_miss.append(next_step.length)
    assert len(after_a_miss) > 3
    assert max(after_a_miss) <= USUAL


def test_the_numbers_of_a_simulator_spare_the_probes_too(alone):
    judge = Optimizer(measured())
    optimizer = after(lambda p: judge.add_prior(p, simulator(p)).outputs, measured(budget=10))
    run(optimizer, rig)
    assert all_safe(optimizer)
    assert optimizer.trials[1].notes["prior"]["by"] == "numbers"
    assert all(trial.repeat_of is None for trial in optimizer.trials[:-1])
    assert error(optimizer) < error(alone)


def test_levels_categories_contexts_rules_and_max_step_hold_with_a_prior_on_two_workers():
    study = measured(
        parameters={
            "kp": GAINS["kp"] | {"max_step": 0.3},
            "ki": GAINS["ki"] | {"resolution": 0.01},
            "filter": {"values": ["none", "light"], "start": "none"},
        },
        contexts={"load": {"low": 0, "high": 1}},
        require="ki <= 0.3 * kp",
        workers=2,
        budget=12,
    )
    optimizer, running, load = Optimizer(study), [], {"load": 0.5}
    for params, kind in product(GRID[::3], ("none", "light")):
        optimizer.add_prior(params | {"filter": kind}, simulator(params), load)
    while optimizer.stop is None:
        while len(running) < 2 and (trial := optimizer.ask(load)):
            running.append(trial)
        trial = running.pop(0)
        optimizer.tell(trial.id, rig(trial.params))
    kp, ki = np.array([(t.params["kp"], t.params["ki"]) for t in optimizer.trials]).T
    assert (optimizer.stop.kind, all_safe(optimizer)) == ("budget", True)
    assert (ki <= 0.3 * kp).all()
    assert (ki == ki.round(2)).all()
    assert np.abs(np.diff(kp)).max() <= 0.3
    assert error(optimizer) < 0.6 * numbers(START)["error"]


def landscape(outputs, budget):
    """A study on numbers, with a prior and without. Both axes are in factors of e."""
    gain = {"low": np.exp(-1), "high": np.exp(2), "log": True, "start": 1}
    study = Study(
        parameters={"a": gain, "b": gain},
        objective={"minimize": "cost"},
        constraints={"load": {"max": 1}},
        budget=budget,
    )

    def evaluate(p):
        return outputs(np.log(p["a"]), np.log(p["b"]))

    grid = [{"a": a, "b": b} for a, b in product(np.exp(np.linspace(-0.99, 1.99, 13)), repeat=2)]
    return run(after(evaluate, study, grid), evaluate), run(study, evaluate)


def test_the_search_goes_uphill_to_a_better_valley_that_the_prior_knows():
    def two_valleys(x, y):
        near, far = np.exp(-(x**2 + y**2) / 0.3), np.exp(-((x - 1.25) ** 2 + y**2) / 0.3)
        return {"cost": 3 - near - 2 * far, "load": 0.2 + 0.1 * x}

    guided, plain = landscape(two_valleys, 24)
    assert guided.best().outputs["cost"] < 1.2 < 1.9 < plain.best().outputs["cost"]


def test_the_way_bends_around_a_limit_that_the_prior_knows():
    def walled(x, y):
        wall = np.exp(-((x - 0.7) ** 2) / 0.15 - (y + 0.1) ** 2 / 0.3)
        return {"cost": (x - 1.5) ** 2 + y**2, "load": 0.1 + 1.5 * wall}

    guided, _ = landscape(walled, 30)
    assert all_safe(guided)
    assert guided.best().outputs["cost"] < 0.1
