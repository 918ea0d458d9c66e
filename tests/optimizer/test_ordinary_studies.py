"""Studies as people write them: any range, gains at 0, offsets, flags and rules."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy import signal
from tests.toy import S, X, run, settings, slope, toy

from msafeopt import Optimizer, Study

DT, STEPS = 0.05, 400
_LAGS = np.poly([1 - DT / 2, 1 - DT / 0.5])
_PLANT = np.array([0, 0, 0, _LAGS.sum()])


def two_lags(p):
    """A PI loop's response to a step."""
    forward = np.convolve([p["kp"] + p["ki"] * DT, -p["kp"]], _PLANT)
    closed = np.polynomial.polynomial.polyadd(np.convolve([1, -1], _LAGS), forward)
    response = signal.lfilter(forward, closed, np.ones(STEPS))
    return {"error": np.abs(1 - response).mean(), "peak": np.abs(response).max()}


def ordinary(parameters, peak=1.3, **keys):
    required = {"objective": {"minimize": "error"}, "constraints": {"peak": {"max": peak}}}
    return Study(parameters=parameters, **{"budget": 30, **required, **keys})


def all_safe(optimizer):
    return all(trial.safe for trial in optimizer.trials)


def written(rng, start):
    """A range for a gain, and how the loop's gain follows from the parameter."""
    top = start * 10 ** rng.uniform(0.7, 4.5)
    match rng.integers(6):
        case 0:
            return {"low": start / 20, "high": top, "log": True, "start": start}, lambda v: v
        case 1:
            return {"low": -top, "high": top, "start": start}, lambda v: v
        case 2:
            return {
                "low": 0,
                "high": 65535,
                "integer": True,
                "start": 200,
            }, lambda v: v * start / 200
        case 3:
            return {"low": -start, "high": top, "start": 0}, lambda v: v + start
        case 4:
            return {"low": 273, "high": 273 + 9 * start, "start": 273 + start}, lambda v: v - 273
    return {"low": 0, "high": top, "start": start}, lambda v: v


@pytest.mark.parametrize("seed", range(10))
def test_however_a_study_is_written_it_runs_its_budget_safely_and_improves(seed):
    rng = np.random.default_rng(seed)
    (kp, to_kp), (ki, to_ki) = (
        written(rng, rng.uniform(0.5, 1.5)),
        written(rng, rng.uniform(0.1, 0.3)),
    )
    study = ordinary({"kp": kp, "ki": ki}, seed=seed)
    optimizer = run(study, lambda p: two_lags({"kp": to_kp(p["kp"]), "ki": to_ki(p["ki"])}))
    assert optimizer.stop.kind == "budget"
    assert all_safe(optimizer)
    assert optimizer.best().outputs["error"] < 0.7 * optimizer.trials[0].outputs["error"]


@pytest.mark.parametrize(("low", "high"), [(0, 100), (-100, 100), (0, 1e6), (-1e6, 1e6)])
def test_a_step_is_measured_by_the_gains_own_size(low, high):
    ranges = {
        "kp": {"low": low, "high": high, "start": 1},
        "ki": {"low": low, "high": high, "start": 0.2},
    }
    optimizer = run(ordinary(ranges, budget=20), two_lags)
    logs = np.log(settings(optimizer))
    steps = [np.abs(logs[:n] - logs[n]).max(axis=1).min() for n in range(1, 20)]
    assert 0.08 < max(steps) < math.log(1.2)
    assert all_safe(optimizer)


def test_from_0_in_a_registers_range_probes_start_tiny_and_grow_until_they_tell():
    ranges = {
        "kp": {"low": 0, "high": 100, "start": 1},
        "ki": {"low": 0, "high": 65535, "start": 0},
    }
    optimizer = run(ordinary(ranges, budget=35), two_lags)
    probes = [trial.params["ki"] for trial in optimizer.trials if trial.params["ki"]][:3]
    assert probes[0] <= 1e-4
    assert all(later >= 2 * earlier for earlier, later in pairwise(probes))
    assert all_safe(optimizer)
    assert optimizer.best().outputs["error"] < 0.2 * optimizer.trials[0].outputs["error"]


