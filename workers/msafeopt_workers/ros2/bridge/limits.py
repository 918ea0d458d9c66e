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
                _check_sample(limit, at, _numbers(signal.values[index]), target)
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


def _check_sample(
    limit: dict[str, Any], at: float, values: list[float], target: list[float]
) -> None:
    after = -math.inf if limit["after"] is None else limit["after"]
    before = math.inf if limit["before"] is None else limit["before"]
    if not after <= at <= before:
        return
    targets = target * len(values) if len(target) == 1 else target
    errors = [value - aim for value, aim in zip(values, targets, strict=True)]
    kind, bound = limit["kind"], limit["bound"]
    reading = {"peak": max(map(abs, errors)), "max": max(errors), "min": min(errors)}[kind]
    if (reading < bound) if kind == "min" else (reading > bound):
        raise LimitPassedError(
            f"{limit['output']} reached {reading:.6g} at {at:.3f} s, past its limit of {bound:g}"
        )


def _numbers(value: Value) -> list[float]:
    return value if isinstance(value, list) else [value]
