"""Watching each new sample for the limits that one sample can break."""

import math
from bisect import bisect_right
from typing import TYPE_CHECKING, Any

from .errors import LimitPassedError
from .messages import Value

if TYPE_CHECKING:
    from .signals import Signal


class Limits:
    """Each limit is a `SampleLimit` of the evaluator's contract."""

    def __init__(self, limits: list[dict[str, Any]], signals: dict[str, "Signal"]) -> None:
        self._limits, self._signals = limits, signals
        self._checked = [0] * len(limits)
        """For each limit, how many samples of its signal have been looked at."""

    def check(self) -> None:
        for number, limit in enumerate(self._limits):
            signal = self._signals[limit["series"]]
            for index in range(self._checked[number], len(signal.times)):
                at = signal.times[index]
                if (target := self._target(limit["target"], at)) is None:
                    break
                if _is_measured(limit, at):
                    reading = _reading(limit, _numbers(signal.values[index]), target)
                    if _is_past(limit, reading):
                        raise _passed(limit, reading, f"at {at:.3f} s")
                self._checked[number] = index + 1

    def _target(self, target: float | str, at: float) -> list[float] | None:
        """A signal is interpolated, as measures do it. None until it has got as far as `at`."""
        if not isinstance(target, str):
            return [target]
        times, values = self._signals[target].times, self._signals[target].values
        if not times or times[-1] < at:
            return None
        left = bisect_right(times, at) - 1
        if left < 0 or times[left] == at:
            return _numbers(values[max(left, 0)])
        share = (at - times[left]) / (times[left + 1] - times[left])
        ends = zip(_numbers(values[left]), _numbers(values[left + 1]), strict=True)
        return [low + share * (high - low) for low, high in ends]


class LimitsBetween:
    """The same outside an experiment, where nothing is recorded. `when` ends the message.

    A robot may begin past a limit, as after a violation, and is let come back within it.
    """

    def __init__(
        self, limits: list[dict[str, Any]], signals: dict[str, "Signal"], when: str
    ) -> None:
        self._limits = [limit for limit in limits if _holds_for_any_move(limit)]
        self._signals, self.when = signals, when
        self._was_within = [False] * len(self._limits)

    def check(self) -> None:
        """It sees each sample, since it is called after every message."""
        for number, limit in enumerate(self._limits):
            aim = limit["target"]
            values = _numbers(self._signals[limit["series"]].latest)
            target = _numbers(self._signals[aim].latest if isinstance(aim, str) else aim)
            if any(map(math.isnan, values + target)):
                continue
            if not _is_past(limit, reading := _reading(limit, values, target)):
                self._was_within[number] = True
            elif self._was_within[number]:
                raise _passed(limit, reading, self.when)


def _holds_for_any_move(limit: dict[str, Any]) -> bool:
    """Not one that waits for the response to settle, nor one on a side of a moving setpoint."""
    one_side_of_a_setpoint = isinstance(limit["target"], str) and limit["kind"] != "peak"
    return (limit["after"] or 0) <= 0 and not one_side_of_a_setpoint


def _is_measured(limit: dict[str, Any], at: float) -> bool:
    after = -math.inf if limit["after"] is None else limit["after"]
    before = math.inf if limit["before"] is None else limit["before"]
    return after <= at <= before


def _reading(limit: dict[str, Any], values: list[float], target: list[float]) -> float:
    targets = target * len(values) if len(target) == 1 else target
    errors = [value - aim for value, aim in zip(values, targets, strict=True)]
    return {"peak": max(map(abs, errors)), "max": max(errors), "min": min(errors)}[limit["kind"]]


def _is_past(limit: dict[str, Any], reading: float) -> bool:
    return bool(reading < limit["bound"] if limit["kind"] == "min" else reading > limit["bound"])


def _passed(limit: dict[str, Any], reading: float, when: str) -> LimitPassedError:
    return LimitPassedError(
        f"{limit['output']} reached {reading:.6g} {when}, past its limit of {limit['bound']:g}"
    )


def _numbers(value: Value) -> list[float]:
    return value if isinstance(value, list) else [value]