@pytest.mark.parametrize("start", [0, 1e-5])
@pytest.mark.parametrize("best", [0.3, -0.3])
def test_steps_grow_while_no_room_is_used_and_cross_0_where_results_lead(start, best):
    ranges = {
        "kp": {"low": 0, "high": 100, "start": 2},
        "kd": {"low": -1, "high": 1, "start": start},
    }

    def rig(p):
        return {
            "error": 1 + math.log(p["kp"] / 3) ** 2 + 5 * (p["kd"] - best) ** 2,
            "peak": p["kp"],
        }

    assert run(ordinary(ranges, 100), rig).best().params["kd"] == pytest.approx(best, abs=0.05)


def test_a_study_whose_only_parameter_starts_at_0_is_tuned():
    study = ordinary({"trim": {"low": -500, "high": 500, "start": 0}})
    optimizer = run(study, lambda p: {"error": (p["trim"] - 2) ** 2, "peak": abs(p["trim"]) / 3})
    assert all_safe(optimizer)
    assert optimizer.best().params["trim"] == pytest.approx(2, abs=0.2)


def test_a_resumed_study_remembers_its_probes():
    ranges = {"kp": {"low": 0, "high": 9, "start": 1}, "ki": {"low": 0, "high": 9, "start": 0}}
    whole = run(study := ordinary(ranges, budget=14), two_lags)
    for count in (4, 10):
        resumed = Optimizer(study)
        for trial in whole.trials[:count]:
            resumed.restore(trial)
        assert settings(run(resumed, two_lags)) == settings(whole)


def test_a_front_spreads_to_both_its_ends():
    ranges = {"a": {"low": 0, "high": 10, "start": 3}, "b": {"low": 0, "high": 10, "start": 2}}
    study = Study(
        parameters=ranges,
        objective=[{"maximize": "f"}, {"minimize": "square"}],
        constraints={"total": {"min": 2, "max": 12}},
    )

    def rig(p):
        a, b = p.values()
        return {"f": a + 2 * b - 0.1 * a**2, "square": b**2, "total": a + b}

    optimizer = run(study, rig)
    squares = [trial.outputs["square"] for trial in optimizer.front()]
    assert all_safe(optimizer)
    assert min(squares) < 1
    assert max(squares) > 80


def test_the_front_is_of_the_estimates_where_readings_are_noisy():
    study = toy(objective=[{"maximize": "f"}, {"minimize": "e"}], model={"noise": {"f": 0.1}})
    optimizer, noise = Optimizer(study), np.random.default_rng(0)
    for x in np.linspace(0, 1, 41):
        optimizer.add(
            {"s": 0, "x": x}, {"f": 0.1 * noise.normal() - 2 * (x - 0.3) ** 2, "e": x, "g": 0}
        )
    lucky = optimizer.add({"s": 0, "x": 0.56}, {"f": 0.25, "e": 0.56, "g": 0})
    assert lucky.outputs["f"] == max(trial.outputs["f"] for trial in optimizer.trials)
    assert lucky.id not in [trial.id for trial in optimizer.front()]


STARTED = {name: {"low": 0.1, "high": 1, "start": 0.3} for name in "sx"}
both_ways = pytest.mark.parametrize("ranges", [{"s": S, "x": X}, STARTED], ids=["cap", "start"])


@both_ways
@pytest.mark.parametrize(
    ("limit", "reading"), [({"max": 0}, False), ({"min": 1}, 1.0), ({"max": 3}, 3)]
)
def test_a_flag_at_its_limit_holds_nothing_up(ranges, limit, reading):
    study = toy(parameters=ranges, constraints={"g": {"max": 1}, "flag": limit}, budget=22)
    optimizer = run(study, lambda p: slope(p) | {"flag": reading})
    assert all_safe(optimizer)
    assert optimizer.best().outputs["f"] > 0.5
    assert (optimizer.binding_limit(), optimizer.warnings) == ("g", [])


