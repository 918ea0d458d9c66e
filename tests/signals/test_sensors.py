"""Series that look whole: which are refused, which are named, and which are simply sound."""

from dataclasses import replace

import numpy as np
import pytest
from benchmarks.rough import TUNED_ON, rig_of
from scipy.signal import lfilter
from tests.signals.rigs import (
    TIME,
    Judge,
    counted,
    servo,
    servo_study,
    step_measures,
    stuck,
    swing,
    with_noise,
    wrapped,
)
from tests.steps import loop

from msafeopt import Optimizer
from msafeopt.signals.kinds import measure_all
from msafeopt.signals.misfits import misfit
from msafeopt.signals.response import Response

SERIES = ("angle", "speed", "torque")
ROOMY = {"constraints": {"fastest": {"max": 400}, "heat": {"max": 900}}}
SENSORS = {
    "exact": lambda log, rng: log,
    "noisy": with_noise,
    "coarse": lambda log, rng: log | {name: counted(log[name], 0.005) for name in SERIES},
}
FREEZES = {
    "reads 0": lambda log: stuck(log, ["speed"], 0, at=0),
    "reads a constant": lambda log: stuck(log, ["speed"], 0, at=0.37),
    "wakes late": lambda log: stuck(log, ["speed"], 0, 0.3, at=0),
    "before the peak": lambda log: stuck(log, ["speed"], 0.05),
    "over the peak": lambda log: stuck(log, ["speed"], 0.05, 0.5),
    "after the peak": lambda log: stuck(log, ["speed"], 0.3),
    "drops to 0": lambda log: stuck(log, ["speed"], 0.08, at=0),
    "drops to 0 for a while": lambda log: stuck(log, ["speed"], 0.06, 0.4, at=0),
    "the angle": lambda log: stuck(log, ["angle"], 0.2),
    "the logger": lambda log: stuck(log, SERIES, 0.1),
    "a dead logger": lambda log: stuck(log, SERIES, 0, at=0),
}


def runs(count, sensor="exact", seed=0, **rig):
    rng = np.random.default_rng(seed)
    for _ in range(count):
        kp, kd = np.array([8, 1]) * np.exp(0.1 * rng.normal(size=2))
        yield {"kp": kp, "kd": kd}, SENSORS[sensor](servo(kp, kd, **{"cap": 100} | rig), rng)


def after(sound, **keys):
    judge = Judge(servo_study(**ROOMY | keys))
    assert all(judge(*run).safe for run in sound)
    return judge


@pytest.mark.parametrize("sensor", SENSORS)
def test_a_frozen_sensor_certifies_nothing_however_often_it_comes(sensor):
    *sound, (params, log) = runs(4, sensor)
    judge = after(sound)
    for case, freeze in FREEZES.items():
        trial = judge(params, freeze(log))
        assert (trial.safe, "frozen" in str(trial.reason)) == (None, True), case
    assert "Trial 3 certifies nothing: the series 'speed' is frozen" in judge.warnings[0]
    assert judge(params, log).safe


@pytest.mark.parametrize("case", ["before the peak", "after the peak", "drops to 0", "the logger"])
def test_some_freezes_show_in_the_very_first_trial(case):
    ((params, log),) = runs(1)
    assert "frozen" in after([])(params, FREEZES[case](log)).reason


def test_a_coarse_sensor_that_often_rests_is_seen_to_freeze_with_no_other_series():
    *sound, (params, log) = (
        (params, {"time": log["time"], "speed": counted(log["speed"], 0.05), "error": 1})
        for params, log in runs(4)
    )
    judge = after(
        sound, measures={"fastest": {"peak": "speed"}}, constraints={"fastest": {"max": 9}}
    )
    for case in ("reads 0", "before the peak", "over the peak", "drops to 0"):
        assert "frozen" in judge(params, FREEZES[case](log)).reason, case


def test_a_frozen_column_is_named_and_hides_no_violation_and_only_measured_time_counts():
    *sound, (params, log) = runs(3, "noisy")
    joints = [(p, each | {"speed": np.c_[each["torque"], each["speed"]]}) for p, each in sound]
    frozen = log | {"speed": np.c_[log["torque"] + 400, 0 * log["speed"]]}
    trial = after(joints)(params, frozen)
    assert (trial.safe, "'speed[1]' is frozen" in trial.reason) == (False, True)
    measures = servo_study().model_dump()["measures"] | {
        "fastest": {"peak": "speed", "before": 0.3}
    }
    assert after(sound, measures=measures)(params, stuck(log, ["speed"], 0.35)).safe


