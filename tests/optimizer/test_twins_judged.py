import numpy as np
import pytest
from tests.drive import LOOP, drive, evaluate

from msafeopt import InputError, Trial
from msafeopt.optimizer.corrections import corrected
from msafeopt.optimizer.judge import judge
from msafeopt.optimizer.responses import Responses

MEASURES = {"error": {"iae": "miss"}, "effort": {"peak": "torque"}}


class Bench:
    """The judge and its memory, with no search."""

    def __init__(self, study):
        self.study, self.responses, self.count = study, Responses(study), 0

    def run(self, plain=None, evaluator=evaluate, scenario=None, latest=None):
        multisines = self.responses.multisines(scenario, latest) if plain else {"speed": {}}
        keys = {"twin_of": plain and plain.id, "multisines": multisines, "scenario": scenario}
        trial, self.count = (
            Trial(self.count, self.study.start, seed=self.count, **keys),
            self.count + 1,
        )
        outputs = evaluator(trial.params, trial)
        verdict = judge(self.study, trial, outputs, self.responses.before(trial))
        self.warnings = self.responses.take(verdict)
        return verdict.trial

    def correct(self, trial, outputs):
        verdict = corrected(self.study, trial, outputs, "a slip", False, self.responses)
        self.responses.keep(verdict.trial, verdict.responses)
        return verdict.trial


def test_a_twin_has_the_plain_objective_and_its_own_limits_and_margins():
    formula = {"cost": {"formula": "error + effort + max(speed.sensitivity, 1)"}}
    bench = Bench(drive(measures=MEASURES | formula, objective={"minimize": "cost"}))
    plain = bench.run()
    twin = bench.run(plain)
    assert (plain.safe, list(plain.outputs), plain.loops) == (True, ["error", "effort"], {})
    assert twin.outputs["error"] == plain.outputs["error"]
    assert twin.outputs["effort"] != plain.outputs["effort"]
    peak = twin.outputs["speed.sensitivity"]
    assert twin.outputs["cost"] == pytest.approx(sum(plain.outputs.values()) + peak)
    assert set(bench.responses.of(plain.id)) == {"miss", "torque"}
    assert bench.study.needed_loop_outputs == ["speed.sensitivity"]
    assert bench.study.returned == bench.study.lacking(MEASURES) == []


def test_a_limited_objective_is_carried_unless_the_twin_breaks_its_limit():
    free = Bench(drive(measures=MEASURES, objective={"minimize": "effort"}))
    plain = free.run()
    assert free.run(plain).outputs["effort"] == plain.outputs["effort"]
    most = 1.01 * plain.outputs["effort"]
    tight = Bench(free.study.replace(constraints={"effort": {"max": most}}))
    twin = tight.run(tight.run())
    assert (twin.safe, twin.outputs["effort"] > most) == (False, True)


def test_a_margin_past_its_limit_is_a_violation():
    bench = Bench(drive(constraints={"speed.phase_margin": {"min": 89}}))
    plain = bench.run()
    assert (plain.safe, bench.run(plain).safe) == (True, False)


def test_a_twin_follows_a_correction_of_its_plain_trial():
    bench = Bench(drive())
    plain = bench.correct(bench.run(), {"error": 0.5})
    twin = bench.run(plain)
    assert twin.outputs["error"] == 0.5
    mended = bench.correct(twin, {"effort": 3})
    assert (mended.loops, mended.outputs) == (twin.loops, twin.outputs | {"effort": 3})
    bench.run()
    bench.correct(plain, None)
    assert "error" not in bench.run(plain).outputs


def test_numbers_do_not_mend_a_poor_measurement():
    bench = Bench(drive())
    twin = bench.run(bench.run(), lambda *job: evaluate(*job) | {"wiggle": np.zeros(1000)})
    with pytest.raises(InputError, match="only from its series"):
        bench.correct(twin, {"effort": 1, "speed.sensitivity": 1.2})


def test_the_first_trial_says_at_once_that_a_loop_has_no_series_or_no_clock():
    bench = Bench(drive(loops={"speed": LOOP | {"command": "demand"}}))
    assert "there is no series 'demand'" in bench.run().reason
    assert bench.responses.multisines(None, None) == {"speed": {}}
    unclocked = Bench(drive()).run(evaluator=lambda *job: evaluate(*job) | {"time": None})
    assert "has no clock" in unclocked.reason


