"""The search from a start, on whole responses."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal
from tests.toy import run, settings

from msafeopt import Optimizer, Study
from msafeopt.signals.small_copies import KEPT_SAMPLES
from msafeopt_workers.simulators.joint import joint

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
    return [tuned, *(run(measured(seed=seed), loop) for seed in range(1, 6))]


def test_curves_earn_long_steps_where_numbers_keep_short_ones(tuned, several):
    plain = run(measured(measures={}), numbers)
    assert all(map(all_safe, several))
    assert longest_step(plain) < 0.2 < 0.35 < np.median([longest_step(each) for each in several])
    errors = [each.best().outputs["error"] for each in several]
    assert np.median(errors) < 0.7 * plain.best().outputs["error"]
    assert not any(each.warnings for each in several)


def test_the_recommendation_has_been_measured_twice_on_any_number_of_workers(several):
    crew, running = Optimizer(measured(workers=3, budget=11)), []
    while crew.stop is None:
        while len(running) < 3 and (trial := crew.ask()):
            running.append(trial)
        trial = running.pop(0)
        crew.tell(trial.id, loop(trial.params))
    for optimizer in (crew, *several):
        assert len(optimizer.measurements(optimizer.best())) >= 2
        assert optimizer.best().outputs["error"] < 0.9 * optimizer.trials[0].outputs["error"]


def test_each_trial_has_the_bound_that_certified_it(several):
    for trial in (trial for each in several for trial in each.trials if trial.basis == "model"):
        assert all(trial.bounds[name] <= limit["max"] for name, limit in LIMITS.items())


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
            true = np.interp(curve.time, TIME, truth[name])
            held.append(((curve.lower <= true) & (true <= curve.upper)).mean())
            widths.append((curve.upper - curve.lower).max() / np.ptp(truth[name]))
        error = prediction.outputs["error"]
        bounded.append(error.lower < numbers(setting)["error"] < error.upper)
    assert np.median(held) > 0.9
    assert np.median(widths) < 0.1
    assert np.mean(bounded) >= 0.7


def gain_margin(p):
    """From the closed loop's poles, for each factor on the plant in turn."""
    forward = np.convolve([p["kp"] + p["ki"] * DT, -p["kp"]], _PLANT)
    for factor in np.arange(1, 3, 0.05):
        closed = np.polynomial.polynomial.polyadd(np.convolve([1, -1], _LAGS), factor * forward)
        if np.abs(np.roots(closed)).max() >= 1:
            return factor
    return 3


def test_where_no_limit_would_notice_ringing_holds_the_gains_back_and_leaves_a_margin():
    gains = {"kp": GAINS["kp"] | {"start": 2}, "ki": GAINS["ki"] | {"start": 0.5}}
    keys = {
        "parameters": gains,
        "measures": MEASURES | {"rise": {"rise": "angle", "target": 1}},
        "objective": {"minimize": "rise"},
        "constraints": {"effort": {"max": 400}},
        "budget": 22,
    }
    runs = [run(measured(seed=seed, **keys), loop) for seed in range(4)]
    assert min(gain_margin(trial.params) for each in runs for trial in each.trials) > 1.1
    assert min(gain_margin(each.best().params) for each in runs) >= 1.4
    assert all(each.best().params["kp"] > 3 for each in runs)
    assert {each.binding_limit() for each in runs} == {"ringing"}


def test_a_log_too_long_to_be_kept_whole_does_not_seem_to_ring():
    start = {"kp": 130, "ki": 50, "kd": 25}
    study = Study(
        parameters={name: {"low": 1, "high": 1000, "start": at} for name, at in start.items()},
        safety={"seeds": [{"kp": 331, "ki": 47.2, "kd": 28.9}]},
        measures={"area": {"iae": "past_target"}, "peak": {"peak": "gear_torque"}},
        objective={"minimize": "area"},
        constraints={"peak": {"max": 40}},
    )
    optimizer = run(study, joint, count=3)
    assert len(joint(start)["time"]) % KEPT_SAMPLES
    assert optimizer.best().params["kp"] == 331


def test_a_trial_that_rings_is_named_and_is_neither_recommended_nor_gone_on_from():
    def ringing(p):
        series = loop(p)
        series["command"] += 0.2 * np.sin(9 * TIME) * (p["ki"] > 0.25)
        return series

    optimizer = run(measured(budget=24), ringing)
    [warning], rang = optimizer.warnings, [t for t in optimizer.trials if t.params["ki"] > 0.25]
    assert all_safe(optimizer)
    assert warning.startswith(f"Trial {rang[0].id} kept every limit, but command rings")
    assert float(warning.split("roughly ")[1].split(":")[0]) == pytest.approx(2 * np.pi / 9, 0.5)
    assert optimizer.best().params["ki"] <= 0.25
    assert max(trial.params["ki"] for trial in rang) < 0.25 * np.exp(0.6)


def test_one_violation_late_in_a_good_run_leaves_the_best_that_is_still_certified():
    optimizer = run(measured(budget=20), loop, 18)
    before = optimizer.best().outputs["error"]
    optimizer.tell(optimizer.ask().id, {}, aborted=True)
    assert run(optimizer, loop).best().outputs["error"] < 1.2 * before


def test_noisy_peaks_near_a_limit_do_not_end_the_run():
    rng = np.random.default_rng(0)

    def noisy(p):
        return loop(p) | {"command": loop(p)["command"] + 0.03 * rng.normal(size=STEPS)}

    runs = [run(measured(seed=s, constraints={"effort": {"max": 1.15}}), noisy) for s in range(5)]
    assert {each.stop.kind for each in runs} == {"budget"}
    assert np.mean([trial.safe for each in runs for trial in each.trials]) > 0.97


def test_an_offset_whose_range_reaches_0_gets_steps_that_are_sized_by_their_effect():
    def in_kelvins(p):
        return loop({"kp": p["kp"], "ki": (p["level"] - 290) / 100})

    ranges = {"kp": GAINS["kp"], "level": {"low": 0, "high": 500, "start": 300}}
    for seed in range(3):
        optimizer = run(measured(parameters=ranges, seed=seed, budget=20), in_kelvins)
        levels = np.array([trial.params["level"] for trial in optimizer.trials])
        assert all_safe(optimizer)
        assert levels.min() > 290
        assert optimizer.best().outputs["error"] < 0.4 * optimizer.trials[0].outputs["error"]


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


def test_a_write_that_the_rig_misses_is_not_held_against_the_prediction():
    gains = {name: spec | {"readback": f"used_{name}"} for name, spec in GAINS.items()}
    optimizer = Optimizer(measured(parameters=gains, budget=12))
    while trial := optimizer.ask():
        used = optimizer.trials[4].params if trial.id == 8 else trial.params
        optimizer.tell(trial.id, loop(used) | {f"used_{name}": used[name] for name in used})
    assert "step" in optimizer.trials[7].notes
    assert "step" not in optimizer.trials[8].notes


def test_a_repeat_of_an_early_trial_does_not_draw_the_forecast_away_from_the_search():
    optimizer = run(measured(budget=40), loop, 28)
    first, *_, latest = optimizer.trials
    before = optimizer.predict(latest.params).series["angle"].mean
    again = replace(first, id=28, repeat_of=0, basis="model")
    optimizer.restore(again, optimizer.responses.of(0))
    np.testing.assert_array_equal(optimizer.predict(latest.params).series["angle"].mean, before)
