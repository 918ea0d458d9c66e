"""Between an output's own units and the model's.

In the model's units the objective is maximised, and a limited output must stay low.
"""

import math
from dataclasses import dataclass

import numpy as np

from msafeopt.arrays import Floats


@dataclass(frozen=True)
class Scale:
    origin: float = 0.0
    unit: float = 1.0
    """Negative where the output is turned round."""
    tail: int = 0
    """The side of the origin (-1 or 1) on which far readings are drawn in by a logarithm."""
    gain: float = 1.0
    digits: int = 12
    """Readings are rounded to this many places, which hides what a change of unit does to them."""

    def to_model(self, readings: Floats) -> Floats:
        with np.errstate(over="ignore"):
            values = _within((readings - self.origin) / self.unit, 1e100)
        if self.tail:
            far = np.maximum(values * self.tail, 0)
            values = np.where(far > 0, self.tail * np.log1p(far), values)
        return np.asarray(_within(values * self.gain, 1e9).round(self.digits), dtype=float)

    def to_user(self, values: Floats) -> Floats:
        values = values / self.gain
        far = np.clip(values * self.tail, 0, 200)
        return self.origin + self.unit * np.where(far > 0, self.tail * np.expm1(far), values)

    def rate(self, values: Floats) -> Floats:
        """At these of the model's values: its units for one of the user's."""
        return self.gain / self.unit * np.exp(-np.clip(values / self.gain * self.tail, 0, 200))

    def size(self, amount: float) -> float:
        """A difference or a slope near the origin, in the model's units."""
        return float(f"{amount * self.gain / abs(self.unit):.6g}")


class FlagScale(Scale):
    """A flag gives no notice, so its model is told that all the slack is left, everywhere."""

    def to_model(self, readings: Floats) -> Floats:
        return np.where(np.isnan(readings), np.nan, -1.0)

    def to_user(self, values: Floats) -> Floats:
        return np.full_like(values, self.origin)


def _within(values: Floats, most: float) -> Floats:
    return np.maximum(np.minimum(values, most), -most)


def slack_scale(readings: Floats, limit: float, sign: float) -> Scale:
    """0 is the limit and -1 the safest reading. A wild reading past the limit is drawn in."""
    slack = sign * (limit - readings)
    unit = slack.max(initial=0) or np.abs(slack).max(initial=0) or 1.0
    return Scale(limit, sign * float(unit), tail=1, digits=6)


def objective_scale(readings: Floats, sign: float, knee: float = math.inf) -> Scale:
    """0 is the best reading, and -3 the worst.

    Readings that are worse than the best by more than `knee` times the median are drawn in.
    """
    if not len(readings):
        return Scale(unit=sign)
    best = float(readings[np.argmax(sign * readings)])
    gaps = np.abs(readings - best)
    if not gaps.any():
        return Scale(best, sign, digits=6)
    if math.isinf(knee):
        unit, tail = float(gaps.max()), 0
    else:
        unit, tail = knee * float(np.median(gaps[gaps > 0])), -1
    # Not the standard deviation, which would shrink as results gather at the best.
    spread = -float(Scale(best, sign * unit, tail).to_model(readings).min()) / 3
    return Scale(best, sign * unit, tail, 1 / spread, digits=6)
