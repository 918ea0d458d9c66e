"""Logs from which the true measures can still be known."""

import numpy as np
import pytest
from scipy.signal import lfilter
from tests.signals.rigs import TIME, TRUE, counted, measured, step_measures, swing, wrapped
from tests.steps import loop, percent_overshoot

from msafeopt.signals.recording import Recording
from msafeopt.signals.response import Response
from msafeopt.signals.taking import take_measures
from msafeopt.study.measures import Measure

TRUTH = pytest.approx(TRUE, rel=0.005)


def noise(seed, size=1.0):
    return np.random.default_rng(seed).normal(0, size, len(TIME))


@pytest.mark.parametrize(
    ("first", "last", "turn", "low"),
    [
        (100, 175, 360, -180),
        (170, 190, 360, -180),
        (40, 2, 360, 0),
        (10, 350, 360, 0),
        (0, 720, 360, -180),
        (-2, -3.1, 2 * np.pi, -np.pi),
        (60_000, 65_000, 2**16, 0),
        (3_000, 3_950, 4_000, 0),
        (0.5, 0.98, 1, 0),
        (1_000, 1_220, 1_234.5, 0),
    ],
)
def test_an_angle_or_count_that_wraps_is_measured_as_it_moved(first, last, turn, low):
    size = last - first
    logged, goal = wrapped(first + size * swing(TIME), turn, low), last
    goal = wrapped(last, turn, low) if abs(size) < turn else last
    found = measured({"t": TIME, "y": logged}, step_measures(goal))
    assert found == pytest.approx(TRUE, rel=0.02)
    late = wrapped(first + size * swing(TIME - 0.5) + noise(0, abs(size) / 500), turn, low)
    late = late[np.arange(len(TIME)) // 10 * 10]
    outputs = {"t": TIME, "y": late, "goal": np.where(TIME < 0.5, first, goal)}
    assert measured(outputs, step_measures("goal")) == pytest.approx(TRUE, rel=0.03)


def test_extremes_and_integrals_see_through_a_wrap_in_any_column():
    heading = 100 + 75 * swing(TIME)
    kinds = {"top": {"max": "y"}, "error": {"iae": "y", "target": 175}}
    true, logged = (
        np.column_stack([heading - 50, each]) for each in (heading, wrapped(heading, 360, -180))
    )
    assert measured({"t": TIME, "y": logged}, kinds) == pytest.approx(
        measured({"t": TIME, "y": true}, kinds)
    )
    north = counted(noise(1, 0.4), 1) % 360
    assert measured({"t": TIME, "y": north}, {"off": {"peak": "y"}})["off"] <= 2


@pytest.mark.parametrize("seed", range(4))
def test_what_only_jumps_as_far_as_a_turn_is_left_as_it_is(seed):
    flips = np.sign(np.sin((5 + 40 * seed) * TIME + 1))
    signals = [most * flips for most in (3, 3.14, 180, 128)] + [
        255 * (flips > 0),
        360.0 * (flips > 0),
    ]
    signals += [
        np.clip(900 * np.exp(-5 * (TIME % 1)), 0, 255).round(),
        noise(seed, 0.9),
        noise(seed, 50),
    ]
    kick = np.where(TIME < 0.5, 0, 6.27 * np.exp(5 - 10 * TIME))
    pulses = 6.27 * (np.abs(noise(9)) > 2) + noise(seed, 0.02)
    for y in (kick, pulses):
        assert measured({"t": TIME, "y": y}, {"top": {"max": "y"}}) == {"top": y.max()}
    for y in signals:
        found = measured(
            {"t": TIME, "y": y}, {"top": {"max": "y", "target": 1}, "low": {"min": "y"}}
        )
        assert found == {"top": y.max() - 1, "low": y.min()}


@pytest.mark.parametrize("levels", [(0, 1), (0, 1, 0), (5, 3, 4, 4.5), (-1, 0, 1, 2)])
@pytest.mark.parametrize("began", [0, 0.001, 1])
@pytest.mark.parametrize("deviation", [0, 0.004])
def test_each_step_of_a_setpoint_begins_at_its_jump(levels, began, deviation):
    time = np.arange(10_000) / 1000
    jumps = [(began + 2.5 * at, size) for at, size in enumerate(np.diff(levels))]
    goal = levels[0] + sum(size * (time >= at) for at, size in jumps)
    y = levels[0] + sum(size * swing(time - at) for at, size in jumps)
    outputs = {"t": time, "goal": goal, "y": np.random.default_rng(0).normal(y, deviation)}
    assert measured(outputs, step_measures("goal")) == pytest.approx(
        TRUE, rel=0.005 + 8 * deviation
    )


def test_the_worst_step_counts_in_whichever_column_and_direction():
    goal = 1.0 * (TIME >= 0.2) - 0.2 * (TIME >= 1.5)
    y = swing(TIME - 0.2, 0.8) - 0.2 * swing(TIME - 1.5, 0.4)
    other = {"y": swing(TIME - 1, 0.9), "goal": 1.0 * (TIME >= 1)}
    outputs = {
        "y": np.column_stack([other["y"], y]),
        "goal": np.column_stack([other["goal"], goal]),
    }
    found = measured({"t": TIME, **outputs}, step_measures("goal"))
    assert found["over"] == pytest.approx(percent_overshoot(0.4), rel=0.005)


def test_steps_that_are_too_brief_to_settle_never_pass_for_quick_ones():
    goal = 1.0 * (TIME % 0.6 < 0.3)
    y = sum((-1) ** at * swing(TIME - 0.3 * at) for at in range(10))
    assert measured({"t": TIME, "y": y, "goal": goal}, step_measures("goal"))["settling"] > 3


def test_a_ramp_is_one_step_even_as_stairs_and_itae_counts_from_a_jump():
    ramp, kinds = np.clip(TIME - 0.5, 0, 1), step_measures("goal")
    y = lfilter([0.01], [1, -0.99], ramp)
    smooth, stairs = (
        measured({"t": TIME, "y": y, "goal": g}, kinds) for g in (ramp, np.ceil(50 * ramp) / 50)
    )
    assert smooth["settling"] == pytest.approx(1 + 0.1 * np.log(5), abs=0.005)
    assert stairs == pytest.approx(smooth, abs=0.005)
    itae = {"itae": {"itae": "y", "target": "goal"}}
    early, late = (
        measured({"t": TIME, "y": swing(TIME - at), "goal": 1.0 * (at <= TIME)}, itae)
        for at in (0, 1)
    )
    assert late == pytest.approx(early, rel=1e-3)


@pytest.mark.parametrize(("stale", "samples"), [(0, 1), (0, 5), (210, 1), (-999, 2), (204, 1)])
@pytest.mark.parametrize("began", [0, 0.3])
def test_a_stale_first_sample_is_not_where_the_step_begins(stale, samples, began):
    y = 200 + 10 * swing(TIME - began) + noise(0, 0.02)
    goal = np.where(began > TIME, 200.0, 210)
    y[:samples], goal[:samples] = stale, 0
    for target in (210, "goal"):
        found = measured({"t": TIME, "y": y, "goal": goal}, step_measures(target))
        assert found["over"] == pytest.approx(TRUE["over"], abs=0.3)
    assert found == pytest.approx(TRUE, rel=0.02)


def test_a_first_zero_breaks_no_limit_and_a_first_kick_does():
    kinds = {"low": {"min": "supply"}, "kick": {"peak": "torque"}, "top": {"max": "y"}}
    supply, torque, y = 24 + noise(0, 0.01), 1 - swing(TIME), swing(TIME)
    supply[0], torque[0], y[0] = 0, 50, 9
    found = measured(
        {"t": TIME, "supply": supply, "torque": torque, "y": y}, kinds | step_measures(1)
    )
    assert [found[name] for name in kinds] == [pytest.approx(24, abs=0.1), 50, 9]


@pytest.mark.parametrize("lag", [0.0002, 0.0005, 0.002])
def test_a_loop_that_is_quicker_than_its_log_has_no_stale_sample(lag):
    dip = 0.2 * np.exp(-(((TIME - 2) / 0.1) ** 2))
    for y in (1 - np.exp(-TIME / lag) - dip, 1 - np.exp(-TIME / lag) + noise(0, 0.002)):
        assert measured({"t": TIME, "y": y}, step_measures(1))["rise"] < 0.005


SENSORS = {
    "thrice": lambda y, e: (y + 0.01 * e)[np.arange(len(y)) // 3 * 3],
    "at 40% of the rate": lambda y, e: (y + 0.01 * e)[(np.arange(len(y)) // 2.5 * 2.5).astype(int)],
    "a tenth": lambda y, e: counted(y + 0.01 * e, 0.002)[np.arange(len(y)) // 10 * 10],
    "interpolated": lambda y, e: np.interp(TIME, TIME[::3], (y + 0.01 * e)[::3]),
    "filtered": lambda y, e: y + lfilter([0.8], [1, -0.6], 0.01 * e),
    "40 counts": lambda y, e: counted(y + 0.3 / 40 * e, 1 / 40),
    "a rare flicker": lambda y, e: counted(y, 1 / 40) + np.sign(e) * (np.abs(e) > 2.5) / 40,
    "a constant flicker": lambda y, e: counted(y, 1 / 40) + np.sign(e) * (np.abs(e) > 0.5) / 40,
}


@pytest.mark.parametrize("sensor", SENSORS)
def test_repeated_readings_and_flicker_are_noise(sensor):
    logs = (SENSORS[sensor](swing(TIME), noise(seed)) for seed in range(7))
    found = [measured({"t": TIME, "y": y}, step_measures(1)) for y in logs]
    # The response takes 0.07 s from the band's edge to half a count from its target.
    assert np.median([each["settling"] for each in found]) == pytest.approx(0.81, abs=0.07)
    assert all(abs(each["over"] - TRUE["over"]) < 2.5 for each in found)


@pytest.mark.parametrize("count", [1e-9, 1 / 40])
def test_a_ringing_is_not_taken_for_noise(count):
    for period in np.geomspace(6, 200, 25):
        y = swing(TIME) + 0.06 * np.sin(2 * np.pi * np.arange(len(TIME)) / period) + noise(0, 0.003)
        assert measured({"t": TIME, "y": counted(y, count)}, step_measures(1))["settling"] > 2.8


@pytest.mark.parametrize("name", ["err", "log.err"])
def test_a_measure_may_name_one_column(name):
    columns = np.column_stack([swing(TIME, 0.8), 2 * swing(TIME)])
    outputs = {"t": TIME, name: columns, "goal": [1, 2], "goals": np.ones((len(TIME), 1)) * [1, 2]}
    for series, target in (("err[1]", 2), ("err[-1]", "goal[1]"), (f"{name}[1]", "goals[1]")):
        assert measured(outputs, step_measures(target, series)) == TRUTH
    study = loop(
        measures={"a": {"max": "err[2]"}},
        objective={"minimize": "a"},
        constraints={"b": {"max": 1}},
    )
    assert (
        "no column 'err[2]': 'err' has the shape (3001, 2)"
        in take_measures(study, outputs).flaws["a"]
    )


def test_sound_steps_of_any_shape_size_and_sensor_are_read_as_logged():
    changed = []
    for seed in range(400):
        rng = np.random.default_rng(seed)
        time = np.linspace(0, 3, rng.choice([30, 100, 600]))
        since = np.maximum(time - rng.choice([0, 0.05, 0.5]), 0) * np.exp(rng.uniform(-0.5, 4))
        shapes = [swing(since, rng.uniform(0.1, 0.95)), 1 - np.exp(-3 * since)]
        shapes += [1 - (1 + 9 * since) * np.exp(-3 * since), np.minimum(since, 1)]
        first, size = (
            rng.choice([0, 0, 200, -3]),
            rng.choice([1, -1, 2 * np.pi, 10, 90, 255, 360, 4096]),
        )
        y = shapes[rng.integers(4)] - rng.choice([0, 0.1]) * np.exp(-(((time - 2) / 0.2) ** 2))
        y = counted(rng.normal(y, rng.choice([0, 0.002, 0.02])), rng.choice([1e-12, 0.002, 0.025]))
        if np.abs(np.diff(y)).max() > 0.75:
            continue  # A step within one sample may be a stale 0, or a wrap.
        logged = Response(time, first + size * y[:, None])
        for measure in (Measure(overshoot="y", target=float(first + size)), Measure(peak="y")):
            read = Recording({"a": measure}, {"t": time, "y": logged.values}, {}).read(measure)
            changed += [(seed, measure.kind)] * (
                not np.array_equal(read["y"].values, logged.values)
            )
    assert changed == []
