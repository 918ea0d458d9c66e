import pytest
from tests.toy import run, slope, toy

from msafeopt import InputError, Optimizer


def with_a_typo(typo, **keys):
    optimizer = run(toy(**keys), count=9)
    trial = optimizer.ask()
    optimizer.tell(trial.id, slope(trial.params) | typo)
    return optimizer, trial.id, slope(trial.params)


def test_a_corrected_study_goes_on_as_if_the_result_had_been_right():
    (wrong, id, right), (sound, *_) = with_a_typo({"f": -5}), with_a_typo({})
    trial = wrong.correct(id, {"f": right["f"]})
    assert trial.outputs == right
    assert [each["outputs"]["f"] for each in trial.corrections] == [-5]
    assert wrong.ask().params == pytest.approx(sound.ask().params)


def test_undoing_a_violation_needs_a_reason_and_lifts_the_stop():
    optimizer, id, right = with_a_typo({"g": 7}, safety={"max_violations": 1})
    for outputs in (right, None):
        with pytest.raises(InputError, match="needs a reason"):
            optimizer.correct(id, outputs, reason=" ")
    assert optimizer.stop.kind == "safety"
    assert optimizer.correct(id, right, reason="typed 7 for 0.7").safe
    assert optimizer.stop is None
    assert optimizer.predict(optimizer.trials[id].params).safe


def test_a_correction_can_make_a_violation():
    optimizer = run(toy(safety={"max_violations": 1}), count=10)
    best = optimizer.best()
    assert optimizer.correct(best.id, {"g": [0.2, 3]}).safe is False
    assert optimizer.stop.kind == "safety"
    assert optimizer.best().id != best.id


def test_a_withdrawn_result_gives_its_budget_back_and_can_be_put_back():
    optimizer = run(toy(budget=6))
    best = optimizer.best()
    assert optimizer.correct(best.id, None).state == "interrupted"
    assert (optimizer.stop, optimizer.best().id != best.id) == (None, True)
    with pytest.raises(InputError, match="`correct` replaces"):
        optimizer.tell(best.id, best.outputs)
    assert optimizer.correct(best.id, best.outputs).id == optimizer.best().id


def test_an_abort_stands_unless_the_whole_result_is_replaced():
    optimizer, id, right = with_a_typo({"aborted": True})
    assert optimizer.correct(id, {"f": 0.3}, "typo").aborted
    assert optimizer.correct(id, right, "the wrong button").safe


@pytest.mark.parametrize(
    ("id", "outputs", "message"),
    [(1, {"f": 1}, "no result to correct"), (0, {"f": "x"}, "not a number"), (0, 3, "a dict")],
)
def test_a_correction_that_makes_no_sense_changes_nothing(id, outputs, message):
    optimizer = run(Optimizer(toy()), count=1)
    optimizer.ask()
    before = optimizer.trials
    with pytest.raises(InputError, match=message):
        optimizer.correct(id, outputs)
    assert optimizer.trials == before


def test_the_only_result_can_be_withdrawn():
    optimizer = run(toy(), count=1)
    optimizer.correct(0, None)
    assert optimizer.best() is None
    assert run(optimizer, count=6).best().id > 0
