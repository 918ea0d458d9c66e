"""The values that a parameter or a context can take."""

import math
import re
from fractions import Fraction
from itertools import pairwise
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, PositiveFloat, field_validator, model_validator

from msafeopt.errors import InputError
from msafeopt.study.numerals import number_advice, read_number
from msafeopt.study.problems import Problem, quoted, suggestion
from msafeopt.study.section import Section, plain
from msafeopt.study.sizes import MAX_CATEGORIES, MAX_VALUES
from msafeopt.trial import Value
from msafeopt_workers.evaluators.options import is_number

_LARGEST_WHOLE = 2**53
_OVERSHOOT = 0.01
"""A rig may report a value this share of the range outside it, as one that rounds does."""
_NUMBERS_WITHOUT_COMMAS = re.compile(r"[-+.\deE]+([ ;]+[-+.\deE]+)+")


def _is_value(value: object) -> bool:
    return isinstance(value, str) or (isinstance(value, int | float) and abs(value) < 1e300)


class Range(Section):
    """The values that a parameter or a context can take: `low` to `high`, or a list."""

    low: float | None = None
    """The smallest value, in your own units."""
    high: float | None = None
    """The largest value."""
    log: bool = False
    """Search by ratios instead of differences, for values that span decades."""
    integer: bool = False
    """Take whole numbers only."""
    values: tuple[Value, ...] | None = None
    """The only values it can take. Text makes them categories with no order."""

    other_words: ClassVar = {"min": "low", "max": "high", "choices": "values", "int": "integer"}

    @field_validator("values", mode="before")
    @classmethod
    def _check_each_value(cls, values: Any) -> Any:
        if isinstance(values, set | frozenset):
            raise Problem("must be a list: a set has no order")
        if not isinstance(values, list | tuple | range):
            return values
        if not 0 < len(values) <= MAX_VALUES:
            raise Problem(f"must list 1 to {MAX_VALUES:,} values, not {len(values):,}")
        if len(values) == 1 and _NUMBERS_WITHOUT_COMMAS.fullmatch(str(values[0])):
            raise Problem(f"{quoted(values[0])} is one text; put commas between the numbers")
        seen: dict[Value, None] = {}
        for index, value in enumerate(map(plain, values)):
            if not _is_value(value):
                raise Problem(f"must be a finite number or text, not {quoted(value)}", index)
            if value in seen:
                raise Problem(f"{quoted(value)} is listed twice", index)
            seen[value] = None
        return tuple(seen)

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.values is None:
            self._check_bounds()
        elif self.low is not None or self.high is not None or self.integer:
            raise Problem("cannot go with low, high or integer; keep one form", "values")
        elif not self.ordered and len(self.values) > MAX_CATEGORIES:
            raise Problem(f"can list at most {MAX_CATEGORIES} values if any is text", "values")
        elif self.log and not (self.ordered and self.numbers[0] > 0):
            raise Problem("needs values that are all numbers above 0", "log")
        return self

    def _check_bounds(self) -> None:
        low, high = self.low, self.high
        if low is None or high is None:
            raise Problem("needs both low and high, or a list of values")
        if low >= high:
            advice = f"; to hold it fixed, write `values: [{quoted(low)}]`" if low == high else ""
            raise Problem(f"low ({quoted(low)}) must be below high ({quoted(high)}){advice}")
        if self.log and low <= 0:
            raise Problem(f"must be above 0 with `log: true`, not {quoted(low)}", "low")
        if not math.isfinite(high - low):
            raise Problem("the range is too wide to compute with")
        for key, bound in (("low", low), ("high", high)):
            if self.integer and (not bound.is_integer() or abs(bound) > _LARGEST_WHOLE):
                needed = "a whole number of at most 15 digits"
                raise Problem(f"must be {needed} with `integer: true`, not {quoted(bound)}", key)

    @property
    def ordered(self) -> bool:
        """Whether every value is a number."""
        return self.values is None or all(map(is_number, self.values))

    @property
    def numbers(self) -> list[float]:
        """The listed values of an ordered range, from low to high."""
        return sorted(float(value) for value in self.values or ())

    @property
    def ends(self) -> tuple[float, float]:
        """The least and the greatest value of an ordered range."""
        numbers = self.numbers or [self.low or 0.0, self.high or 0.0]
        return numbers[0], numbers[-1]

    @property
    def count(self) -> int | None:
        """How many values it can take, or None for real numbers."""
        if self.values is not None:
            return len(self.values)
        return None if self.step is None else len(self.multiples)

    @property
    def step(self) -> Fraction | None:
        """Trials take only whole multiples of this."""
        return Fraction(1) if self.integer else None

    @property
    def multiples(self) -> range:
        """The multiples of `step` that lie in the range, as counts of it."""
        low, high = (Fraction(repr(end)) / (self.step or 1) for end in self.ends)
        return range(math.ceil(low), math.floor(high) + 1)

    def holds(self, value: Value) -> bool:
        if self.values is not None:
            return any(value == v and is_number(value) == is_number(v) for v in self.values)
        if isinstance(value, bool | str) or not (self.low or 0) <= value <= (self.high or 0):
            return False
        return not self.integer or value == int(value)

    def read(self, text: str) -> Value:
        """The value that typed text stands for. It need not lie in the range."""
        if self.values is not None:
            if text in self.values:
                return text
            same = [v for v in self.values if str(v).casefold() == text.strip().casefold()]
            if len(same) == 1:
                return same[0]
        number = read_number(text)
        if number is not None:
            return self.canonical(number)
        if self.ordered:
            raise InputError(f"{quoted(text)} is not a number{number_advice(text)}")
        advice = suggestion(text, map(str, self.values or ()))
        raise InputError(f"{quoted(text)} is not one of its values; {advice}")

    def canonical(self, value: Value) -> Value:
        """The value in the type that trials use for it: 2 for 2.0 where only 2 is listed."""
        if not self.holds(value):
            return value
        if self.values is not None:
            return self.values[self.values.index(value)]
        return int(value) if self.integer else float(value)

    def describe(self) -> str:
        if self.values is None:
            kind = "a whole number " if self.integer else ""
            words = f"{kind}from {quoted(self.low)} to {quoted(self.high)}"
        else:
            shown = ", ".join(quoted(value) for value in self.values[:12])
            more = f" and {len(self.values) - 12} more" if len(self.values) > 12 else ""
            words = f"one of {shown}{more}" if len(self.values) > 1 else f"fixed at {shown}"
        return words + (", on a log scale" if self.log else "")


