"""Recording signals, each by its own stamps, and noticing when one cannot be trusted."""

import functools
import math
import statistics
import time
from itertools import pairwise
from typing import Any

from . import topics
from .errors import RosError
from .loop import EventLoop
from .messages import NotInMessageError, Sample, pick, stamp_of

_LEAST_GAP, _GAP_IN_PERIODS = 0.25, 5
"""Unless the study gives `max_gap`, a dropout is a silence longer than both of these."""
_SAMPLES_TO_BEGIN = 4
"""With different stamps. They show that a signal is alive, and how often it comes."""
_OTHER_CLOCK = 3600.0
"""A stamp that is so many seconds from simulated time was not taken from it."""
_HEADER, _SENDER, _ARRIVAL = range(3)
"""Where a sample's time can come from, the best first."""


class Signal:
    def __init__(self, name: str, topic: str, path: list[str]) -> None:
        self.name, self.topic, self.path = name, topic, path
        self.label = f"the signal {name} on {topic}"
        self.times: list[float] = []
        """Seconds from the start of the experiment."""
        self.values: list[Sample] = []
        self.recording = False
        self.clear()

    def clear(self) -> None:
        self.times, self.values = [], []
        self.problem: str | None = None
        """Why the latest message that had no value for it had none."""
        self.fault: str | None = None
        """What has spoilt the recording."""
        self.heard_at = self.listened_at = -math.inf
        self._stamps: list[float] = []
        self.delay = math.inf
        """Our time less its stamp, for the quickest message so far."""
        self.latest: Sample = math.nan
        """Outside a recording."""

    @property
    def alive(self) -> bool:
        return len(self._stamps) >= _SAMPLES_TO_BEGIN

    def begin(self, loop: EventLoop, start: float, max_gap: float | None) -> None:
        """The latest value stands at time 0, since a step is measured from it."""
        period = statistics.median(b - a for a, b in pairwise(self._stamps))
        self.max_gap = max_gap or max(_LEAST_GAP, _GAP_IN_PERIODS * period)
        if loop.simulated and abs(self.delay) > _OTHER_CLOCK:
            raise RosError(f"{self.label} is not stamped with the simulated time of /clock")
        # The robot's computer may have another time of day. The quickest message shows the offset.
        self._origin = start if loop.simulated else start - self.delay
        self.recording = True
        self._record(0.0, self.latest)

    def add(self, loop: EventLoop, stamp: float, value: Sample) -> None:
        if not self._stamps or stamp > self._stamps[-1]:
            self.heard_at, self.listened_at = loop.now(), loop.listened
            self._stamps.append(stamp)
        elif not self.recording and stamp < self._stamps[-1]:
            self._stamps, self.delay = [stamp], math.inf
        if self.recording:
            self._record(stamp - self._origin, value)
        else:
            self.delay, self.latest = min(self.delay, loop.now() - stamp), value
            del self._stamps[:-100]

    def _record(self, at: float, value: Sample) -> None:
        previous = self.times[-1] if self.times else 0.0
        numbers = value if isinstance(value, list) else [value]
        first = self.values[0] if self.values else value
        if any(map(math.isnan, numbers)):
            self.fault = f"{self.label} read NaN at {at:.3f} s"
        elif isinstance(first, list) and len(first) != len(numbers):
            self.fault = f"{self.label} changed its length; pick one entry, as in position[elbow]"
        elif previous - at > self.max_gap and previous > 0:
            self.fault = f"the stamps of {self.label} went back by {previous - at:.3f} s"
        else:
            if at - previous > self.max_gap:
                self.fault = self.dropout(f"from {previous:.3f} s to {at:.3f} s")
            self.times.append(max(at, previous))
            self.values.append(value)

    def dropout(self, when: str) -> str:
        return f"{self.label} dropped out {when}; max_gap allows {self.max_gap:.3g} s"


