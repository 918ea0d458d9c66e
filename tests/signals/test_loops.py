from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from benchmarks.margins import FAMILIES, FORMS, PERIOD, drawn, shortfalls, study_of, twin_of
from scipy.signal import chirp, lfilter

from msafeopt import Trial
from msafeopt.optimizer.judge import judge
from msafeopt.signals.loops.estimate import SDS
from msafeopt.signals.loops.margins import margins
from msafeopt.signals.loops.response import FrequencyResponse

ALLOWED = np.array([0.1, 0.1, 4])


@cache
def loop_of(family, seed=2):
    return drawn(family, np.random.default_rng(seed))


def measured(change=lambda log, trial: log, form="command", noise=0.03, loop=None, **keys):
    """The twin of an unstable plant's loop, after a change to the logs."""
    loop, rng = loop or loop_of("levitation")[0], np.random.default_rng(0)
    return twin_of(study_of(form, **keys), lambda t: change(loop.run(t, 2000, noise, rng), t))


def is_right(trial, true=None):
    assert trial.state == "completed", trial.reason
    return (np.abs(shortfalls(trial, true or loop_of("levitation")[1])) < ALLOWED).all()


def stepped(trial, kp=60, most=np.inf, friction=0, logs_clipped=False, ki=100):
    """A mass under PI control of its speed, with a sensitivity of 2.3. Unstable from kp 120."""
    clock, rng = PERIOD * np.arange(3000), np.random.default_rng(trial.id)
    added, speed, integral, line, command = trial.excitation("loop", clock), 0, 0, [0] * 6, []
    for wiggle, noise in zip(added.tolist(), rng.normal(0, 1e-3, 3000).tolist(), strict=True):
        integral += ki * (noise - speed) * PERIOD
        line.append(min(max(demand := kp * (noise - speed) + integral + wiggle, -most), most))
        command.append(line[-1] if logs_clipped else demand)
        speed += line.pop(0) * PERIOD
        speed -= min(max(speed, -friction * PERIOD), friction * PERIOD)
    return {"time": clock, "u": np.array(command), "a": added, "cost": 1.0}


@pytest.mark.parametrize("form", FORMS)
def test_noisy_loops_are_measured_to_a_tenth_and_four_degrees_and_on_the_safe_side(form):
    loops = [loop_of(family, seed) for family in FAMILIES for seed in (2, 3)]
    errors = np.array([shortfalls(measured(form=form, loop=loop), true) for loop, true in loops])
    assert (np.abs(errors) < ALLOWED).all(axis=1).sum() >= len(loops) - 1
    assert (errors > -ALLOWED / 5).all(axis=1).sum() >= len(loops) - 1


@pytest.mark.parametrize("family", FAMILIES)
def test_a_simulator_without_noise_is_measured_precisely(family):
    loop, true = loop_of(family)
    assert (np.abs(shortfalls(measured(loop=loop, noise=0), true)) < ALLOWED / 5).all()


def test_the_stored_response_gives_the_outputs_and_its_sd_is_its_error():
    trial, (loop, _) = measured(noise=0.2), loop_of("levitation")
    stored = FrequencyResponse.of(trial.loops["loop"])
    again = {f"loop.{name}": value for name, value in margins(stored, SDS).items()}
    assert again == pytest.approx({name: trial.outputs[name] for name in again}, rel=0.01)
    true = 1 / (1 + loop.at(np.exp(2j * np.pi * stored.frequencies * PERIOD)))
    assert 0.4 < np.sqrt(np.mean(np.abs((stored.sensitivity - true) / stored.sd) ** 2)) < 1.8


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("method", ["linear", "logarithmic"])
def test_a_rigs_own_chirp_is_measured_with_no_plain_trial(form, method):
    class Chirping(Trial):
        def excitation(self, name, time):
            return chirp(time - 3, 0.3, 9, 120, method, phi=-90) * (time > 3) * (time < 12)

    loop, true = loop_of("levitation")
    log = loop.run(Chirping(0, {}), 11_000, 0.02, np.random.default_rng(0))
    assert is_right(judge(study_of(form, amplitude=None), Trial(0, {}), log).trial, true)