@pytest.mark.parametrize("sensor", SENSORS)
def test_a_sensor_whose_range_ends_fails_its_trial_where_another_series_shows_it(sensor):
    ((params, log),) = runs(1, sensor)
    trial = after([])(params, log | {"speed": log["speed"].clip(-2.5, 2.5)})
    assert "'speed' is clipped at the end of its sensor's range" in trial.reason
    assert float(trial.reason.split()[-1]) == pytest.approx(log["speed"].max(), rel=0.1)


@pytest.mark.parametrize("sensor", SENSORS)
def test_a_flat_top_under_a_limit_is_named_once_unless_a_parameter_sets_it(sensor):
    measures = {"error": {"iae": "angle", "target": 1}, "effort": {"peak": "torque"}}
    keys = {"measures": measures, "constraints": {"effort": {"max": 9}}}
    logs = [(p, log | {"torque": log["torque"].clip(-9, 3)}) for p, log in runs(2, sensor)]
    (warning,) = after(logs, **keys).warnings
    assert "'torque' is clipped flat at 3." in warning
    assert not after([(p | {"cap": 3}, log) for p, log in logs], **keys).warnings
    assert not after(logs).warnings


def test_noise_that_comes_twice_is_refused_and_a_simulators_response_is_not():
    (first, noisy), (second, other) = runs(2, "noisy")
    restamped = noisy | {"time": noisy["time"] + 1e4}
    for log in (noisy, restamped, other | {"speed": noisy["speed"]}):
        assert "is the same recording as in trial 0" in after([(first, noisy)])(second, log).reason
    assert after([(first, noisy)])(first, noisy).safe
    assert after([(first, noisy)], safety={"simulator": True})(second, noisy).safe
    # One axis of a simulator whose seed is fixed, while another axis is tuned.
    assert after([(first, noisy)])(first | {"kp": 9}, other | {"speed": noisy["speed"]}).safe
    exact = servo(samples=3000)
    assert after([(first, exact)])(second, exact).safe
    stamped = exact | {"time": exact["time"] + np.random.default_rng(0).uniform(0, 2e-4, 3000)}
    assert "the same recording" in after([(first, stamped)])(second, stamped).reason


def test_a_drive_may_saturate_wherever_its_cap_puts_it():
    rng, cap = np.random.default_rng(0), {"share": {"low": 0.01, "high": 1, "safe_end": "low"}}
    judge = Judge(servo_study(parameters=cap, **ROOMY))
    for share in (0.01, *np.linspace(0.8, 1, 16), 0.07, 0.02):
        log = with_noise(servo(8, 1, cap=12.3 * share, samples=300), rng)
        log["torque"] = rng.normal(8 * (1 - log["angle"]) - log["speed"], 0.02)
        log["torque"] = log["torque"].clip(-12.3 * share, 12.3 * share)
        assert judge({"share": share}, log).safe


def test_an_error_that_begins_elsewhere_is_named_once_also_across_a_resume():
    measures = {"cost": {"iae": "heat"}, "effort": {"peak": "power"}}
    study = loop(measures=measures, constraints={"effort": {"max": 900}})
    logs = [(kp, heated(kp, first)) for kp, first in ((4, 20), (5, 45), (6, 45))]
    judge, resumed = Judge(study), Judge(study)
    trials = [judge({"kp": kp}, log | {"heat": 60 - log["heat"]}) for kp, log in logs]
    assert "'heat' begins at" in judge.warnings[0]
    for trial in trials[:2]:
        resumed.responses.keep(replace(trial, id=trial.id + 5), judge.responses.of(trial.id))
    resumed({"kp": 6}, logs[2][1] | {"heat": 60 - logs[2][1]["heat"]})
    assert resumed.warnings == []


def heated(kp, first):
    """To 60 degrees, and the power that it takes."""
    heat = 60 + (first - 60) * (1 - swing(TIME, 2 / kp))
    return {
        "time": 100 * TIME,
        "heat": np.random.default_rng(kp).normal(heat, 0.05),
        "power": kp * (60 - heat),
    }


