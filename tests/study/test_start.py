import pytest

from msafeopt import InputError, Study
from msafeopt.study.changes import check_resumable

OVEN = """\
parameters:
  kp: {low: 0.05, high: 20, log: true, start: 4e-1}
  taps: {low: 1, high: 9, integer: true, start: 3.0}
  fan: {values: [on, off], start: off}
  rate: {values: [50]}
objective: {minimize: error}
constraints:
  overshoot: {max: 8}
"""
NO_START = [f"parameters.{name}.start=null" for name in ("kp", "taps", "fan")]
MARK = "parameters.kp.safe_end=low"


@pytest.fixture
def load(tmp_path):
    def load(*overrides, text=OVEN):
        (tmp_path / "oven.yaml").write_text(text)
        return Study.load(tmp_path / "oven.yaml", overrides)

    return load


def test_the_start_is_the_first_seed_and_takes_in_fixed_parameters(load):
    study = load("safety.seeds=[{kp: 1, taps: 2, fan: on, rate: 50}]")
    assert study.start == {"kp": 0.4, "taps": 3, "fan": "off", "rate": 50}
    assert type(study.start["taps"]) is int
    assert [seed["kp"] for seed in study.seeds] == [0.4, 1]
    assert Study(**study.model_dump(mode="json")) == study


def test_safety_rests_on_a_safe_end_only_where_there_is_no_start(load):
    assert (load().safety_parameter, load().capped) == (None, False)
    assert (load(MARK).safety_parameter, load(MARK).capped) == ("kp", False)
    assert load(MARK, *NO_START).capped


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (", start: 3.0", "", r"oven.yaml:3: parameters.taps: needs a `start` too"),
        ("4e-1", "40", r"oven.yaml:2: parameters.kp.start: must be from 0.05 to 20.* not 40"),
        ("4e-1", "0.4 V", "without a unit"),
        ("4e-1", "0,4", "decimals with a point"),
        ("4e-1", "[1, 2]", "must be one finite number"),
        ("3.0", "3.5", "must be a whole number"),
        ("start: off", "start: auto", "must be one of 'on', 'off'"),
        ("start: 4e-1", "initial: 0.4", "did you mean 'start'"),
        ("objective:", "start: {kp: 1}\nobjective:", "did you mean 'parameters.NAME.start'"),
    ],
)
def test_a_faulty_start_is_refused_with_its_cause(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(text=OVEN.replace(old, new))


def test_with_nothing_known_to_be_safe_both_ways_to_begin_are_named(load):
    with pytest.raises(InputError, match=r"nothing is known to be safe.*`start: .*`safe_end: low`"):
        load(*NO_START)


@pytest.mark.parametrize(
    "edit",
    [
        "search.rule=m-safeopt",
        "search.rule=m-safeucb",
        "search.goal=every-x",
        "objective.monotone=true",
    ],
)
def test_what_is_defined_along_a_safety_parameter_needs_one(load, edit):
    with pytest.raises(InputError, match=f"{edit.partition('=')[0]}: .*needs a safety parameter"):
        load(edit)
    assert load(edit, MARK).safety_parameter == "kp"


def test_a_study_that_has_begun_may_change_its_start_and_withdraw_its_safe_end(load):
    check_resumable(load(), load("parameters.kp.start=2"))
    check_resumable(load(MARK, *NO_START), load())
    with pytest.raises(InputError, match=r"parameters\.kp\.safe_end: was added"):
        check_resumable(load(), load(MARK))