class Listener:
    def __init__(self, loop: EventLoop, sources: dict[str, Any], max_gap: float | None) -> None:
        self._loop, self._max_gap = loop, max_gap
        self.signals = {name: Signal(name, *source) for name, source in sources.items()}
        self._subscriptions: dict[str, Any] = {}
        self._start = 0.0
        self._clocks: dict[str, int] = {}
        """By topic: where the time of its samples comes from."""
        self._ahead: float | None = None
        """The robot's time, less the loop's."""

    def robot_time(self) -> float:
        """What the robot would stamp a message with now. Its clock need not agree with ours."""
        if self._loop.simulated:
            return self._loop.now()
        if self._ahead is None:
            self.await_signals()
        return self._loop.now() + (self._ahead or 0.0)

    def await_signals(self) -> None:
        """Forget what was heard, and wait until every signal is arriving."""
        for signal in self.signals.values():
            signal.recording = False
            signal.clear()
            if signal.topic not in self._subscriptions:
                hear = functools.partial(self._hear, signal.topic)
                self._subscriptions[signal.topic] = topics.subscribe(self._loop, signal.topic, hear)
        for signal in self.signals.values():
            self._await(signal)
        best = min(self.signals.values(), key=lambda signal: self._clocks[signal.topic])
        unstamped = self._clocks[best.topic] == _ARRIVAL
        self._ahead = time.time() - self._loop.now() if unstamped else -best.delay

    def begin(self) -> None:
        self._start = self._loop.now()
        for signal in self.signals.values():
            signal.begin(self._loop, self._start, self._max_gap)

    def elapsed(self) -> float:
        """Seconds since the recording began."""
        return self._loop.now() - self._start

    def check(self) -> None:
        """Raise if the recording has a hole, or is spoilt in another way."""
        loop = self._loop
        loop.check_clock()
        for signal in self.signals.values():
            if signal.fault:
                raise RosError(signal.fault)
            # Simulated time may run far ahead of what we have read, so real time must pass too.
            waited = loop.listened - signal.listened_at > min(signal.max_gap, _LEAST_GAP)
            if waited and loop.now() - signal.heard_at > signal.max_gap:
                self._check_qos(signal.topic)
                raise RosError(signal.dropout(f"after {signal.times[-1]:.3f} s"))

    def finish(self) -> None:
        """Wait for the samples that were taken until now, and are still on their way."""
        end = self.elapsed()

        def behind() -> list[Signal]:
            return [signal for signal in self.signals.values() if signal.times[-1] < end]

        if not self._loop.expect(lambda: not behind()):
            raise RosError(f"the stamps of {behind()[0].label} fall behind the clock")

    def take(self) -> dict[str, Any]:
        """End the recording, and return the times and values of each signal."""
        taken = {}
        for name, signal in self.signals.items():
            if signal.recording and signal.times:
                taken[name] = signal.times, signal.values
            signal.recording = False
        return taken

    def _await(self, signal: Signal) -> None:
        if not self._loop.expect(lambda: signal.alive or signal.fault):
            self._loop.check_clock()
            self._check_qos(signal.topic)
            if signal.problem:
                raise RosError(f"{signal.label} is in no message: {signal.problem}")
            silent = signal.heard_at == -math.inf
            state = "is silent" if silent else "comes too seldom, or its stamps stand still"
            raise RosError(
                f"{signal.label} {state}, after {self._loop.patience:g} s of listening"
                + topics.why_silent(self._loop, signal.topic) * silent
            )
        if signal.fault:
            raise RosError(signal.fault)
        # One publisher may be heard, while another's samples would be missed.
        self._check_qos(signal.topic)

    def _check_qos(self, topic: str) -> None:
        try:
            topics.check_qos(self._loop, self._subscriptions[topic])
        except RosError:
            # The next trial subscribes anew, to match.
            self._loop.node.destroy_subscription(self._subscriptions.pop(topic))
            raise

    def _hear(self, topic: str, message: Any, sent: float | None) -> None:
        if at := stamp_of(message):
            self._clocks[topic] = _HEADER
        elif sent and not self._loop.simulated:
            at, self._clocks[topic] = sent, _SENDER
        else:
            at, self._clocks[topic] = self._loop.now(), _ARRIVAL
        for signal in self.signals.values():
            if signal.topic == topic:
                try:
                    signal.add(self._loop, at, pick(message, signal.path))
                except NotInMessageError as error:
                    signal.problem = str(error)
                except RosError as error:
                    signal.fault = f"{signal.label}: {error}"