@both_ways
def test_a_flag_that_trips_is_a_violation_and_a_study_of_flags_alone_is_warned(ranges):
    study = toy(parameters=ranges, constraints={"trips": {"max": 0}})
    optimizer = run(study, lambda p: slope(p) | {"trips": int(p["s"] > 0.5)})
    assert "gives no notice" in optimizer.warnings[0]
    assert 0 < sum(trial.safe is False for trial in optimizer.trials) < 10
    assert 0.4 < optimizer.best().params["s"] <= 0.5


PI = {"kp": {"low": 0, "high": 10, "start": 1}, "ki": {"low": 0, "high": 10, "start": 0.2}}


@pytest.mark.parametrize(
    ("keys", "rig", "cause"),
    [
        (
            {"require": ["ki <= 0.2 * kp", "ki >= 0.2 * kp"]},
            two_lags,
            "'ki <= 0.2 * kp' and 'ki >=",
        ),
        ({}, lambda p: {"error": 1, "peak": 1.3}, "peak must be at most 1.3"),
    ],
)
def test_a_study_that_is_stuck_names_the_cause(keys, rig, cause):
    stop = run(ordinary(PI, **keys), rig).stop
    assert stop.kind == "exhausted"
    assert cause in stop.message


def test_a_violation_right_beside_the_start_leaves_a_way_out():
    optimizer = run(ordinary(PI, budget=20), two_lags, 4)
    optimizer.tell(optimizer.ask().id, {}, aborted=True)
    assert run(optimizer, two_lags).stop.kind == "budget"


def test_a_best_at_the_end_of_its_range_is_pointed_out():
    study = ordinary({"kp": {"low": 1, "high": 3, "start": 2}}, 100, budget=12)
    [warning] = run(study, lambda p: {"error": 1 / p["kp"], "peak": p["kp"]}).warnings
    assert "kp = 3, at the end of its range" in warning
    assert not run(study, lambda p: {"error": (p["kp"] - 2.4) ** 2, "peak": p["kp"]}).warnings


@both_ways
def test_trials_have_few_digits_and_are_certified_as_rounded(ranges):
    optimizer = Optimizer(toy(parameters=ranges, budget=20))
    while trial := optimizer.ask():
        assert optimizer.predict(trial.params).safe
        assert all(len(repr(value)) <= len("0.123456") for value in trial.params.values())
        optimizer.tell(trial.id, slope(trial.params))


def test_a_warning_goes_when_the_result_behind_it_is_corrected():
    optimizer = Optimizer(ordinary(PI))
    optimizer.tell(optimizer.ask().id, {"error": 1, "peak": 13})
    assert "The start is not safe" in optimizer.warnings[0]
    optimizer.correct(0, {"peak": 1.0}, "a slipped decimal point")
    assert optimizer.warnings == []


@pytest.mark.parametrize(
    ("kd", "keys"), [({"max_step": 0.02}, {}), ({}, {"require": "kd <= 0.02 * kp"})]
)
def test_a_parameter_whose_probes_are_held_back_is_still_tuned(kd, keys):
    ranges = {"kp": {"low": 0, "high": 9, "start": 1}, "kd": {"low": 0, "high": 9, "start": 0} | kd}

    def rig(p):
        return {"error": 10 + 1 / p["kp"] - p["kd"], "peak": p["kp"]}

    optimizer = run(ordinary(ranges, 100, **keys), rig)
    assert optimizer.stop.kind == "budget"
    assert optimizer.best().params["kd"] > 0.05


def test_a_probe_from_a_result_in_one_context_is_not_certified_in_another():
    ranges = {"kp": {"low": 0, "high": 9, "start": 1}, "kd": {"low": 0, "high": 9, "start": 0}}
    optimizer = Optimizer(ordinary(ranges, contexts={"load": {"low": 0, "high": 1}}))
    optimizer.add({"kp": 1, "kd": 0}, {"error": 2, "peak": 1}, {"load": 1})
    optimizer.add({"kp": 5, "kd": 0}, {"error": 1, "peak": 1}, {"load": 0})
    probe = {"kp": 5, "kd": 5e-5}
    assert [optimizer.predict(probe, {"load": load}).safe for load in (0, 1)] == [True, False]
