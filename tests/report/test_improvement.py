import pytest
from tests.made_up import ended, servo, servo_trials, started, write

from msafeopt.report import write_tables
from msafeopt.report.improvement import in_words

EXACT = {"noise": {"error": 0, "speed": 0}}


def trial(study, id, torque, error, speed=1, **fields):
    outputs = {"error": error, "speed": speed}
    return ended(study, id, {"torque": torque, "kp": 0.0}, outputs, **fields)


@pytest.mark.parametrize(
    ("goal", "before", "after", "share", "verdict"),
    [
        ("minimize", 8, 2, 0.75, "75% better"),
        ("minimize", 1000, 2, 0.998, "99.8% better"),
        ("maximize", 2, 8, 3, "300% better"),
        ("maximize", -8, -2, 0.75, "75% better"),
        ("maximize", -2, 4, None, "6 better"),
        ("maximize", 0, 4, None, "4 better"),
        ("minimize", 2, 8, 0, "No better"),
    ],
)
def test_the_best_is_set_against_the_start(tmp_path, goal, before, after, share, verdict):
    study = started(objective={goal: "error"}, model=EXACT)
    trials = [trial(study, 0, 1.0, before), trial(study, 1, 1.1, after)]
    summary = write_tables(write(tmp_path, study, trials))
    assert summary["start"]["outputs"]["error"] == before
    assert summary["improvement"]["share"] == pytest.approx(share)
    assert in_words(study, summary)[0] == verdict
    assert summary["gain_bound"] is None
    assert "local" in summary["gain_note"]


def test_an_estimate_is_not_called_a_reading():
    def summary(estimate, amount):
        start = {"id": 0, "outputs": {"error": 8}, "estimate": {"mean": 8}}
        best = {"id": 1, "outputs": {"error": 2}, "estimate": {"mean": estimate}}
        return {"start": start, "best": best, "improvement": {"amount": amount, "share": None}}

    assert in_words(started(), summary(2, 6))[1] == "error fell from 8 (trial 0) to 2"
    assert (
        in_words(started(), summary(3, 5))[1] == "the estimate of error fell from 8 (trial 0) to 3"
    )
    assert in_words(started(), summary(9, -1))[1] == "error is estimated at 8 (trial 0)"


def test_of_several_seeds_the_best_safe_one_is_the_start_even_from_past_data(tmp_path):
    seeds = [{"torque": torque, "kp": 0} for torque in (1, 2, 3)]
    study = servo(safety={"seeds": seeds}, model=EXACT)
    trials = [
        trial(study, 0, 2.0, 5, basis="warm-start"),
        trial(study, 1, 1.0, 9),
        trial(study, 2, 3.0, 1, speed=11),
        trial(study, 3, 2.1, 4),
    ]
    summary = write_tables(write(tmp_path, study, trials))
    assert (summary["start"]["id"], summary["improvement"]["amount"]) == (0, 1)


@pytest.mark.parametrize(("load", "start"), [("light", 1), ("none", None)])
def test_the_start_counts_only_in_the_context_of_the_best(tmp_path, load, start):
    study = started(contexts={"load": {"values": ["none", "light", "heavy"]}}, model=EXACT)
    trials = [
        trial(study, 0, 1.0, 90, context={"load": "heavy"}),
        trial(study, 1, 1.0, 5, context={"load": "light"}),
        trial(study, 2, 1.1, 4, context={"load": load}),
    ]
    found = write_tables(write(tmp_path, study, trials))["start"]
    assert (found and found["id"]) == start


def test_a_study_that_began_from_a_cap_has_no_start(tmp_path):
    summary = write_tables(write(tmp_path, servo(), servo_trials(servo(), 3)))
    assert (summary["start"], summary["improvement"], in_words(servo(), summary)) == (None,) * 3
