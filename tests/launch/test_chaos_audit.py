from dataclasses import replace

import pytest
from benchmarks.chaos import audit

from msafeopt import Trial

FIRST, SECOND = Trial(0, {"s": 0}, state="completed", outputs={"f": 1}), Trial(1, {"s": 1})
NOTES = [
    {"rig": "a", "id": 0, "params": {"s": 0}},
    {"rig": "a", "id": 0, "outputs": {"f": 1}, "time": 5},
    {"rig": "a", "id": 1, "params": {"s": 1}},
]


@pytest.mark.parametrize(
    ("notes", "trials", "seen", "faults"),
    [
        (NOTES, [FIRST, SECOND], [FIRST], [0, 0, 0]),
        (NOTES, [replace(FIRST, state="interrupted", outputs={}), SECOND], [], [1, 0, 0]),
        (NOTES, [FIRST, SECOND], [replace(SECOND, state="failed")], [1, 0, 0]),
        (NOTES, [FIRST], [], [0, 1, 0]),
        ([*NOTES, {**NOTES[2], "rig": "b"}], [FIRST, SECOND], [], [0, 0, 1]),
    ],
)
def test_the_chaos_run_counts_each_kind_of_fault(notes, trials, seen, faults):
    assert list(audit(notes, trials, seen).values()) == [*faults, 0]


@pytest.mark.parametrize(("outage", "count"), [((4, 9), 1), ((6, 9), 0), ((1, 4), 0)])
def test_the_chaos_run_counts_a_trial_that_was_handed_out_without_a_head(outage, count):
    assert list(audit(NOTES, [FIRST, SECOND], [], [outage]).values()) == [0, 0, 0, count]
