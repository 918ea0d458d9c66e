"""When trials are handed out a little apart."""

import threading
from types import SimpleNamespace

import pytest

from msafeopt.cluster import pace
from msafeopt.cluster.pace import Pace, gap_for

EQUAL, UNEVEN = [1.0, 1.002] * 8, [0.7, 1.3] * 8


@pytest.mark.parametrize(
    ("workers", "lengths", "gap"),
    [
        (32, EQUAL, 0.012),
        (32, [600.0] * 16, 0.012),
        (50, [1.0] * 16, 0.01),
        (100, [1.0] * 16, 0),
        (32, UNEVEN, 0),
        (4, EQUAL, 0),
        (32, EQUAL[:3], 0),
    ],
)
def test_only_many_workers_on_equal_trials_are_held_apart_and_by_no_more_than_a_trials_cost(
    workers, lengths, gap
):
    assert gap_for(workers, lengths, cost=0.012) == gap


def test_workers_that_come_together_leave_apart_and_one_that_comes_later_does_not_wait(monkeypatch):
    clock = SimpleNamespace(now=100.0)
    clock.monotonic = lambda: clock.now
    clock.sleep = lambda seconds: setattr(clock, "now", clock.now + seconds)
    monkeypatch.setattr(pace, "time", clock)
    paced, left = Pace(16), []
    for _ in range(10):
        with paced.working():
            clock.sleep(0.01)
        paced.ended(1.0)
    for delay in (0, 0, 0, 1):
        clock.sleep(delay)
        paced.wait(threading.Condition())
        left.append(clock.now)
    assert left == pytest.approx([100.1, 100.11, 100.12, 101.12])
