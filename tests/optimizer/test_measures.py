"""Series told to the optimiser: how they are judged, and what it holds of them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tests.steps import MEASURES, TIME, complete, logged, loop, percent_overshoot, same_responses

from msafeopt import InputError, Optimizer
from msafeopt.optimizer import responses

AT = {"kp": 4}
NUMBERS = {"error": 0.3, "chatter": 1.0, "over": 2.0, "effort": 4.0}


def rows(log, kept):
    return {name: samples[kept] for name, samples in log.items()}


def with_sample(log, name, at, value):
    samples = list(log[name])
    samples[at] = value
    return log | {name: samples}


FLAWS = {
    "holds NaN": lambda log: with_sample(log, "torque", 300, float("nan")),
    "'angle' holds NaN": lambda log: with_sample(log, "angle", 600, None),
    "'torque' holds NaN": lambda log: log | {"torque": np.ma.masked_where(TIME > 2, log["torque"])},
    "has a gap": lambda log: rows(log, (TIME < 1) | (TIME > 1.1)),
    "cut short: it ends": lambda log: rows(log, TIME < 1.5),
    "its clock 'time' has 601": lambda log: log | {"torque": log["torque"][:590]},
    "goes back": lambda log: with_sample(log, "time", 300, 0),
    "clock of 'angle' holds NaN": lambda log: with_sample(log, "time", 300, float("nan")),
    "is empty": lambda log: log | {"angle": []},
    "put samples in rows": lambda log: log | {"torque": [log["torque"], log["torque"]]},
    "no series 'angle' (there are torque, angel)": lambda log: (
        {"time": TIME, "torque": log["torque"], "angel": log["angle"]}
    ),
    "could be left.angle or right.angle": lambda log: (
        {"torque": log["torque"], "time": TIME}
        | {side: {"angle": TIME} for side in ("left", "right")}
    ),
    "makes no step": lambda log: log | {"angle": np.ones(601)},
}


def after_a_sound_one(**keys):
    optimizer = Optimizer(loop(**keys))
    optimizer.add(AT, logged())
    return optimizer


@pytest.mark.parametrize("kp", [{"start": 4}, {"safe_end": "low"}])
def test_a_study_tunes_on_its_measures_from_a_start_and_under_a_cap(kp):
    optimizer = Optimizer(loop(parameters={"kp": {"low": 1.5, "high": 30, **kp}}))
    first, *_ = trials = complete(optimizer, 6)
    damping = 3.5 / (3 + first.params["kp"] / 2)
    assert list(first.outputs) == list(MEASURES)
    assert first.outputs["over"] == pytest.approx(percent_overshoot(damping), abs=0.01)
    assert first.outputs["cost"] == first.outputs["error"] + 0.01 * first.outputs["chatter"]
    assert all(trial.safe for trial in trials)
    assert optimizer.best().outputs["cost"] < first.outputs["cost"]


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_flawed_response_is_never_safe_and_still_shows_a_violation(flaw):
    optimizer = after_a_sound_one()
    trial = optimizer.add(AT, FLAWS[flaw](logged()))
    assert (trial.state, trial.safe, optimizer.responses.of(trial.id)) == ("failed", None, {})
    assert flaw in trial.reason
    spiked = logged()
    spiked["torque"][40] = -20.5
    trial = optimizer.add(AT, FLAWS[flaw](spiked))
    assert (trial.safe, trial.outputs["effort"]) == (False, 20.5)


@pytest.mark.parametrize("window", [{"before": 3.2}, {"after": 3.2}, {"after": -1}])
def test_a_first_response_is_cut_short_if_it_does_not_cover_its_window(window):
    optimizer = Optimizer(loop(measures=MEASURES | {"effort": {"peak": "torque", **window}}))
    assert "cut short: it runs from 0 to 3, and is needed at" in optimizer.add(AT, logged()).reason


def test_infinity_and_a_sample_beside_nan_are_violations():
    optimizer, log = Optimizer(loop()), logged()
    assert optimizer.add(AT, with_sample(log, "torque", 9, float("inf"))).safe is False
    joints = np.column_stack([np.full(601, np.nan), with_sample(log, "torque", 9, 21)["torque"]])
    assert optimizer.add(AT, log | {"torque": joints}).safe is False


def test_a_target_that_stops_while_it_moves_fails_the_trial():
    optimizer = Optimizer(loop(measures=MEASURES | {"error": {"iae": "angle", "target": "goal"}}))
    for clock in (TIME[:300], TIME + 1e9):
        trial = optimizer.add(AT, logged() | {"goal": np.sin(clock), "goal.time": clock})
        assert "does not cover 'angle'" in trial.reason


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    st.lists(
        st.tuples(st.floats(2.4, 3.4), st.integers(150, 900), st.floats(0, 2e9)),
        min_size=2,
        max_size=2,
    )
)
def test_responses_may_differ_in_length_rate_and_starting_instant(clocks):
    optimizer = after_a_sound_one()
    for length, samples, began in clocks:
        jitter = np.random.default_rng(samples).uniform(0.5, 1.5, samples).cumsum()
        time = length * (jitter - jitter[0]) / jitter[-1]
        trial = optimizer.add(AT, logged(time=time) | {"time": began + time})
        assert trial.outputs["error"] == pytest.approx(
            optimizer.trials[0].outputs["error"], rel=0.01
        )


def test_a_little_short_is_cut_short_among_equal_lengths_unless_the_study_allows_it():
    lenient = {
        name: m | {"shortest": 1} if "formula" not in m else m for name, m in MEASURES.items()
    }
    for measures, states in ((MEASURES, ["failed"] * 2), (lenient, ["completed", "failed"])):
        optimizer = Optimizer(loop(measures=measures))
        ends = (3, 3, 3, 2.5, 0.9)
        trials = [optimizer.add(AT, rows(logged(), end >= TIME)) for end in ends]
        assert [trial.state for trial in trials[3:]] == states


@pytest.mark.parametrize(
    ("ends", "short"),
    [((1, 3), [0]), ((1, 1, 3, 3), [0, 1]), ((2.5, 3, 3, 3), [0]), ((1.2, 1.2, 3, 1.2), [])],
)
def test_first_responses_are_judged_again_once_there_are_others(ends, short):
    optimizer = Optimizer(loop())
    for end in ends:
        optimizer.add(AT, rows(logged(), end >= TIME))
    failed = [trial for trial in optimizer.trials if not trial.safe]
    assert [trial.id for trial in failed] == short
    for trial in failed:
        assert "cut short" in trial.reason
        assert ("cost" in trial.outputs, optimizer.responses.of(trial.id)) == (False, {})
        assert optimizer.best().id != trial.id


def test_a_measure_that_judges_nothing_is_left_out_with_one_warning():
    optimizer = after_a_sound_one(measures=MEASURES | {"hot": {"max": "heat"}})
    trial = optimizer.add(AT, logged())
    assert (trial.safe, "hot" in trial.outputs) == (True, False)
    assert ["there are angle, torque" in text for text in optimizer.warnings] == [True]


@pytest.mark.parametrize("samples", [20, 601])
def test_a_measure_may_have_the_name_of_its_series(samples):
    keys = {"measures": MEASURES | {"torque": {"peak": "torque"}}}
    optimizer = Optimizer(loop(**keys, constraints={"torque": {"max": 5}}))
    trial = optimizer.add(AT, logged(time=np.linspace(0, 3, samples)))
    assert (trial.safe, trial.outputs["torque"]) == (True, 4)
    assert optimizer.add(AT, NUMBERS | {"torque": 6}).safe is False


def test_numbers_stand_in_for_series_and_leave_no_response():
    optimizer = Optimizer(loop())
    terms = optimizer.add(AT, NUMBERS)
    whole = optimizer.add(AT, {"cost": 0.5, "over": 2, "effort": 4})
    assert (terms.outputs["cost"], whole.outputs["cost"], whole.safe) == (0.31, 0.5, True)
    assert not list(optimizer.responses)


def test_a_series_overrules_a_number_unless_only_that_is_past_a_limit():
    optimizer = Optimizer(loop())
    assert optimizer.add(AT, logged() | {"effort": 1}).outputs["effort"] == 4
    assert optimizer.add(AT, logged() | {"effort": 21}).safe is False
    assert optimizer.add(AT, FLAWS["has a gap"](logged()) | NUMBERS | {"cost": 1}).state == "failed"


def test_a_formula_that_has_no_value_fails_the_trial_and_says_why():
    optimizer = Optimizer(loop(measures=MEASURES | {"cost": {"formula": "error / speed"}}))
    assert "gives inf, from error = " in optimizer.add(AT, logged() | {"speed": 0}).reason
    assert optimizer.add(AT, logged()).reason == "the output 'speed' is missing"


@pytest.mark.parametrize("samples", [20, 601])
def test_a_correction_renews_formulas_and_only_a_measures_takes_the_response_away(samples):
    optimizer = Optimizer(loop(measures=MEASURES | {"cost": {"formula": "error + heat"}}))
    log = logged(time=np.linspace(0, 3, samples))
    error = optimizer.add(AT, log | {"heat": 1}).outputs["error"]
    assert optimizer.correct(0, {"heat": 2}).outputs["cost"] == error + 2
    assert list(optimizer.responses.of(0)) == ["torque", "angle"]
    assert optimizer.correct(0, {"error": 5}).outputs["cost"] == 7
    assert not optimizer.responses.of(0)
    assert optimizer.correct(0, {"cost": 9}).outputs["cost"] == 9
    assert optimizer.correct(0, {"over": 3}).outputs["cost"] == 9
    assert optimizer.correct(0, log).outputs["cost"] == error + 2
    assert optimizer.responses.of(0)
    with pytest.raises(InputError, match="holds NaN"):
        optimizer.correct(0, with_sample(log, "angle", 5, None))
    optimizer.correct(0, None)
    assert not optimizer.responses.of(0)


def test_telling_the_same_series_again_changes_nothing():
    optimizer = Optimizer(loop())
    first, _ = complete(optimizer, 2)
    assert optimizer.tell(first.id, logged(first.params)) == first


def test_responses_can_be_handed_to_another_optimiser_and_a_prior_has_its_own():
    first, second = Optimizer(loop()), Optimizer(loop())
    for trial in complete(first, 3):
        second.restore(trial, first.responses.of(trial.id))
    assert same_responses(first.responses, second.responses)
    assert first.ask() == second.ask()
    prior = first.add_prior({"kp": 9}, logged({"kp": 9}))
    assert first.prior_responses.of(prior.id)["torque"].values.max() == prior.outputs["effort"] == 9


def test_the_copies_are_small_keep_their_extremes_and_are_let_go_oldest_first(monkeypatch):
    monkeypatch.setattr(responses, "MOST_BYTES", 200_000)
    optimizer, log = Optimizer(loop()), logged(time=np.linspace(0, 3, 10_000))
    log["torque"][7_777] = -19
    for _ in range(5):
        optimizer.add(AT, log)
    assert list(optimizer.responses) == [2, 3, 4]
    torque = optimizer.responses.of(4)["torque"]
    log["torque"][:] = 0
    assert torque.values.min() == -19
    assert 200 * 16 * (torque.clock.nbytes + torque.values.nbytes) < 110e6


@pytest.mark.parametrize("kind", [bool, np.bool_, lambda flag: np.array([flag])])
def test_a_limited_boolean_reads_as_0_or_1(kind):
    limits = {"tripped": {"max": 0}, "upright": {"min": 1}}
    optimizer = Optimizer(loop(measures={}, objective={"maximize": "held"}, constraints=limits))
    calm = {"held": 1, "tripped": kind(False), "upright": kind(True)}
    trial = optimizer.add(AT, calm)
    assert (trial.safe, repr(trial.outputs)) == (True, "{'held': 1, 'tripped': 0, 'upright': 1}")
    assert optimizer.add(AT, calm | {"tripped": kind(True)}).safe is False
    assert optimizer.add(AT, {"upright": [kind(True), kind(False)]}).safe is False


def test_an_infinite_objective_is_told_what_to_write_instead():
    optimizer = Optimizer(loop(measures={}))
    trial = optimizer.add(AT, {"cost": float("inf"), "over": 0, "effort": 1})
    assert "`measures: {cost: {settling: SERIES, target: VALUE}}`" in trial.reason
