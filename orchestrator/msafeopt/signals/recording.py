"""The arrays of one trial, as the responses that a study's measures read."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.signals.flaws import Flaw, check_clock, check_series, check_target
from msafeopt.signals.mending import leading, mended
from msafeopt.signals.response import Response
from msafeopt.signals.small_copies import small_copies
from msafeopt.study.measures import EXTREMES, Measure
from msafeopt_workers.clocks import called, clocks_of, column_in, columns_of, is_clock, meant_by
from msafeopt_workers.outputs import only_number
from msafeopt_workers.series import MOST_COLUMNS, MOST_SENT

_NEAR_ZERO = 1.5
"""Steps. A logger that stamps each sample as it ends begins one step after 0."""


class Recording:
    """A number among the `outputs` may be a target. Of the arrays that are `dropped`, only the
    extremes are left."""

    def __init__(
        self,
        measures: Mapping[str, Measure],
        arrays: Mapping[str, Floats],
        outputs: Mapping[str, Any],
        dropped: Collection[str] = (),
    ) -> None:
        self._measures = [each for each in measures.values() if each.formula is None]
        # One number under a measure's name is that measure, though its series has the name too.
        self._arrays = {n: a for n, a in arrays.items() if a.size != 1 or n not in measures}
        self._dropped = dropped
        targets = {each.target for each in self._measures if isinstance(each.target, str)}
        numbers = {name: _number(name, outputs) for name in targets - measures.keys()}
        self._numbers = {name: number for name, number in numbers.items() if number is not None}
        self._pairs = [set(each.reads) for each in self._measures if each.target in targets]
        # Measures share their series, so each stage of the work is done once.
        self._logged: dict[str, Response] = {}
        self._mended: dict[tuple[object, ...], dict[str, Response]] = {}
        self._sound: dict[int, dict[str, Response]] = {}

    def has(self, name: str) -> bool:
        return bool(meant_by(name, self._arrays))

    def values(self, name: str) -> Floats:
        """(samples, columns), whatever its clock is like. Raises Flaw, as do the others."""
        if name in self._numbers:
            return np.full((1, 1), float(self._numbers[name]))
        columns = [self._arrays[each] for each in self._names(name)]
        if len({len(each) for each in columns}) > 1:
            raise Flaw(f"the columns of {name!r} differ in length")
        if not all(each.size for each in columns):
            raise Flaw(f"the series {name!r} is empty")
        table = np.column_stack(columns)
        series, column = column_in(name)
        if column is None or called(name, self._arrays):
            return table
        if not -table.shape[1] <= column < table.shape[1]:
            raise Flaw(
                f"there is no column {name!r}: {series!r} has the shape {table.shape}, with a row"
                " for each sample and columns that count from 0"
            )
        return table[:, [column]]

    def timed(self, name: str) -> Response:
        """As it was logged, on a clock that it must have."""
        if self._clock(name, len(self.values(name))) is None:
            raise Flaw(f"the series {name!r} has no clock; return one named 'time', in seconds")
        return self._response(name)

    def read(self, measure: Measure) -> dict[str, Response]:
        """The measure's series and target, on clocks that count from the experiment's start, with
        no stale first samples and no wraps."""
        series = self._response(measure.series)
        found = {measure.series: series}
        if isinstance(measure.target, str):
            found[measure.target] = self._target(measure.target, series)
        lead = leading([each for each in self._measures if each.series == measure.series])
        try:
            if isinstance(lead.target, str) and lead.target not in found:
                found[lead.target] = self._target(lead.target, series)
        except Flaw:
            lead = measure
        key = id(lead), measure.kind in EXTREMES, *measure.reads
        if key not in self._mended:
            found, origin = mended(measure, lead, found), self._origin(measure.series)
            self._mended[key] = {
                name: Response(found[name].clock - origin, found[name].values)
                for name in measure.reads
            }
        return self._mended[key]

    def read_sound(self, measure: Measure) -> dict[str, Response]:
        if id(measure) not in self._sound:
            responses = self.read(measure)
            check_series(measure, responses[measure.series])
            if isinstance(measure.target, str):
                check_target(measure, responses[measure.series], responses[measure.target])
            self._sound[id(measure)] = responses
        return self._sound[id(measure)]

    def for_models(self) -> dict[str, Response]:
        """Small copies of the sound responses, over the time that is measured."""
        sound = []
        for measure in self._measures:
            with suppress(Flaw):
                sound.append((measure, self.read_sound(measure)))
        return small_copies(sound)

    def _names(self, name: str) -> list[str]:
        names = meant_by(name, self._arrays)
        if not names:
            known = [each for each in self._arrays if not is_clock(each, self._arrays)]
            there = f"there are {', '.join(known[:40])}" if known else "there are none"
            raise Flaw(f"there is no series {name!r} ({there})")
        if len(names) > 1 and not columns_of(column_in(name)[0], self._arrays):
            raise Flaw(f"the series {name!r} could be {' or '.join(names)}; write the whole name")
        return names

    def _clock(self, name: str, samples: int) -> Floats | None:
        first, *others = (clocks_of(each, self._arrays) for each in self._names(name))
        if not first:
            return None
        fitting = [each for each in first if self._arrays[each].size == samples]
        if not fitting:
            raise Flaw(
                f"the series {name!r} has {samples:,} samples, and its clock {first[0]!r} has"
                f" {self._arrays[first[0]].size:,}. Either is cut short, or the series needs a"
                f" clock of its own, named '{name}.time'"
            )
        clock = self._arrays[fitting[0]].ravel()
        check_clock(name, clock)
        for own in (each for each in others if each != first):
            if not own or not np.array_equal(self._arrays[own[0]].ravel(), clock):
                raise Flaw(f"the columns of {name!r} have different clocks; measure each alone")
        return clock

    def _response(self, name: str, default_clock: Floats | None = None) -> Response:
        if name in self._logged:
            return self._logged[name]
        values = self.values(name)
        samples, columns = values.shape
        for each in self._names(name):
            if samples <= 2 and each in self._dropped:
                raise Flaw(
                    f"the series {name!r} was too large to keep; it may hold {MOST_SENT:,} numbers"
                )
        if columns > max(samples, MOST_COLUMNS):
            raise Flaw(f"the series {name!r} has the shape {values.shape}; put samples in rows")
        clock = self._clock(name, samples)
        if clock is not None:
            return self._logged.setdefault(name, Response(clock, values))
        clock = np.arange(float(samples)) if default_clock is None else default_clock
        if len(clock) != samples:
            raise Flaw(
                f"the target {name!r} has {samples:,} samples and no clock, and its series has"
                f" {len(clock):,}"
            )
        return Response(clock, values)

    def _target(self, name: str, series: Response) -> Response:
        if name in self._numbers:
            return Response(series.clock[[0, -1]], self.values(name).repeat(2, axis=0))
        return self._response(name, series.clock)

    def _origin(self, name: str) -> float:
        """When the first of the series began that are tied to this one by their targets."""
        tied = {name}
        while more := {n for pair in self._pairs if tied & pair for n in pair} - tied:
            tied |= more
        origins = []
        for each in tied & {measure.series for measure in self._measures}:
            with suppress(Flaw):
                origins.append(start_of(self._response(each).clock))
        return min(origins)


def _number(name: str, outputs: Mapping[str, Any]) -> float | None:
    """The output, or as in `goal[0]` one of a short list with a number for each joint."""
    whole, at = column_in(name)
    if name in outputs or at is None:
        return only_number(outputs.get(name))
    with suppress(TypeError, LookupError):
        return only_number(outputs[whole][at]) if len(outputs[whole]) <= MOST_COLUMNS else None
    return None


def start_of(clock: Floats) -> float:
    """A clock that passes through 0 keeps it. Any other counts from its first sample."""
    first, last = float(clock[0]), float(clock[-1])
    step = (last - first) / max(len(clock) - 1, 1)
    return 0.0 if first <= _NEAR_ZERO * step and last > 0 else first
