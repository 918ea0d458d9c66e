import pytest
from tests.steps import MEASURES, loop

from msafeopt import InputError, Study
from msafeopt.study.changes import check_resumable


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        ({}, "measures.x: needs one of iae"),
        ("angle", "must be written like `{peak: torque}`"),
        ({"iae": "a", "rms": "a"}, "measures.x.rms: cannot go with iae"),
        ({"settling_time": "a"}, "did you mean 'settling'"),
        ({"peak": " "}, "measures.x.peak: must name a series"),
        ({"peak": "kp"}, "'kp' is a parameter or context"),
        ({"peak": "a", "percent": True}, "measures.x.percent: is for `overshoot`"),
        ({"settling": "a", "band": 5}, "write 5% as 0.05"),
        ({"iae": "a", "after": 2, "before": 1}, "after (2) must be below before (1)"),
        ({"iae": "a", "target": True}, "measures.x.target: cannot be true"),
        ({"iae": "a", "target": float("nan")}, "measures.x.target: must be"),
        ({"formula": "error", "after": 1}, "cannot go with formula"),
        ({"formula": "x + 1"}, "depends on itself: x -> x"),
        ({"formula": "exec(error)"}, "like a function"),
        ({"formula": "max(error)"}, "`max` and `min` take two or more"),
        ({"formula": "abs(error, 1)"}, "`abs` takes one term"),
        ({"formula": "max(error, 0,5)"}, "write a decimal point"),
        ({"formula": "error, 1"}, "is not plain arithmetic"),
        ({"formula": "(error)(2)"}, "is not plain arithmetic"),
        ({"formula": "error < 1"}, "measures.x.formula: is not plain arithmetic"),
        ({"formula": "1 + 2"}, "names no output"),
    ],
)
def test_a_mistake_is_named_with_its_key(measure, message):
    with pytest.raises(InputError) as refusal:
        loop(measures=MEASURES | {"x": measure})
    assert message in str(refusal.value)


@pytest.mark.parametrize("name", ["kp", "state"])
def test_a_measure_needs_a_name_of_its_own(name):
    with pytest.raises(InputError, match=f"measures.{name}"):
        loop(measures=MEASURES | {name: {"peak": "angle"}})


def test_measures_are_stored_as_they_were_written():
    stored = loop().model_dump(mode="json")
    assert stored["measures"] == MEASURES
    assert Study(**stored) == loop()


def test_only_measures_that_judge_nothing_may_change_once_a_study_has_begun():
    shown, longer = {"top": {"max": "angle"}}, {"effort": {"peak": "torque", "shortest": 1}}
    check_resumable(loop(), loop(measures=MEASURES | shown | longer))
    check_resumable(loop(measures=MEASURES | shown), loop())
    other = loop(measures=MEASURES | {"chatter": {"rms": "torque", "after": 1}})
    check_resumable(loop(), other, measured=False)
    with pytest.raises(InputError, match=r"chatter\.after: was 0\.5 and is now 1.*warm_start"):
        check_resumable(loop(), other)
