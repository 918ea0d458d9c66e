"""Publishing a trial's excitation while its experiment runs, and noting what was sent."""

import math
from bisect import bisect_right
from collections.abc import Callable
from itertools import pairwise
from typing import Any

ADDED, BASE = "$added", "$base"
"""The keys of what stands for a number in a message: a series, and what it is added to."""

RosStep = dict[str, Any]
"""As the evaluator has read it: its `kind`, and the keys of that kind."""
Excitations = tuple[list[float], dict[str, list[float]]]
"""Times since the experiment began, and by `added` series what to add then."""


def with_added(content: Any, added: Callable[[str], float]) -> Any:
    """A stream's message, with numbers in it."""
    if isinstance(content, list):
        return [with_added(each, added) for each in content]
    if not isinstance(content, dict):
        return content
    if ADDED in content:
        return content[BASE] + added(content[ADDED])
    return {field: with_added(each, added) for field, each in content.items()}


class Stream:
    """One `stream` step in one trial. `now` gives the robot's seconds since that began."""

    def __init__(
        self,
        step: RosStep,
        table: Excitations,
        now: Callable[[], float],
        publish: Callable[[Any], None],
    ) -> None:
        self._step, self._table, self._now, self._publish = step, table, now, publish
        self._times: list[float] = []
        self._values: dict[str, list[float]] = {name: [] for name in step["added"]}
        self._due = 0.0

    def send_if_due(self) -> None:
        """After a stall it goes on from the present, and sends nothing late."""
        if (at := self._now()) >= self._due:
            self._send(at, {name: self._value(name, at) for name in self._values})
            self._due = (math.floor(at * self._step["rate"]) + 1) / self._step["rate"]

    def end(self) -> None:
        self._send(max([self._now(), *self._times[-1:]]), dict.fromkeys(self._values, 0.0))

    def sent(self) -> dict[str, tuple[list[float], list[float]]]:
        """Each value holds until the next, so its sample is put halfway between the two."""
        middles = [(at + until) / 2 for at, until in pairwise(self._times)]
        times = [0.0, *middles, self._times[-1]]
        return {name: (times, [0.0, *values]) for name, values in self._values.items()}

    def _send(self, at: float, added: dict[str, float]) -> None:
        self._publish(with_added(self._step["message"], added.__getitem__))
        self._times.append(at)
        for name, value in added.items():
            self._values[name].append(value)

    def _value(self, name: str, at: float) -> float:
        times, values = self._table[0], self._table[1][name]
        if (right := bisect_right(times, at)) == len(times):
            return 0.0
        share = (at - times[right - 1]) / (times[right] - times[right - 1])
        return values[right - 1] + share * (values[right] - values[right - 1])
