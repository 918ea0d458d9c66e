"""The exchange between a coordinator and its workers, over a network that loses messages."""

import errno
import os
import random
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest
from tests.cluster.desk import FIRST, ORDERS, WORKERS, Bench
from tests.journal.studies import measure, servo
from tests.launch.lab import until

from msafeopt import journal
from msafeopt.cluster import worker
from msafeopt.cluster.messages import Death, Orders, Reply, Request, WorkerId
from msafeopt_workers import Outcome


@pytest.mark.parametrize("seed", range(3))
def test_lost_and_late_messages_lose_no_result_and_repeat_no_trial(desk, monkeypatch, seed):
    monkeypatch.setattr(worker, "_RETRY_AFTER", 0)
    coordinator, bench = desk.open(servo(budget=15, workers=3)), Bench()

    def work(who):
        chance, held_back = random.Random(f"{seed} {who}"), []

        def send(request):
            if chance.random() < 0.2:
                held_back.append(request)
                return Reply()
            reply = coordinator.exchange(request)
            while held_back:
                coordinator.exchange(held_back.pop())
            return Reply() if chance.random() < 0.3 else reply

        worker.WorkerLoop(who, bench, send).work(has_contexts=False)

    with ThreadPoolExecutor() as pool:
        list(pool.map(work, WORKERS[:3]))
    history = journal.read(desk.folder)
    assert sorted(bench.calls) == sorted(trial.id for trial in history.ended)
    assert Counter(desk.states)["completed"] == 15
    assert {trial.reason for trial in history.trials} == {None, "it never reached its worker"}


def test_a_trial_that_the_network_held_back_is_not_started(desk, monkeypatch):
    coordinator, bench, now = desk.open(servo(budget=1)), Bench(), [0.0]
    monkeypatch.setattr(worker, "time", type("Clock", (), {"monotonic": lambda: now[0]}))

    def send(request):
        reply = coordinator.exchange(request)
        if reply.job and reply.job.id == 0:
            now[0] += 10 * worker.LEASE
        return reply

    worker.WorkerLoop(FIRST, bench, send).work(has_contexts=False)
    assert (bench.calls, desk.states) == ([1], ["interrupted", "completed"])


@pytest.mark.parametrize(("usual", "announced"), [(1.9, [0]), (0.01, [0, 1, 2]), (5.0, [0, 1, 2])])
def test_after_a_brief_trial_only_one_that_lasts_is_announced(desk, monkeypatch, usual, announced):
    coordinator, bench, receipts = desk.open(servo(budget=3)), Bench(), []
    clock = type("Clock", (), {"monotonic": lambda: usual * len(bench.calls)})
    monkeypatch.setattr(worker, "time", clock)
    run = bench.run

    def until_announced(job):
        until(lambda: job.id not in announced or f"trial {job.id}" in receipts)
        return run(job)

    monkeypatch.setattr(bench, "run", until_announced)
    worker.WorkerLoop(FIRST, bench, coordinator.exchange, receipts.append).work(has_contexts=False)
    assert len(bench.calls) == 3
    assert receipts == [f"trial {id}" for id in announced]


def test_a_new_coordinator_takes_a_held_result_and_counts_a_repeated_one_once(desk):
    desk.open(servo())
    job = desk.ask().job
    for _ in range(2):
        desk.open(servo())
        assert desk.ask(job=job, wants_trial=False).acknowledged
        assert desk.states == ["completed"]


def test_a_worker_given_up_for_dead_gets_no_trial_and_leaves_its_successors_alone(desk):
    coordinator, successor = desk.open(servo()), WorkerId(FIRST.name, 1)
    job = desk.ask().job
    orders = Orders(frozenset(), {FIRST: Death("its worker died")})
    assert not coordinator.direct(orders).buried
    coordinator.tend()
    assert coordinator.direct(orders).buried == {FIRST}

    coordinator.direct(Orders(frozenset([successor])))
    assert desk.ask(successor).job
    assert desk.ask(FIRST, job).job is None
    assert desk.states == ["failed", "running"]


@pytest.mark.parametrize(("node_left", "state"), [(False, "failed"), (True, "interrupted")])
def test_the_loss_of_a_node_is_not_held_against_its_trials(desk, node_left, state):
    coordinator = desk.open(servo(workers=8, safety={"max_failures": 2}))
    assert all(desk.ask(who).job for who in WORKERS[:2])
    orders = Orders(frozenset(), dict.fromkeys(WORKERS, Death("gone", node_left)))
    coordinator.direct(orders)
    coordinator.tend()
    assert desk.states == [state, state]
    assert (coordinator.direct(orders).stop is None) == node_left


def test_a_stop_for_failures_stands_when_a_running_trial_then_succeeds(desk):
    coordinator = desk.open(servo(workers=2, safety={"max_failures": 1}))
    doomed, sound = desk.ask().job, desk.ask(WORKERS[1]).job
    failure = Request(FIRST, "bench", 99, (doomed.id, Outcome(error="it broke")), wants_trial=True)
    assert coordinator.exchange(failure).dismissed
    assert desk.ask(WORKERS[1], sound).dismissed
    assert desk.states == ["failed", "completed"]
    assert coordinator.direct(ORDERS).stop.kind == "failures"


def test_once_the_launcher_is_gone_results_are_kept_and_no_trial_starts(desk):
    desk.open(servo())
    job = desk.ask().job
    desk.release()
    reply = desk.ask(job=job)
    assert (reply.acknowledged, reply.job, reply.dismissed) == (True, None, True)
    assert desk.states == ["completed"]


def test_a_slow_sync_holds_up_no_other_workers_trial(desk, monkeypatch):
    coordinator = desk.open(servo(workers=2))
    syncing, go_on = threading.Event(), threading.Event()
    monkeypatch.setattr(os, "fsync", lambda _: syncing.set() or go_on.wait(60))
    with ThreadPoolExecutor() as pool:
        first = pool.submit(desk.ask)
        assert syncing.wait(60)
        second = pool.submit(desk.ask, WORKERS[1])
        while len(coordinator.direct(ORDERS).running) < 2:
            assert not first.done()
        assert not second.done()
        go_on.set()
        assert {first.result().job.id, second.result().job.id} == {0, 1}


@pytest.mark.parametrize(("call", "code"), [("pwrite", errno.ENOSPC), ("fsync", errno.EIO)])
def test_a_result_that_the_disk_refuses_is_not_acknowledged_but_shown(
    desk, monkeypatch, call, code
):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    coordinator = desk.open(servo())
    job = desk.ask().job
    monkeypatch.setattr(os, call, refuse)
    assert desk.ask(job=job) == Reply()
    assert desk.ask(WORKERS[1]).job is None
    assert os.strerror(code) in coordinator.direct(ORDERS).error
    [shown] = coordinator.unrecorded()
    assert str(measure(job.params)["error"]) in shown
