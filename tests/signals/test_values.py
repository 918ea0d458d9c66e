"""Measures against closed forms."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from tests.steps import MEASURES, TIME, logged, loop, percent_overshoot, step

from msafeopt.signals.kinds import measure_all
from msafeopt.signals.response import Response
from msafeopt.signals.taking import take_measures

TAU = 0.25
CLOCKS = {
    "even": np.linspace(0, 4, 2001),
    "ever slower": 4 * np.linspace(0, 1, 2001) ** 2,
    "at random": np.sort([0, 4, *np.random.default_rng(0).uniform(0, 4, 3000)]),
    "each time twice": np.linspace(0, 4, 2001).repeat(2),
}


def taken(outputs, **measures):
    study = loop(measures=measures, objective={"minimize": "a"}, constraints={"b": {"max": 1}})
    result = take_measures(study, outputs)
    assert not result.flaws
    return {name: result.outputs[name] for name in measures}


def of_a_step(outputs, target, **keys):
    kinds = {kind: {kind: "y", "target": target, **keys} for kind in ("rise", "settling")}
    return taken(
        outputs, over={"overshoot": "y", "target": target, "percent": True, **keys}, **kinds
    )


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize(("first", "target", "began"), [(0, 1, 0), (5, 2, 1.7e9), (-3, -2.5, 40)])
def test_a_lag_has_its_closed_forms_up_and_down_from_any_level_and_instant(
    clock, first, target, began
):
    time, size = CLOCKS[clock], abs(target - first)
    outputs = {"time": began + time, "y": target + (first - target) * np.exp(-time / TAU)}
    expected = {
        "iae": size * TAU,
        "itae": size * TAU**2,
        "rms": size * np.sqrt(TAU / 8),
        "peak": size,
        "max": max(first - target, 0),
        "min": min(first - target, 0),
        "overshoot": 0,
        "rise": TAU * np.log(9),
        "settling": TAU * np.log(50),
    }
    found = taken(outputs, **{kind: {kind: "y", "target": target} for kind in expected})
    assert found == pytest.approx(expected, rel=1e-3, abs=1e-6)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.floats(0.2, 0.9), st.floats(-50, 50), st.sampled_from([-7, -0.01, 0.3, 20]))
def test_overshoot_follows_from_the_damping(damping, first, size):
    outputs = {"t": TIME, "y": first + size * step(TIME, damping)}
    over = {"overshoot": "y", "target": first + size}
    found = taken(outputs, share=over | {"percent": True}, whole=over)
    assert found["share"] == pytest.approx(percent_overshoot(damping), abs=0.02)
    assert found["whole"] == pytest.approx(found["share"] * abs(size) / 100)


def true_step():
    """Of `step`, which last leaves the band from below, after its second turn."""
    start, end = (brentq(lambda t, at=at: step(t) - at, 0, 0.4) for at in (0.1, 0.9))
    settling = brentq(lambda t: step(t) - 0.98, 0.91, 1.2)
    return {"over": percent_overshoot(0.5), "rise": end - start, "settling": settling}


def test_times_are_interpolated_between_samples():
    time = np.linspace(0, 3, 151)
    assert of_a_step({"time": time, "y": step(time)}, 1) == pytest.approx(true_step(), rel=5e-3)


@pytest.mark.parametrize("clock", ["even", "at random"])
def test_noise_as_large_as_the_band_hardly_moves_the_measures_of_a_step(clock):
    time, truth = CLOCKS[clock], true_step()
    noises = np.random.default_rng(1).normal(0, 0.02 * 3, (12, len(time)))
    found = pd.DataFrame(of_a_step({"t": time, "y": 5 - 3 * step(time) + n}, 2) for n in noises)
    errors = (found / pd.Series(truth) - 1).abs()
    assert (errors.median() < 0.04).all()
    assert (errors.max() < 0.2).all()


def test_noise_is_no_overshoot_and_a_spike_is():
    time = CLOCKS["even"]
    calm = 1 - np.exp(-time / TAU) + np.random.default_rng(2).normal(0, 0.02, (12, len(time)))
    assert calm.max(axis=1).min() > 1.05
    assert max(of_a_step({"t": time, "y": y}, 1)["over"] for y in calm) < 1.2
    calm[0, 1500] = 1.3
    assert of_a_step({"t": time, "y": calm[0]}, 1)["over"] == pytest.approx(30, rel=0.05)


def test_a_response_that_never_arrives_is_finite_and_worse_the_further_it_stays():
    lag = 1 - np.exp(-TIME / TAU)
    found = [of_a_step({"t": TIME, "y": share * lag}, 1) for share in (1, 0.8, 0.4, 0, -9)]
    for kind in ("rise", "settling"):
        times = [each[kind] for each in found]
        assert times[0] < 3 < times[1] < times[2] < times[3] <= times[4] <= 6


def test_a_window_is_cut_between_samples_and_its_time_counts_from_its_beginning():
    time, window = np.arange(11.0), {"after": 2.5, "before": 7.25}
    ramp = {"time": 100 + time, "y": time}
    found = taken(ramp, iae={"iae": "y", **window}, peak={"peak": "y", **window})
    assert found == pytest.approx({"iae": (7.25**2 - 2.5**2) / 2, "peak": 7})
    time = np.linspace(-1, 3, 2001)
    late = {"time": time, "y": step(np.maximum(time - 0.5, 0))}
    assert of_a_step(late, 1, after=0.5) == pytest.approx(true_step(), rel=1e-3)


def test_without_a_clock_samples_are_one_apart():
    assert taken({"y": [0, 2, 2, 0]}, iae={"iae": "y"}) == {"iae": 4}


def test_columns_are_summed_or_the_worst_is_taken():
    both = np.column_stack([step(TIME, 0.8), step(TIME, 0.4)])
    kinds = {kind: {kind: "y", "target": 1} for kind in ("iae", "max", "overshoot", "rise")}
    first, second, found = (taken({"t": TIME, "y": y}, **kinds) for y in (*both.T, both))
    worst = {kind: max(first[kind], second[kind]) for kind in kinds}
    assert found == pytest.approx(worst | {"iae": first["iae"] + second["iae"]})


SLOW = np.linspace(-0.5, 3.5, 17)
STAMPS = pd.Timestamp("2024-03-01", tz="UTC") + pd.to_timedelta(TIME, unit="s")


@pytest.mark.parametrize(
    "outputs",
    [
        {"time": TIME, "y": 3 * TIME, "goal": 2 * TIME},
        {"time": 50 + TIME, "y": 3 * TIME, "goal": 2 * SLOW, "goal.time": 50 + SLOW},
        {"y": 3 * TIME, "y_time": TIME, "goal": {"t": SLOW, "value": 2 * SLOW}},
        {"y": pd.Series(3 * TIME, index=TIME), "goal": pd.Series(2 * SLOW, index=SLOW)},
        {"y": pd.Series(3 * TIME, index=TIME), "goal": list(2 * TIME)},
        {"time": TIME, "y": pd.Series(3 * TIME, index=range(9, 610)), "goal": 2 * TIME},
        {"log": pd.DataFrame({"y": 3 * TIME, "goal": 2 * TIME}, index=STAMPS)},
        {"log": pd.DataFrame({"t": TIME, "y": 3 * TIME, "goal": 2 * TIME, "note": "ok"})},
        pd.DataFrame({"y": 3 * TIME, "goal": 2 * TIME}, index=pd.to_timedelta(TIME, unit="s")),
    ],
)
def test_a_series_and_its_target_find_their_clocks(outputs):
    found = taken(outputs, iae={"iae": "y", "target": "goal", "after": 1})
    assert found["iae"] == pytest.approx(4, rel=1e-6)


def test_a_target_may_be_a_number_among_the_outputs_or_a_list_of_commands():
    outputs = {"time": TIME, "y": step(TIME)}
    commands = {"goal": [0, 0, 1], "goal.time": [-1, 0, 0]}
    for goal in ({"goal": 1}, commands):
        assert of_a_step(outputs | goal, "goal") == of_a_step(outputs, 1)


def test_a_batch_of_curves_gives_what_each_gives_alone():
    others = {
        kind: {kind: "angle", "target": "goal"} for kind in ("itae", "rise", "settling", "min")
    }
    study = loop(measures=MEASURES | others | {"total": {"formula": "cost * heat ** 2"}})
    logs = [logged({"kp": kp}) | {"goal": np.ones(601), "heat": kp} for kp in (2.0, 9.0, 25.0)]
    curves = {
        name: Response(TIME, np.stack([log[name] for log in logs])[..., None])
        for name in ("angle", "torque")
    }
    curves["goal"] = Response(SLOW, np.ones((17, 1)))
    batch = measure_all(study.measures, curves, {"heat": np.array([2.0, 9.0, 25.0])})
    for name in study.measures:
        alone = [take_measures(study, log).outputs[name] for log in logs]
        assert batch[name] == pytest.approx(alone)