def test_a_move_in_the_midst_of_a_chirp_gives_no_false_peak():
    class Chirping(Trial):
        def excitation(self, name, time):
            return chirp(time - 1, 0.3, 20, 120, phi=-90) * (time > 1) * (time < 21)

    loop, true = loop_of("levitation")
    log = loop.run(Chirping(0, {}), 11_000, 0.02, np.random.default_rng(0))
    trial = judge(study_of(amplitude=None), Trial(0, {}), log).trial
    assert trial.state == "failed" or is_right(trial, true)


def test_only_the_stretch_is_excited_and_read():
    def spoilt(log, trial):
        assert not log["a"][:750].any()
        return log | {"u": np.where(np.arange(2000) < 300, np.nan, log["u"])}

    assert is_right(measured(spoilt, after=1.5))


def test_a_log_that_is_faster_than_its_controller_is_read_at_the_controllers_rate():
    def held(log, trial):
        faster = {name: log[name].repeat(4) for name in "ua"}
        return faster | {"time": np.arange(8000) * PERIOD / 4, "cost": 1}

    trial = measured(held)
    assert is_right(trial)
    assert trial.multisines["loop"]["rate"] == 500


def test_a_log_that_drops_samples_is_measured():
    def dropping(log, trial):
        kept = np.random.default_rng(trial.id).random(2000) > 0.02
        return {name: log[name][kept] for name in ("time", "u", "a")} | {"cost": 1}

    assert is_right(measured(dropping))


def test_an_excitation_that_is_stamped_as_it_is_sent_has_its_lag_taken_out():
    assert is_right(measured(lambda log, _: log | {"a.time": log["time"] - 0.0073}))


def test_the_plain_trial_takes_the_move_out_though_its_log_began_earlier():
    def early(log, trial):
        return log if trial.excited else log | {"u": np.append([0] * 130, log["u"][:-130])}

    assert is_right(measured(early))


def test_two_coupled_loops_are_measured_in_one_experiment():
    (first, true), (second, other) = loop_of("levitation"), loop_of("three lags")
    loops = {
        name: {"command": f"u_{name}", "added": name, "amplitude": 1} for name in ("loop", "b")
    }

    def run(trial):
        clock = PERIOD * np.arange(2000)
        a, b = (trial.excitation(name, clock) if trial.excited else 0 * clock for name in loops)
        commands = {"u_loop": first.through_s(a + 3 * b) - 3 * b, "u_b": second.through_s(b)}
        return commands | {"time": clock, "loop": a, "b": b, "cost": 1}

    trial = twin_of(study_of().replace(loops=loops), run)
    assert is_right(trial, true)
    assert trial.outputs["b.phase_margin"] == pytest.approx(other["phase_margin"], abs=1)

    failed = twin_of(study_of().replace(loops=loops), lambda t: run(t) | {"u_b": np.ones(2000)})
    assert (failed.state, list(failed.loops)) == ("failed", ["loop"])


def test_a_move_that_is_fed_forward_is_not_taken_for_the_loops_doing():
    def fed_forward(log, trial):
        move = log["r"] - log["a"]
        return log | {"y": log["y"] + loop_of("levitation")[0].through_s(move)}

    assert is_right(measured(fed_forward, "setpoint"))