def test_the_multisine_stays_while_it_serves_and_turns_to_what_was_lost_in_noise():
    def rumbling(params, trial):
        noise = np.fft.rfft(np.random.default_rng(trial.seed).normal(size=1000))
        rumble = np.fft.irfft(noise * np.exp(-(np.log(np.arange(1, 502) / 8) ** 2)))
        return (log := evaluate(params, trial)) | {"torque": log["torque"] + 4 * rumble}

    def power_near(focus, trial):
        hz, sizes = (np.array(trial.multisines["speed"][k]) for k in ("frequencies", "amplitudes"))
        return np.sum(sizes[np.abs(np.log2(hz / focus)) < 1] ** 2)

    bench = Bench(drive())
    good = bench.run(plain := bench.run())
    assert bench.responses.multisines(None, good) == good.multisines
    poor = bench.run(plain, rumbling)
    assert poor.state == "failed"
    focused = bench.run(plain, latest=poor)
    focus = focused.multisines["speed"]["focus"]
    assert 1 < focus < 25
    assert power_near(focus, focused) > 1.5 * power_near(focus, good)
    again = bench.run(plain, latest=bench.run(plain, latest=focused))
    assert bench.responses.multisines(None, again) == again.multisines


def test_scenarios_may_differ_in_length():
    def brief(params, trial):
        return {name: series[:500] for name, series in evaluate(params, trial).items()}

    bench = Bench(drive(measures=MEASURES, scenarios={"long": {"n": 1}, "short": {"n": 2}}))
    trials = [bench.run(None, brief, "short")] + [bench.run(scenario="long") for _ in range(4)]
    trials += [bench.run(None, brief, "short"), bench.run(trials[0], brief, "short")]
    assert [trial.reason for trial in trials] == [None] * 7
    assert bench.responses.cut_short() == {}
    assert trials[-1].multisines["speed"]["before"] == pytest.approx(1, abs=0.01)
    assert "cut short" in bench.run(None, brief, "long").reason


def test_the_wiggles_of_an_excited_setpoint_are_no_steps():
    def follower(params, trial):
        time = np.arange(1500) * 0.002
        added = trial.excitation("speed", time)
        goal = (time > 0.3) + added
        seen = np.convolve(goal, np.append(0, 0.05 * 0.95 ** np.arange(400)))[:1500]
        return {"time": time, "goal": goal, "seen": seen, "wiggle": added}

    loop = {"setpoint": "goal", "measured": "seen", "added": "wiggle", "amplitude": 0.03}
    measures = {
        "error": {"iae": "seen", "target": "goal"},
        "effort": {"overshoot": "seen", "target": "goal", "percent": True},
    }
    bench = Bench(drive(loops={"speed": loop}, measures=measures))
    twin = bench.run(bench.run(evaluator=follower), follower)
    assert (twin.safe, bench.warnings) == (True, [])


@pytest.mark.parametrize(
    ("stretch", "objective", "distorted"),
    [
        ({}, "error", True),
        ({"after": 0.9}, "error", False),
        ({"after": 0.8}, "error", True),
        ({"after": 0.9}, "returned", True),
        ({"after": 0.9}, "speed.bandwidth", False),
        ({"amplitude": None}, "error", False),
    ],
)
def test_an_objective_is_distorted_unless_it_is_measured_apart(stretch, objective, distorted):
    study = drive(loops={"speed": LOOP | stretch}, objective={"minimize": objective})
    assert study.distorted == distorted


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"constraints": {"sped.sensitivity": {"max": 2}}}, "did you mean 'speed'"),
        ({"constraints": {"speed.phase": {"min": 2}}}, "did you mean 'phase_margin'"),
        ({"measures": {"speed.bandwidth": {"peak": "x"}}}, "is an output of a loop"),
        ({"loops": {"time": LOOP}}, "cannot name a loop"),
        ({"loops": {"=1+1": LOOP}}, "cannot name a loop"),
        ({"loops": {"a": LOOP | {"added": "torque"}}}, "names one series twice"),
        ({"loops": {"a": LOOP | {"added": "kp"}}}, "is a parameter"),
        ({"loops": {"a": LOOP, "b": LOOP | {"command": "x"}}}, "a signal of its own"),
    ],
)
def test_a_mistake_about_a_loop_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        drive(**keys)