@pytest.mark.parametrize(("later", "named"), [(45, True), (27, True), (20.5, False)])
def test_a_rig_that_is_cold_only_at_first_is_named(later, named):
    measures = {
        "cost": {"iae": "heat", "target": 60},
        "top": {"max": "heat"},
        "effort": {"peak": "power"},
    }
    judge = Judge(loop(measures=measures, constraints={"top": {"max": 90}, "effort": {"max": 900}}))
    for kp, first in ((3, 20), (4, later), (8, later)):
        assert judge({"kp": kp}, heated(kp, first)).safe
    assert ["'heat' begins at 20" in text for text in judge.warnings] == [True] * named


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (np.degrees, "is 57.3 times as large there as here, as with degrees and radians"),
        (lambda y: y / 1000, "as with millimetres and metres"),
        (lambda y: y + 273.15, "is offset by 273"),
        (np.negative, "has the other sign"),
        (lambda y: 1.4 * y, None),
    ],
)
def test_a_simulator_in_other_units_is_named(change, words):
    optimizer = Optimizer(servo_study(**ROOMY))
    for kp in (90, 8):
        log = servo(kp, 1)
        optimizer.add_prior({"kp": kp, "kd": 1}, log | {"angle": change(log["angle"])})
    optimizer.add({"kp": 8, "kd": 1}, with_noise(servo(8, 1), np.random.default_rng(0)))
    assert [words in text and "'angle'" in text for text in optimizer.warnings] == [True] * bool(
        words
    )
    assert bool(optimizer.prior_responses.of(1)) == (words is None)


@pytest.mark.parametrize("target", ["goal", 175])
@pytest.mark.parametrize("rate", [200, 5000])
def test_responses_are_unwrapped_and_lined_up_and_still_give_their_measures(target, rate):
    measures = step_measures(target) | {
        "cost": {"iae": "y", "target": target},
        "effort": {"rms": "u", "after": 0.5},
        "kick": {"peak": "u"},
    }
    judge = Judge(loop(measures=measures, constraints={"over": {"max": 25}, "effort": {"max": 9}}))
    for began in (0.3, 1.4, 0.02, 0.7):
        time = np.arange(0, began + 2, 1 / rate)
        y, stepped = swing(time - began), time >= began - 1e-9
        log = {
            "t": time,
            "y": wrapped(100 + 75 * y, 360, -180),
            "u": stepped - y,
            "goal": 100 + 75 * stepped,
        }
        trial = judge({"kp": 4}, log)
        held = judge.responses.of(trial.id)
        assert held["y"].at(TIME[:2000])[:, 0] == pytest.approx(
            100 + 75 * swing(TIME[:2000] - 0.3), abs=0.1
        )
        again = measure_all(judge.study.measures, held)
        assert again == pytest.approx({name: trial.outputs[name] for name in measures}, rel=0.005)
    assert (judge.warnings, judge.responses.cut_short()) == ([], {})


def test_a_step_that_comes_too_late_in_its_log_is_cut_short():
    judge = Judge(
        loop(
            measures=step_measures("goal"),
            objective={"minimize": "rise"},
            constraints={"over": {"max": 10}},
        )
    )
    logs = (
        {"t": TIME, "y": swing(TIME - at, 0.7), "goal": 1.0 * (at <= TIME)}
        for at in (0.2, 1.2, 2.8)
    )
    reasons = [judge({"kp": 4}, log).reason for log in logs]
    assert reasons[:2] == [None, None]
    assert "cut short: it ends 0.2 after its step" in reasons[2]