def test_a_steady_hum_is_no_resonance():
    def humming(log, trial):
        return log | {"u": log["u"] + 0.2 * np.sin(0.63 * np.arange(2000) + 2 * trial.id)}

    assert is_right(measured(humming))


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        (lambda log: {"a": 0 * log["a"]}, "Add `trial.excitation`"),
        (lambda log: {"u": log["u"] - log["a"]}, "logged before 'a' is added"),
        (lambda log: {"u": log["a"]}, "really reaches the machine"),
        (lambda log: {"a": 1e-200 * log["a"]}, "too small"),
        (lambda log: {"a": -log["a"]}, "the sign, the unit and the timing"),
        (lambda log: {"a": np.roll(log["a"], -2)}, "the sign, the unit and the timing"),
        (lambda log: {"u": np.column_stack([log["u"]] * 2)}, "name one, as in `u[0]`"),
        (lambda log: {"u": np.where(log["u"] > 1, np.nan, log["u"])}, "holds NaN"),
        (lambda log: {"u": log["u"] + np.random.default_rng(0).normal(0, 20, 2000)}, "`amplitude`"),
    ],
)
def test_a_bad_log_certifies_nothing_and_says_what_to_change(change, advice):
    trial = measured(lambda log, trial: log | change(log) if trial.excited else log)
    assert (trial.state, trial.safe, trial.loops) == ("failed", None, {})
    assert advice in trial.reason
    assert "loop.sensitivity" not in trial.outputs


@pytest.mark.parametrize(
    ("form", "advice"), [("command", "no trace of 'a'"), ("setpoint", "does not hold what 'a'")]
)
def test_an_excitation_that_is_logged_and_not_added_is_noticed(form, advice):
    (loop, _), rng = loop_of("levitation"), np.random.default_rng(0)

    def run(trial):
        plain = loop.run(replace(trial, multisines={"loop": {}}), 2000, 0.03, rng)
        return plain | {"a": trial.excitation("loop", PERIOD * np.arange(2000))}

    assert advice in twin_of(study_of(form), run).reason


@pytest.mark.parametrize(
    ("rig", "advice"),
    [
        ({"most": 1.2, "logs_clipped": True}, "saturates for"),
        ({"most": 1}, "as if its actuator saturated"),
        ({"friction": 0.8}, "friction"),
        ({"friction": 3}, "friction"),
        ({"kp": 0.1, "ki": 0}, "make the experiment longer"),
        ({"kp": 123}, "unstable"),
        ({"kp": 400}, "unstable"),
    ],
)
def test_a_loop_that_cannot_be_measured_certifies_nothing(rig, advice):
    trial = twin_of(study_of(), lambda trial: stepped(trial, **rig))
    assert (trial.safe, trial.loops) == (None, {})
    assert advice in trial.reason


@pytest.mark.parametrize("kp", [118, 120, 121, 140, 200])
@pytest.mark.parametrize("most", [np.inf, 10])
def test_a_loop_at_or_past_instability_never_passes_for_a_good_one(kp, most):
    trial = twin_of(study_of(), lambda trial: stepped(trial, kp, most))
    assert trial.outputs.get("loop.sensitivity", np.inf) > 10
    assert trial.outputs.get("loop.gain_margin", 1) < 1.2


@pytest.mark.parametrize(("low", "high", "advice"), [(0.1, 0.8, "go higher"), (60, 200, "widen")])
def test_a_chirp_that_misses_the_crossover_certifies_nothing(low, high, advice):
    clock = PERIOD * np.arange(10_000)
    added = chirp(clock, low, clock[-1], high, phi=-90)
    noise = np.random.default_rng(0).normal(0, 0.02, len(clock))
    log = {
        "time": clock,
        "a": added,
        "u": loop_of("levitation")[0].through_s(added) + noise,
        "cost": 1,
    }
    assert advice in judge(study_of(amplitude=None), Trial(0, {}), log).trial.reason


@pytest.mark.parametrize("gain", [0.6, 0.05])
def test_a_loop_whose_gain_levels_off_under_one_is_measured_unless_it_is_hardly_felt(gain):
    def lagging(trial):
        clock = PERIOD * np.arange(2000)
        added, lag = trial.excitation("loop", clock), np.array([1, -0.98, 0, 0, 0])
        command = lfilter(lag, lag + np.array([0, 0, 0, 0, 0.02 * gain]), added)
        return {"time": clock, "u": command, "a": added, "cost": 1.0}

    twin = twin_of(study_of("command"), lagging)
    assert (twin.outputs.get("loop.phase_margin") == 90) == (gain > 0.3)
    assert ("reaches the machine" in (twin.reason or "")) == (gain < 0.3)
