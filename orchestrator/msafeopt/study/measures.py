"""What a study says of a measure."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

from pydantic import (
    NonNegativeFloat,
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)

from msafeopt.study.arithmetic import parse_formula
from msafeopt.study.numerals import read_number
from msafeopt.study.problems import Problem, quoted
from msafeopt.study.section import TimeWindow

EXTREMES = ("peak", "max", "min")
OF_A_STEP = ("overshoot", "rise", "settling")
KINDS = ("iae", "itae", "rms", *EXTREMES, *OF_A_STEP, "formula")


class Measure(TimeWindow):
    """An output from a series, from `after` to `before`. Its error is e = series - target."""

    iae: str | None = None
    """The integral of |e|, for this series."""
    itae: str | None = None
    """The integral of t |e|, for this series."""
    rms: str | None = None
    """The root of the mean of e squared over time, for this series."""
    peak: str | None = None
    """The largest |e| of this series."""
    max: str | None = None
    """The largest e of this series."""
    min: str | None = None
    """The smallest e of this series."""
    overshoot: str | None = None
    """How far this series passes the target, in the direction of the step."""
    rise: str | None = None
    """The time that this series takes from 10% to 90% of the step."""
    settling: str | None = None
    """The time until this series last enters the band around the target."""
    formula: str | None = None
    """Arithmetic on other outputs, as in `error + 0.01 * chatter`."""

    target: float | str = 0.0
    """A number, or the name of another series, of an output, or of a scenario's value."""
    percent: bool = False
    """For `overshoot`: in percent of the step, from the first value to the target."""
    band: float = 0.02
    """For `settling`: how near the target is settled, as a share of the step."""
    shortest: NonNegativeFloat | None = None
    """A response that lasts less is cut short. Without it, earlier responses set the length."""

    other_words: ClassVar = {
        "from": "after",
        "reference": "target",
        "rise_time": "rise",
        "setpoint": "target",
        "settling_time": "settling",
        "tolerance": "band",
        "until": "before",
    }

    @field_validator("target")
    @classmethod
    def _read_quoted_number(cls, target: float | str) -> float | str:
        number = read_number(target) if isinstance(target, str) else None
        return target if number is None else float(number)

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._require_one_of(*KINDS)
        options = [key for key in self._given() if key != self.kind]
        if self.formula is not None:
            if options:
                raise Problem("cannot go with formula, which reads no series", options[0])
            try:
                parse_formula(self.formula)
            except Problem as problem:
                raise Problem(problem.message, "formula") from None
        for key, name in self.inputs:
            if not name.strip():
                raise Problem("must name a series", key)
        for key, kind in (("percent", "overshoot"), ("band", "settling")):
            if key in options and self.kind != kind:
                raise Problem(f"is for `{kind}`, and this measure is `{self.kind}`", key)
        if not 0 < self.band < 1:
            raise Problem("is a share of the step, between 0 and 1: write 5% as 0.05", "band")
        return self

    @model_serializer(mode="wrap")
    def _leave_out_defaults(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        given = self._given()
        return {key: value for key, value in dump(self).items() if key in given}

    def _given(self) -> list[str]:
        fields = type(self).model_fields
        return [key for key, field in fields.items() if getattr(self, key) != field.default]

    @cached_property
    def kind(self) -> str:
        return next(kind for kind in KINDS if getattr(self, kind) is not None)

    @cached_property
    def series(self) -> str:
        """The series that it measures. Empty for a formula."""
        return "" if self.formula is not None else str(getattr(self, self.kind))

    @cached_property
    def reads(self) -> list[str]:
        """Its series, and then its target if that is one."""
        if self.formula is not None:
            return []
        return [self.series, self.target] if isinstance(self.target, str) else [self.series]

    @cached_property
    def terms(self) -> tuple[str, ...]:
        """The outputs in its formula."""
        return parse_formula(self.formula)[1] if self.formula is not None else ()

    @property
    def inputs(self) -> list[tuple[str, str]]:
        """Each name that it uses, after the key that holds it."""
        series = zip((self.kind, "target"), self.reads, strict=False)
        return [*series, *(("formula", name) for name in self.terms)]

    @property
    def meaning(self) -> dict[str, Any]:
        """The keys that decide its value."""
        return self.model_dump(exclude={"shortest"})

    def calculate(self, outputs: Mapping[str, Any]) -> Any:
        """Its formula, on NumPy numbers or arrays."""
        return parse_formula(self.formula)[0](outputs)

    def describe(self) -> str:
        if self.formula is not None:
            return " ".join(self.formula.split())
        target = self.target if isinstance(self.target, str) else quoted(self.target)
        error = f"{self.series} - {target}" if self.target else self.series
        step = f"of {self.series}, in its step to {target}"
        words = {
            "iae": f"the integral of |{error}|",
            "itae": f"the integral of t |{error}|",
            "rms": f"the root mean square of {error}",
            "peak": f"the largest |{error}|",
            "max": f"the largest {error}",
            "min": f"the smallest {error}",
            "overshoot": f"the overshoot {step}{', in percent' if self.percent else ''}",
            "rise": f"the rise time {step}",
            "settling": f"the settling time {step}, to within {100 * self.band:g}%",
        }[self.kind]
        for word, time in (("after", self.after), ("before", self.before)):
            if time is not None:
                words += f", {word} {quoted(time)}"
        return words


def needed_for(names: Iterable[str], measures: Mapping[str, Measure]) -> dict[str, Measure]:
    """The measures among `names` and those behind them, each formula after its terms."""
    found: dict[str, Measure] = {}

    def visit(name: str, path: tuple[str, ...]) -> None:
        if name in path:
            circle = " -> ".join([*path[path.index(name) :], name])
            raise Problem(f"depends on itself: {circle}", "measures", name, "formula")
        if name in measures and name not in found:
            for term in measures[name].terms:
                visit(term, (*path, name))
            found[name] = measures[name]

    for name in names:
        visit(name, ())
    return found
