import pytest
from tests.made_up import BUDGET_SPENT, ended, servo, started, write

from msafeopt import journal
from msafeopt.report.pages.outlook import outlook
from msafeopt.trial import Stop

FALLING = list(range(20, 0, -1))
SETTLED = [9, 7, 5, 3] + [1] * 16


@pytest.mark.parametrize(
    ("errors", "gain_bound", "doubt", "stop", "verdict"),
    [
        (FALLING[:3], 5.0, 0, BUDGET_SPENT, "Too early to say"),
        (FALLING, 5.0, 0, BUDGET_SPENT, "Likely"),
        (FALLING, 5.0, 6, BUDGET_SPENT, "Possibly"),
        (SETTLED, 5.0, 0, BUDGET_SPENT, "Possibly"),
        ([900] * 10 + [1] * 10, 0.5, 0, BUDGET_SPENT, "Possibly"),
        (SETTLED, 0.01, 0, BUDGET_SPENT, "Unlikely"),
        (FALLING, 5.0, 0, Stop("exhausted", ""), "No"),
        (FALLING, 5.0, 0, Stop("safety", ""), "Look first"),
    ],
)
def test_the_outlook_follows_recent_gains_and_the_models_bound(
    tmp_path, errors, gain_bound, doubt, stop, verdict
):
    study = servo()
    trials = [
        ended(study, id, {"torque": 1.0, "kp": 0.0}, {"error": error, "speed": 1})
        for id, error in enumerate(errors)
    ]
    best = {"predicted": {"error": {"lower": -doubt, "upper": doubt}}}
    history = journal.read(write(tmp_path, study, trials, stop=stop))
    summary = {"best": best, "gain_bound": gain_bound, "gain_note": None}
    assert outlook(history, summary).verdict == verdict


@pytest.mark.parametrize(
    ("errors", "stop", "verdict"),
    [
        (FALLING, BUDGET_SPENT, "Likely"),
        (SETTLED, BUDGET_SPENT, "Possibly"),
        (SETTLED, Stop("converged", ""), "Not from here"),
        (SETTLED, Stop("exhausted", ""), "Not from here"),
    ],
)
def test_a_local_search_never_says_that_little_is_left(tmp_path, errors, stop, verdict):
    study = started()
    trials = [
        ended(study, id, study.start, {"error": error, "speed": 1})
        for id, error in enumerate(errors)
    ]
    summary = {"best": {"predicted": {}}, "gain_bound": None, "gain_note": "It is local."}
    found = outlook(journal.read(write(tmp_path, study, trials, stop=stop)), summary)
    assert found.verdict == verdict
    assert found.reason.endswith("It is local.")
