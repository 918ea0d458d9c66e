# mypy: disable-error-code="import-not-found"
"""Our node, its clock, and waiting while messages are handled. Everything runs in one thread."""

import math
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rosgraph_msgs.msg import Clock

from .errors import RosError
from .messages import seconds

OUR_NAME = "msafeopt_"
"""How the name of our node begins."""
_SPIN = 0.005
"""The longest wait for a message, in seconds, between two looks at everything else."""
_STALL = 0.05
"""A turn of the loop that takes longer than this was held up on our own machine."""


class EventLoop:
    def __init__(self, patience: float, check_stop: Callable[[], None]) -> None:
        self.node = rclpy.create_node(OUR_NAME + os.urandom(4).hex())
        self.patience = patience
        """Seconds to wait for anything that should be there already."""
        self.listened = 0.0
        """Seconds of real time spent listening. Our own stalls must not pass for silence."""
        self.simulated = False
        self._longest_wait = _SPIN
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self.node)
        self._checks = [check_stop]
        self._turned_at = time.monotonic()
        self._simulated_time = math.nan
        self._ticked_at = 0.0

    def now(self) -> float:
        """The robot's time, in seconds."""
        return self._simulated_time if self.simulated else time.monotonic()

    def follow_simulated_time(self) -> None:
        latest = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
        self.node.create_subscription(Clock, "/clock", self._tick, latest)
        self.simulated = True
        if not self.expect(lambda: not math.isnan(self._simulated_time)):
            raise RosError("time is simulated (use_sim_time), but nothing arrives on /clock")

    def spin(self) -> None:
        """Handle at most one message, then run the checks, which may raise."""
        self._executor.spin_once(timeout_sec=self._longest_wait)
        now = time.monotonic()
        self.listened += min(now - self._turned_at, _STALL)
        self._turned_at = now
        for check in self._checks:
            check()

    def expect(self, condition: Callable[[], object]) -> bool:
        """Wait until the condition holds. False if patience runs out first."""
        deadline = self.listened + self.patience
        while not condition():
            if self.listened > deadline:
                return False
            self.spin()
        return True

    def sleep(self, duration: float) -> None:
        """Wait by the robot's clock. A simulator that is reset may turn that back meanwhile."""
        last = self.now()
        while duration > 0:
            self.spin()
            self.check_clock()
            now = self.now()
            duration -= max(now - last, 0)
            last = now

    def check_clock(self) -> None:
        if self.simulated and self.listened - self._ticked_at > self.patience:
            raise RosError(f"/clock has stood still for {self.patience:g} s: is the world paused?")

    @contextmanager
    def checking(self, check: Callable[[], None]) -> Iterator[None]:
        """Run this check too after every message."""
        self._checks.append(check)
        try:
            yield
        finally:
            self._checks.remove(check)

    @contextmanager
    def repeating(self, work: Callable[[], None], rate: float) -> Iterator[None]:
        """Like `checking`, and with turns that are short beside a period of `rate`, in Hz."""
        usual, self._longest_wait = self._longest_wait, min(self._longest_wait, 0.2 / rate)
        try:
            with self.checking(work):
                yield
        finally:
            self._longest_wait = usual

    @contextmanager
    def undisturbed(self) -> Iterator[None]:
        """Run no checks, so that not even a stop cuts this short."""
        checks, self._checks = self._checks, []
        try:
            yield
        finally:
            self._checks = checks

    def _tick(self, message: Any) -> None:
        if seconds(message.clock) != self._simulated_time:
            self._simulated_time, self._ticked_at = seconds(message.clock), self.listened