def test_sound_servos_raise_no_alarm():
    """With every mix of saturation, friction, an encoder, noise, and a coarse or slow log."""
    alarms = []
    for seed in range(80):
        rng, judge = np.random.default_rng(seed), Judge(servo_study(**ROOMY))
        choices = {"cap": [100, 8, 2, 2 / 3], "friction": [0, 0.1, 0.4], "count": [0, 1e-4, 0.025]}
        choices |= {"ki": [0, 5], "samples": [60, 300, 750], "jump": [0, 0.2]}
        rig = {name: each[rng.integers(len(each))] for name, each in choices.items()}
        noise, count = rng.choice([0, 0.001, 0.01]), rng.choice([1e-12, 0.001, 0.05])
        repeats = rng.choice([1, 3]) if rig["samples"] > 60 else 1
        gains = np.exp(rng.uniform(np.log([2, 0.2]), np.log([30, 2])))
        for kp, kd in gains * np.exp(0.2 * rng.normal(size=(4, 2))):
            log, rows = with_noise(servo(kp, kd, **rig), rng, noise), np.arange(rig["samples"])
            log |= {name: counted(log[name], count)[rows // repeats * repeats] for name in SERIES}
            alarms += [trial.reason] if not (trial := judge({"kp": kp, "kd": kd}, log)).safe else []
        alarms += judge.warnings
    assert alarms == []


@pytest.mark.parametrize("seed", range(3))
def test_constant_series_switches_and_sensors_at_rest_raise_no_alarm(seed):
    rng = np.random.default_rng(seed)
    others = {
        "supply": lambda kp, log: 24 + 0 * log["time"],
        "unused": lambda kp, log: 0 * log["time"],
        "contact": lambda kp, log: 500 * np.maximum(log["angle"] - 1.02, 0),
        "limited": lambda kp, log: 1.0 * (np.abs(log["torque"]) > 8),
        "warmth": lambda kp, log: counted(
            20.4 + lfilter([2e-3], [1, -1], log["torque"] ** 2) / 9, 0.5
        ),
        "flicker": lambda kp, log: np.round(rng.normal(7, rng.choice([0.1, 0.2]), 750)),
        "gain": lambda kp, log: 0.3 * kp + 0 * log["time"],
    }
    measures = {"error": {"iae": "angle", "target": 1}} | {name: {"peak": name} for name in others}
    judge = Judge(servo_study(measures=measures, constraints={n: {"max": 999} for n in others}))
    for kp in np.exp(rng.uniform(1, 3, 8)):
        log = servo(kp, 1, cap=100)
        assert judge({"kp": kp, "kd": 1}, log | {n: f(kp, log) for n, f in others.items()}).safe
    assert judge.warnings == []


@pytest.mark.parametrize("name", TUNED_ON)
def test_the_rough_rigs_and_their_simulators_raise_no_alarm(name):
    rig, rng = rig_of(name), np.random.default_rng(0)
    on_the_rig, simulated = Judge(rig.study(budget=9)), Judge(rig.study(budget=9))
    for _ in range(8):
        params = {key: value * np.exp(0.2 * rng.normal()) for key, value in rig.start.items()}
        assert on_the_rig(params, rig.logged(rig.truth(params, rng), rng)).reason is None
        assert simulated(params, rig.simulate(params)).reason is None
    assert on_the_rig.warnings + simulated.warnings == []


@pytest.mark.filterwarnings("error")
def test_no_series_however_odd_costs_a_trial_its_verdict():
    measures = step_measures("goal") | {"cost": {"itae": "y", "target": "goal"}}
    measures |= {"top": {"peak": "u"}, "low": {"min": "u", "after": 0.5, "before": 0.52}}
    limits = {"over": {"max": 1e300}, "top": {"max": 1e300}, "low": {"min": -1e300}}
    rng, study = np.random.default_rng(0), loop(measures=measures, constraints=limits)

    def odd(samples):
        kinds = [rng.normal(size=samples), rng.integers(0, 3, samples), np.ones(samples)]
        y = np.array(kinds[rng.integers(3)], dtype=float)
        y = np.cumsum(y) if rng.random() < 0.5 else np.repeat(y, rng.integers(1, 40))[:samples]
        y *= rng.choice([1, 1, 1, 180, 1e-300, 1e100, 1e290])
        first, last = np.sort(rng.integers(0, samples + 1, 2))
        y[first:last] = rng.choice(
            [0, y[first - 1], y.max(), np.nan, np.inf], p=[0.3, 0.3, 0.3, 0.05, 0.05]
        )
        return y

    for _ in range(40):
        judge, samples = Judge(study), rng.choice([2, 3, 5, 12, 40, 300])
        time = np.linspace(0, 1, samples).round(rng.choice([2, 9]))
        log = {"t": time, "y": odd(samples), "goal": odd(samples), "u": odd(samples)}
        for kp in range(4):
            log |= {name: odd(samples) for name in ("y", "goal", "u") if rng.random() < 0.6}
            trial = judge({"kp": kp}, log)
            assert (trial.state == "completed") == (trial.reason is None)
            judge.responses.of(trial.id), judge.responses.cut_short()


@pytest.mark.parametrize(("scales", "named"), [([0.25, 1, 1], False), ([57.3, 57.3, 1], True)])
def test_one_joint_that_a_simulator_gets_wrong_is_no_other_unit(scales, named):
    clock = np.linspace(0, 2, 200)
    swings = np.sin(np.outer(clock, [3, 4, 5]))
    ours, theirs = ({"error": Response(clock, swings * each)} for each in (1, np.array(scales)))
    assert bool(misfit(ours, theirs)) == named
