"""The words for a state, against the table of states that the coordinator follows."""

from dataclasses import replace
from itertools import product

import pytest
from tests.made_up import ended, started, write

from msafeopt import Trial, journal
from msafeopt.cluster.states import Event, RunState, after
from msafeopt.report import state
from msafeopt.watch.now import Now


@pytest.fixture
def history(tmp_path):
    study = started(evaluator={"python": "rig.py:Rig", "leave": "start"})
    return replace(journal.read(write(tmp_path, study, [])), status="running")


def test_after_any_commands_rest_is_claimed_only_if_the_coordinator_holds_the_rigs(history):
    for commands in product(["pause", "resume", "stop"], repeat=4):
        now, heard = RunState.RUNNING, {}
        for id, command in enumerate(commands):
            now = after(now, Event[command.upper()])
            refused = command == "resume" and now is RunState.QUITTING
            heard[str(id)] = "pause" if refused else command
            told = replace(history, heard=heard)
            assert state.at_rest(told) == now.hands_off
            assert ("MOVES" in state.after_stop(told)) != after(now, Event.STOP).hands_off
            assert (state.activity(told) == "running") == (now is RunState.RUNNING)


@pytest.mark.parametrize(
    ("status", "fields", "words"),
    [
        ("interrupted", {"worker": "w", "state": "interrupted"}, "CHECK THAT NO RIG MOVES"),
        ("failed", {"worker": "w"}, "CHECK THAT NO RIG MOVES"),
        ("waiting", {}, "1 trial handed out"),
        ("stopped", {}, "1 trial handed out"),
    ],
)
def test_a_trial_with_no_result_is_not_rest(history, status, fields, words):
    told = replace(history, status=status, trials=[Trial(0, {}, **fields)])
    assert words in state.motion(told)


@pytest.mark.parametrize("speed", [11, "inf", [1, 11]])
def test_the_panel_of_limits_keeps_showing_a_violation_however_it_read(tmp_path, speed):
    study = started()
    trials = [
        ended(study, id, study.start, {"error": 1, "speed": s})
        for id, s in enumerate([1, speed, 1])
    ]
    for count, gauges in ((2, 0), (3, 1)):
        html = Now(write(tmp_path / str(count), study, trials[:count])).since("")
        assert 'tr class=\\"alarm' in html
        assert "#trial-1" in html
        assert html.count("meter min") == gauges