class Parameter(Range):
    """A setting that the search chooses."""

    start: Value | None = Field(default=None, exclude_if=lambda start: start is None)
    """Its value in a setting that you know to be safe, such as the controller in use today."""
    safe_end: Literal["low", "high"] | None = None
    """Makes this the safety parameter: the end at which no limit is broken."""
    max_step: PositiveFloat | None = None
    """The most it may change from one trial to the next, in your own units."""

    resolution: PositiveFloat | None = Field(default=None, exclude_if=lambda step: step is None)
    """The rig takes only whole multiples of this."""
    readback: str | None = Field(default=None, exclude_if=lambda name: name is None)
    """The output that holds the value that the rig really used. The models learn at that value."""

    other_words: ClassVar = Range.other_words | {
        "initial": "start",
        "default": "start",
        "step": "resolution",
    }

    @property
    def step(self) -> Fraction | None:
        return super().step if self.resolution is None else Fraction(repr(self.resolution))

    def takes(self, value: Value) -> bool:
        """Whether a value that the range holds may be handed out."""
        count = 0 if self.resolution is None else float(value) / self.resolution
        return abs(count - round(count)) < 1e-6

    def reached(self, reading: Any) -> Value | None:
        """The value that a readback stands for. None if it is none of this parameter's."""
        if not (is_number(reading) and _is_value(reading)):
            return None
        low, high = self.ends
        value = min(max(reading, low), high)
        if self.values:
            value = min(self.numbers, key=lambda number: abs(number - reading))
        elif self.integer:
            value = round(value)
        slack = (high - low) * (1e-6 if self.values or self.integer else _OVERSHOOT)
        return self.canonical(value) if abs(value - reading) <= slack else None

    def describe(self) -> str:
        steps = f", in steps of {quoted(self.resolution)}" if self.resolution else ""
        return super().describe() + steps

    def _check_resolution(self, resolution: float) -> None:
        if self.values is not None:
            raise Problem("cannot go with values; list only those that the rig takes", "resolution")
        if self.integer and not resolution.is_integer():
            raise Problem("must be a whole number with `integer: true`", "resolution")
        if max(map(abs, self.ends)) > 1e9 * resolution:
            raise Problem("is too fine to matter for this range; leave it out", "resolution")
        if len(self.multiples) < 2:
            raise Problem("leaves fewer than two values between low and high", "resolution")
        if self.start is not None and not self.takes(self.start):
            message = f"must be a whole multiple of the resolution, {quoted(resolution)}"
            raise Problem(message, "start")
        if self.safe_end and not self.takes(getattr(self, self.safe_end)):
            message = "is the safe end, so it must be a whole multiple of the resolution"
            raise Problem(message, self.safe_end)

    @field_validator("start", mode="before")
    @classmethod
    def _check_start(cls, start: Any) -> Any:
        if start is not None and not _is_value(start):
            raise Problem(f"must be one finite number or text, not {quoted(start)}")
        return start

    @model_validator(mode="after")
    def _check_parameter(self) -> Self:
        if self.start is not None and not self.holds(self.start):
            advice = "; correct it, or widen the range to take it in"
            number = read_number(self.start) if isinstance(self.start, str) else None
            if isinstance(self.start, str) and (self.ordered or number in (self.values or ())):
                advice = number_advice(self.start)
            raise Problem(f"must be {self.describe()}, not {quoted(self.start)}{advice}", "start")
        if self.resolution is not None:
            self._check_resolution(self.resolution)
        if self.readback is not None and not self.ordered:
            raise Problem("needs a parameter whose values are numbers", "readback")
        if self.safe_end and self.count == 1:
            raise Problem("the safety parameter needs at least two values", "values")
        if self.max_step is None:
            return self
        if not self.ordered:
            raise Problem("needs numbers: there is no distance between words", "max_step")
        gaps = [b - a for a, b in pairwise(self.numbers)]
        gap = max(gaps, default=float(self.step or 0))
        if self.max_step < gap * (1 - 1e-9):
            raise Problem(f"must be at least {gap:g}, or some values are out of reach", "max_step")
        return self
