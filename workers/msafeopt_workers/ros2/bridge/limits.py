"""Watching each new sample for the limits that one sample can break."""

import math
from bisect import bisect_right
from typing import TYPE_CHECKING, Any

from .errors import LimitPassedError
from .messages import Sample

if TYPE_CHECKING:
    from .signals import Signal

_TURNS = (2 * math.pi, 360.0)
_MOST_STALE = 3
"""Samples. A publisher may send so many zeros before its first reading."""


class LimitsDuring:
    """Each limit is a `SampleLimit` of the evaluator's contract."""

    def __init__(self, limits: list[dict[str, Any]], signals: dict[str, "Signal"]) -> None:
        self._limits, self._signals = limits, signals
        self._checked = [0] * len(limits)
        """For each limit, how many samples of its signal have been looked at."""

    def check(self) -> None:
        for number, limit in enumerate(self._limits):
            signal, column = _find(self._signals, limit["series"])
            for index in range(self._checked[number], len(signal.times)):
                at = signal.times[index]
                if (target := self._target(limit["target"], at)) is None:
                    break
                values = _numbers(signal.values[index], column)
                if _is_measured(limit, at) and (index >= _MOST_STALE or any(values)):
                    reading = _reading(limit, values, target)
                    if _is_past(limit, reading):
                        raise _passed(limit, reading, f"at {at:.3f} s")
                self._checked[number] = index + 1

    def _target(self, target: float | str, at: float) -> list[float] | None:
        """A signal is interpolated, as measures do it. None until it has got as far as `at`."""
        if not isinstance(target, str):
            return [target]
        signal, column = _find(self._signals, target)
        times, values = signal.times, signal.values
        if not times or times[-1] < at:
            return None
        left = bisect_right(times, at) - 1
        if left < 0 or times[left] == at:
            return _numbers(values[max(left, 0)], column)
        share = (at - times[left]) / (times[left + 1] - times[left])
        ends = zip(_numbers(values[left], column), _numbers(values[left + 1], column), strict=True)
        return [low + share * _shorter_way(high, low) for low, high in ends]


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
            values = self._latest(limit["series"])
            target = self._latest(aim) if isinstance(aim, str) else [aim]
            if any(map(math.isnan, values + target)):
                continue
            if not _is_past(limit, reading := _reading(limit, values, target)):
                self._was_within[number] = True
            elif self._was_within[number]:
                raise _passed(limit, reading, self.when)

    def _latest(self, name: str) -> list[float]:
        signal, column = _find(self._signals, name)
        return _numbers(signal.latest, column)


def _holds_for_any_move(limit: dict[str, Any]) -> bool:
    """Not one that waits for the response to settle, nor one on a side of a moving setpoint."""
    one_side_of_a_setpoint = isinstance(limit["target"], str) and limit["kind"] != "peak"
    return (limit["after"] or 0) <= 0 and not one_side_of_a_setpoint


def _is_measured(limit: dict[str, Any], at: float) -> bool:
    after = -math.inf if limit["after"] is None else limit["after"]
    before = math.inf if limit["before"] is None else limit["before"]
    return after <= at <= before


def _reading(limit: dict[str, Any], values: list[float], target: list[float]) -> float:
    """Where an angle may have wrapped, the milder one. The whole response shows which is right."""
    targets = target * len(values) if len(target) == 1 else target
    ways = [(v - aim, _shorter_way(v, aim)) for v, aim in zip(values, targets, strict=True)]
    if limit["kind"] == "peak":
        return max(abs(shorter) for _, shorter in ways)
    return max(map(min, ways)) if limit["kind"] == "max" else min(map(max, ways))


def _shorter_way(value: float, aim: float) -> float:
    """`value - aim`, less a turn if they lie close on the two sides of an angle's wrap."""
    low, high = sorted((value, aim))
    for turn in _TURNS:
        one_range = any(first <= low and high <= first + turn for first in (0, -turn / 2))
        # 0 is the default target, also of what is no angle.
        if one_range and high - low > (0.75 if aim else 0.97) * turn:
            return value - aim - math.copysign(turn, value - aim)
    return value - aim


def _is_past(limit: dict[str, Any], reading: float) -> bool:
    return bool(reading < limit["bound"] if limit["kind"] == "min" else reading > limit["bound"])


def _passed(limit: dict[str, Any], reading: float, when: str) -> LimitPassedError:
    return LimitPassedError(
        f"{limit['output']} reached {reading:.6g} {when}, past its limit of {limit['bound']:g}"
    )


def _find(signals: dict[str, "Signal"], name: str) -> tuple["Signal", int | None]:
    """For `err[0]`: the signal `err`, and the number of its column."""
    if name in signals:
        return signals[name], None
    whole, _, column = name.removesuffix("]").rpartition("[")
    return signals[whole], int(column)


def _numbers(value: Sample, column: int | None = None) -> list[float]:
    """A column that is not there reads NaN, and fails the trial when it is measured."""
    numbers = value if isinstance(value, list) else [value]
    if column is None:
        return numbers
    return [numbers[column] if -len(numbers) <= column < len(numbers) else math.nan]
