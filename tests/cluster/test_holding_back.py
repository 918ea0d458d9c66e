"""What a violation or a pause holds back, however the messages happen to cross."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from tests.cluster.desk import FIRST, ORDERS, WORKERS, Bench
from tests.journal.studies import servo
from tests.launch.lab import until

from msafeopt import journal
from msafeopt.cluster.messages import Applied, Death, Orders
from msafeopt.cluster.states import RunState
from msafeopt.cluster.worker import WorkerLoop
from msafeopt.journal.recorder import Recorder
from msafeopt.report.rigs import where_rigs_are
from msafeopt_workers import Outcome

SECOND = WORKERS[1]
TOO_FAST = Outcome(outputs={"error": 1, "speed": 99})
STRICT = {"workers": 2, "safety": {"max_violations": 1}}


def rig_study(**keys):
    parameters = {
        "torque": {"low": 0.5, "high": 8, "start": 1, "max_step": 0.1},
        "gain": {"low": -1, "high": 1, "start": 0},
    }
    evaluator = {"python": "rig.py:Rig", "leave": "start"}
    return servo(parameters=parameters, evaluator=evaluator, **keys)


def next_step(desk, last=None):
    applied = last and Applied(last.setting, None)
    return desk.send(leaving=True, wants_setting=True, applied=applied)


@pytest.fixture(autouse=True)
def _no_waiting(monkeypatch):
    monkeypatch.setattr("msafeopt.cluster.coordinator._LONGEST_WAIT", 0.01)
    monkeypatch.setattr("msafeopt.cluster.steering._TO_BEGIN", 0)


@pytest.mark.parametrize(("owner", "slow"), [(Recorder, "ask"), (os, "fsync")])
def test_a_trial_is_withdrawn_if_a_violation_stops_the_study_while_it_is_prepared(
    desk, monkeypatch, owner, slow
):
    coordinator = desk.open(servo(**STRICT))
    unsafe = desk.ask().job
    reached, go_on, real = threading.Event(), threading.Event(), getattr(owner, slow)

    def held_up(*arguments, **keys):
        reached.set()
        assert go_on.wait(60)
        return real(*arguments, **keys)

    monkeypatch.setattr(owner, slow, held_up)
    with ThreadPoolExecutor() as pool:
        asking = pool.submit(desk.ask, SECOND)
        assert reached.wait(60)
        telling = pool.submit(desk.send, result=(unsafe.id, TOO_FAST), wants_trial=True)
        until(lambda: coordinator._inbox.qsize() or coordinator.direct(ORDERS).stop)
        go_on.set()
        replies = asking.result(), telling.result()
    assert [(reply.job, reply.dismissed) for reply in replies] == [(None, True)] * 2
    assert desk.states == ["completed", "interrupted"]
    assert coordinator.direct(ORDERS).settled


@pytest.mark.parametrize(
    "outcome", [TOO_FAST, Outcome(aborted=True), Outcome({"speed": 99}, error="it timed out")]
)
def test_a_violation_counts_when_it_comes_from_a_worker_given_up_for_dead(desk, outcome):
    coordinator = desk.open(servo(**STRICT))
    job = desk.ask().job
    coordinator.direct(Orders(frozenset([SECOND]), {FIRST: Death("its worker did not answer")}))
    coordinator.tend()
    assert desk.states == ["failed"]
    for _ in range(2):
        assert desk.send(result=(job.id, outcome)).acknowledged
    assert desk.ask(SECOND).dismissed
    assert coordinator.direct(ORDERS).stop.kind == "safety"
    [trial] = journal.read(desk.folder).trials
    assert (trial.safe, len(trial.corrections), trial.worker) == (False, 1, FIRST.name)
    assert desk.open(servo(**STRICT)).direct(ORDERS).stop.kind == "safety"


def test_an_abort_is_told_before_the_evaluator_is_built_again(desk):
    coordinator, known = desk.open(servo()), []

    class Tripping(Bench):
        def start(self):
            known.append(desk.states)

        def run(self, job):
            return Outcome(aborted=True)

    WorkerLoop(FIRST, Tripping(), coordinator.exchange).work(has_contexts=False)
    assert desk.states == ["failed"]
    assert known == [[]]


def test_while_paused_an_evaluator_is_neither_built_again_nor_asked_for_a_context(desk):
    coordinator, calls = desk.open(servo(budget=2)), []

    class Crashing(Bench):
        def start(self):
            calls.append("start")

        def run(self, job):
            if job.id == 0:
                desk.say("pause")
            return Outcome(error="its process died")

    def send(request):
        calls.append("ask")
        if calls.count("ask") == 8:
            calls.append("resume")
            desk.say("resume")
        return coordinator.exchange(request)

    WorkerLoop(FIRST, Crashing(), send).work(has_contexts=False)
    assert calls[: calls.index("resume")].count("start") == 1
    assert desk.states == ["failed", "failed"]


@pytest.fixture
def walking(desk):
    """A study whose budget is spent, and the first of several steps back to its start."""
    desk.open(rig_study(budget=12))
    job = desk.ask().job
    while job:
        job = desk.ask(job=job).job
    step = next_step(desk)
    assert step.setting["torque"] > 1
    return step


def test_a_pause_is_answered_only_once_the_step_on_its_way_has_begun(desk, walking):
    pause = desk.say("pause")
    assert pause not in journal.read(desk.folder).heard
    desk.coordinator.begun(walking.receipt)
    desk.coordinator.tend()
    assert journal.read(desk.folder).heard[pause] == "pause"


def test_a_pause_holds_a_walk_through_the_coordinators_death(desk, walking):
    desk.coordinator.begun(walking.receipt)
    desk.say("pause")
    desk.open(rig_study(budget=12))
    held = next_step(desk, walking)
    assert (held.setting, held.dismissed, held.state) == (None, False, RunState.HELD)
    [(_, line)] = where_rigs_are(replace(journal.read(desk.folder), status="running"))
    assert f"not yet on the start. It was last sent torque={walking.setting['torque']}" in line
    desk.say("resume")
    assert next_step(desk, walking).setting["torque"] < walking.setting["torque"]


@pytest.mark.parametrize("ending", ["signal", "stop"])
def test_once_a_paused_run_is_ended_not_even_resume_moves_a_rig(desk, walking, ending):
    desk.coordinator.begun(walking.receipt)
    desk.say("pause")
    if ending == "stop":
        desk.say("stop")
    else:
        desk.coordinator.direct(replace(ORDERS, signals=1))
    resume = desk.say("resume")
    reply = next_step(desk, walking)
    assert (reply.setting, reply.dismissed) == (None, True)
    assert journal.read(desk.folder).heard[resume] == "pause"


def test_a_rig_that_a_killed_launcher_was_walking_is_not_left(desk, walking):
    [(_, line)] = where_rigs_are(replace(journal.read(desk.folder), status="interrupted"))
    assert "NOT LEFT on the start" in line
    assert f"It was last sent torque={walking.setting['torque']}" in line


def test_a_rig_whose_last_trial_has_no_result_may_be_on_either_setting(desk):
    desk.open(rig_study())
    desk.ask(job=desk.ask().job)
    [(_, line)] = where_rigs_are(replace(journal.read(desk.folder), status="interrupted"))
    assert "in trial 1, which may not have reached it, and before that torque=1.0 gain=0.0" in line


def test_a_stop_for_safety_does_not_move_a_paused_rig(desk):
    coordinator = desk.open(rig_study(**STRICT))
    job = desk.ask(job=desk.ask().job).job
    desk.say("pause")
    assert desk.send(result=(job.id, TOO_FAST)).dismissed
    assert coordinator.direct(ORDERS).stop.kind == "safety"
    assert next_step(desk).setting is None
    [(_, line)] = where_rigs_are(replace(journal.read(desk.folder), status="interrupted"))
    assert "in trial 1, a VIOLATION" in line
    desk.say("resume")
    assert next_step(desk).setting == {"torque": 1, "gain": 0}
