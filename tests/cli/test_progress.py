"""What is printed while a study runs is true of that moment."""

from dataclasses import replace

import pytest
from rich.console import Console
from tests.made_up import START, ended, servo, write

from msafeopt import journal
from msafeopt.cli import progress
from msafeopt.launch import Progress
from msafeopt.report.state import seconds_left
from msafeopt.trial import Setting

PARAMS = {"torque": 1.0, "kp": 0.0}


@pytest.fixture
def history(tmp_path):
    study, readings = servo(budget=10), [(5, 1), (1, 11), (3, 1), (4, 1)]
    trials = [
        ended(study, id, PARAMS, {"error": e, "speed": s}) for id, (e, s) in enumerate(readings)
    ]
    return replace(journal.read(write(tmp_path, study, trials)), status="running", started=START)


def report(history, phase="running"):
    """The model's estimate is out of date, as it can be."""
    counts = {"completed": 4, "failed": 0, "violations": 1, "budget": 10, "busy": 0}
    stale = {"best": history.ended[0], "estimate": 5.0, "ready": 1, "simulating": False}
    return Progress(history, phase, **counts, **stale, ended=history.ended, notices=[])


def test_each_line_counts_its_own_trial_and_no_later_one(history, capsys):
    progress._Lines().update(report(history))
    assert [line.partition(" | ")[2] for line in capsys.readouterr().out.splitlines()] == [
        "best reading of error 5, 0 violations",
        "best reading of error 5, 1 violation",
        "best reading of error 3, 1 violation",
        "best reading of error 3, 1 violation",
    ]


@pytest.mark.parametrize(("heard", "word"), [({}, "leaving"), ({"a": "pause"}, "paused")])
def test_the_bar_says_that_a_rig_is_still_moving(history, heard, word):
    walking = replace(history, heard=heard, left={"w": Setting("w", "moving", PARAMS)})
    bar, screen = progress._Bar(history.study.name), Console(width=80, record=True)
    bar.update(report(walking, "draining"))
    screen.print(bar.draw())
    text = " ".join(screen.export_text().split())
    for words in (word, "1 rig STILL MOVING", "best reading of error 3", "0 of 1 worker busy"):
        assert words in text


def test_neither_a_pause_nor_a_slow_trial_falsifies_the_time_left(history):
    *early, last = history.ended
    last = replace(last, started=last.started + 3600, finished=last.finished + 3600)
    paused = replace(history, ended=[*early, last])
    assert seconds_left(paused, last.finished + 3600) == pytest.approx(6)
    overdue = replace(last, id=4, state="running", started=last.finished, finished=None)
    slow = replace(paused, trials=[*history.trials, overdue])
    assert seconds_left(slow, last.finished + 3600) == pytest.approx(6 - 0.9)
