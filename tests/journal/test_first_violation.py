"""A machine that has just broken a limit gets no other trial until somebody asks for one."""

import pytest
from tests.journal.studies import complete, servo

from msafeopt import journal
from msafeopt.journal.lock import claim
from msafeopt.journal.recorder import Recorder, record
from msafeopt_workers import Outcome

TOO_FAST = Outcome(outputs={"error": 1, "speed": 11})


def rig(**keys):
    parameters = {
        "torque": {"low": 0.5, "high": 8, "start": 1},
        "gain": {"low": -1, "high": 1, "start": 0},
    }
    return servo(**{"parameters": parameters, "evaluator": {"python": "rig.py:Rig"}, **keys})


def break_a_limit(recorder, outcome=TOO_FAST):
    complete(recorder, 2)
    recorder.take(recorder.ask(worker="worker-0").id, outcome)


def test_each_violation_stops_one_run(tmp_path):
    aborted = Outcome(aborted=True, why_aborted="the drive tripped")
    cut_short = Outcome(outputs={"speed": 12}, error="the belt snapped")
    for outcome, words in [(TOO_FAST, "speed = 11"), (aborted, "tripped"), (cut_short, "= 12")]:
        with record(rig(), tmp_path) as recorder:
            break_a_limit(recorder, outcome)
            assert recorder.ask() is None
        history = journal.read(tmp_path)
        assert history.status == "stopped"
        assert f"trial {history.trials[-1].id} " in history.stop.message
        assert words in history.stop.message
        assert "again continues" in history.stop.message


@pytest.mark.parametrize("words", ["", "no", "0"])
def test_an_abort_is_a_violation_whatever_its_words(tmp_path, words):
    with record(rig(), tmp_path) as recorder:
        break_a_limit(recorder, Outcome({"error": 1, "speed": 1}, aborted=True, why_aborted=words))
    assert journal.read(tmp_path).status == "stopped"


def test_a_run_that_was_killed_before_it_could_say_so_stops_the_next(tmp_path):
    with claim(tmp_path), Recorder(rig(), tmp_path) as killed:
        killed.begin(manual=False)
        break_a_limit(killed)
    for goes_on in (False, True):
        with record(rig(), tmp_path) as recorder:
            assert bool(recorder.ask()) == goes_on


@pytest.mark.parametrize(
    ("keys", "how", "goes_on"),
    [
        ({"evaluator": {"command": ["rig"]}}, {}, False),
        ({"evaluator": {"builtin": "ros2"}}, {}, False),
        ({"evaluator": {"builtin": "gymnasium"}}, {}, False),
        ({"evaluator": {"builtin": "joint"}}, {}, True),
        ({"evaluator": {"builtin": "fmu"}}, {}, True),
        ({"safety": {"simulator": True}}, {}, True),
        ({"safety": {"max_violations": 2}}, {}, True),
        ({}, {"manual": True}, True),
        ({}, {"cautious": False}, True),
    ],
)
def test_only_a_run_on_what_may_be_a_machine_stops(tmp_path, keys, how, goes_on):
    with record(rig(**keys), tmp_path, **how) as recorder:
        break_a_limit(recorder)
        assert bool(recorder.ask()) == goes_on


def test_a_violation_that_a_person_told_does_not_stop_a_later_run(tmp_path):
    with record(rig(), tmp_path, manual=True) as recorder:
        break_a_limit(recorder)
    with record(rig(), tmp_path) as recorder:
        assert recorder.ask()
