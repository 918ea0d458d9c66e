"""The search from a start, on whole responses."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal
from tests.toy import run, settings

from msafeopt import Optimizer, Study
from msafeopt.safety.local.curves import Ringing

DT, STEPS = 0.05, 300
TIME = DT * np.arange(STEPS)
_LAGS = np.poly([1 - DT / 2, 1 - DT / 0.5])
_PLANT = np.array([0, 0, 0, 0, _LAGS.sum()])
GAINS = {"kp": {"low": 0, "high": 50, "start": 0.6}, "ki": {"low": 0, "high": 50, "start": 0.1}}
MEASURES = {
    "error": {"iae": "angle", "target": 1},
    "over": {"overshoot": "angle", "target": 1, "percent": True},
    "effort": {"peak": "command"},
}
LIMITS = {"over": {"max": 10}, "effort": {"max": 4}}


def loop(p):
    """A PI loop on two lags and a delay."""
    controller = [p["kp"] + p["ki"] * DT, -p["kp"]]
    forward = np.convolve(controller, _PLANT)
    closed = np.polynomial.polynomial.polyadd(np.convolve([1, -1], _LAGS), forward)
    angle = signal.lfilter(forward, closed, np.ones(STEPS))
    return {"time": TIME, "angle": angle, "command": signal.lfilter(controller, [1, -1], 1 - angle)}


def numbers(p):
    series = loop(p)
    angle, effort = series["angle"], np.abs(series["command"]).max()
    over = 100 * max(angle.max() - 1, 0)
    return {"error": np.trapezoid(np.abs(1 - angle), TIME), "over": over, "effort": effort}


def measured(**keys):
    required = {"parameters": GAINS, "objective": {"minimize": "error"}, "constraints": LIMITS}
    return Study(**{**required, "measures": MEASURES, "budget": 16, **keys})


def all_safe(optimizer):
    return all(trial.safe for trial in optimizer.trials)


def longest_step(optimizer):
    logs = np.log(settings(optimizer))
    return max(np.linalg.norm(logs[:n] - logs[n], axis=1).min() for n in range(1, len(logs)))


@pytest.fixture(scope="module")
def tuned():
    return run(measured(), loop)


@pytest.fixture(scope="module")
def several(tuned):
    return [tuned, *(run(measured(seed=seed), loop) for seed in range(1, 10))]


def test_curves_earn_long_steps_where_numbers_keep_short_ones(tuned, several):
    plain = run(measured(measures={}), numbers)
    assert all_safe(tuned)
    assert longest_step(plain) < 0.2 < 0.35 < longest_step(tuned)
    assert tuned.best().outputs["error"] < 0.7 * plain.best().outputs["error"]
    assert sum(not each.warnings for each in several) >= len(several) / 2


def test_a_measure_that_is_given_as_a_number_keeps_the_short_steps():
    assert settings(run(measured(), numbers)) == settings(run(measured(measures={}), numbers))


def test_a_limit_without_a_curve_keeps_the_steps_short():
    study = measured(constraints=LIMITS | {"heat": {"max": 9}})
    optimizer = run(study, lambda p: loop(p) | {"heat": p["kp"]})
    assert all_safe(optimizer)
    assert 0.1 < longest_step(optimizer) < 0.2


def test_the_predicted_response_holds_the_true_one_within_its_band(several):
    held, widths, bounded = [], [], []
    for tuned in several:
        setting = {name: 0.93 * value for name, value in tuned.best().params.items()}
        prediction, truth = tuned.predict(setting), loop(setting)
        assert set(prediction.series) == {"angle", "command"}
        for name, curve in prediction.series.items():
            np.testing.assert_allclose(curve.time, TIME)
            held.append(((curve.lower <= truth[name]) & (truth[name] <= curve.upper)).mean())
            widths.append((curve.upper - curve.lower).max() / np.ptp(truth[name]))
        error = prediction.outputs["error"]
        bounded.append(error.lower < numbers(setting)["error"] < error.upper)
    assert np.median(held) > 0.9
    assert np.median(widths) < 0.1
    assert np.mean(bounded) >= 0.7


def test_the_search_backs_away_from_a_curve_that_rings_while_every_limit_reads_calm():
    def ringing(p):
        series, burst = loop(p), 0.3 * np.sin(9 * TIME) * np.exp(-2 * (TIME - 1.5) ** 2)
        series["angle"] += burst * (p["ki"] > 0.25)
        return series

    optimizer = Optimizer(measured())
    while not optimizer.warnings:
        run(optimizer, ringing, 1)
        assert optimizer.stop is None
    rang = optimizer.trials[-1]
    assert rang.safe
    assert (
        f"Trial {rang.id} kept every limit, but angle left its predicted" in optimizer.warnings[0]
    )
    assert "at time 1." in optimizer.warnings[0]
    before = np.log(settings(optimizer))
    step = np.linalg.norm(before - np.log(list(optimizer.ask().params.values())), axis=1).min()
    assert step < 0.4 * longest_step(optimizer)


def test_noise_neither_freezes_the_search_nor_passes_for_a_warning():
    rng, errors = np.random.default_rng(0), []

    def noisy(p):
        return {k: v + (k != "time") * 0.01 * rng.normal(size=STEPS) for k, v in loop(p).items()}

    for seed in range(3):
        optimizer = run(measured(seed=seed), noisy)
        assert all_safe(optimizer)
        assert optimizer.warnings == []
        errors.append(numbers(optimizer.best().params)["error"])
    assert np.median(errors) < 0.35 * numbers({"kp": 0.6, "ki": 0.1})["error"]


def test_responses_may_differ_in_rate_and_starting_instant():
    rng = np.random.default_rng(0)

    def uneven(p):
        time = np.linspace(0, TIME[-1] * rng.uniform(0.97, 1), rng.integers(600, 900))
        series = {name: np.interp(time, TIME, values) for name, values in loop(p).items()}
        return series | {"time": time + rng.uniform(100, 1e6)}

    optimizer = run(measured(), uneven)
    assert all_safe(optimizer)
    assert longest_step(optimizer) > 0.3


def test_a_replay_with_the_responses_goes_on_as_if_it_had_never_stopped(tuned):
    resumed = Optimizer(tuned.study)
    for trial in tuned.trials[:11]:
        resumed.restore(trial, tuned.responses.of(trial.id))
    assert settings(run(resumed, loop)) == settings(tuned)


def test_a_corrected_result_leaves_the_curves_and_the_search_goes_on():
    optimizer = run(measured(), loop, 9)
    optimizer.correct(8, {"effort": 9}, "the probe was on the wrong range")
    assert not optimizer.predict(optimizer.trials[8].params).safe
    assert run(optimizer, loop).stop.kind == "budget"


def test_bands_rules_levels_contexts_max_step_and_fronts_hold_on_several_workers():
    study = measured(
        parameters={
            "kp": GAINS["kp"] | {"max_step": 0.3},
            "ki": GAINS["ki"] | {"resolution": 0.001},
        },
        contexts={"load": {"low": 0, "high": 1}},
        require="ki <= 0.3 * kp",
        measures=MEASURES | {"cost": {"formula": "error + 0.01 * over"}},
        objective=[{"minimize": "cost"}, {"minimize": "effort"}],
        constraints={"over": {"max": 10}, "effort": {"min": 0.5, "max": 4}},
        workers=3,
        budget=24,
    )
    optimizer, running = Optimizer(study), []
    while optimizer.stop is None:
        while len(running) < 3 and (trial := optimizer.ask({"load": 0.5})):
            assert optimizer.predict(trial.params, {"load": 0.5}).safe
            running.append(trial)
        trial = running.pop(0)
        optimizer.tell(trial.id, loop(trial.params))
    kp, ki = np.array(settings(optimizer)).T
    assert (optimizer.stop.kind, all_safe(optimizer)) == ("budget", True)
    assert (ki <= 0.3 * kp).all()
    assert (ki == ki.round(3)).all()
    assert np.abs(np.diff(kp)).max() <= 0.3
    assert len(optimizer.front()) > 3


def test_a_write_that_the_rig_misses_is_not_taken_for_a_departure():
    gains = {name: spec | {"readback": f"used_{name}"} for name, spec in GAINS.items()}
    optimizer = Optimizer(measured(parameters=gains, budget=10))
    while trial := optimizer.ask():
        used = optimizer.trials[4].params if trial.id == 8 else trial.params
        optimizer.tell(trial.id, loop(used) | {f"used_{name}": used[name] for name in used})
    assert not any("left its predicted" in warning for warning in optimizer.warnings)


def test_a_loop_that_rings_far_from_its_limits_is_not_made_to_ring_much_more_in_one_step():
    gains = {"kp": GAINS["kp"] | {"start": 8}, "ki": GAINS["ki"] | {"start": 1}}
    study = measured(parameters=gains, constraints={"effort": {"max": 400}})
    optimizer = run(study, loop, 5)
    safe_set = optimizer._reviewed().planner.safe_set()
    [guard] = [each for each in safe_set.guards if isinstance(each, Ringing)]
    tried = [trial.params["kp"] for trial in optimizer.trials]
    moves = [{"kp": kp, "ki": 1} for kp in (0.97 * min(tried), 1.15 * max(tried))]
    points = np.array([safe_set.known.space.point(params) for params in moves])
    assert guard.passes(safe_set.moves_to(points)).tolist() == [True, False]


def test_a_repeat_of_an_early_trial_does_not_draw_the_forecast_away_from_the_search():
    optimizer = run(measured(budget=40), loop, 28)
    first, *_, latest = optimizer.trials
    before = optimizer.predict(latest.params).series["angle"].mean
    again = replace(first, id=28, repeat_of=0, basis="model")
    optimizer.restore(again, optimizer.responses.of(0))
    np.testing.assert_array_equal(optimizer.predict(latest.params).series["angle"].mean, before)
