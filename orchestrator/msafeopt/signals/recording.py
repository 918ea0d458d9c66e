"""The arrays of one trial, as the responses that a study's measures read."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.study.measures import Measure
from msafeopt.signals.flaws import Flaw, check_clock, check_series, check_target
from msafeopt.signals.response import Response
from msafeopt_workers.clocks import clocks_of, columns_of, is_clock, meant_by
from msafeopt_workers.outputs import only_number
from msafeopt_workers.series import MOST_COLUMNS, MOST_SENT

KEPT_SAMPLES, FEWEST_KEPT = 2_000, 250
"""In the copy that models learn from. Several columns share the first, down to the second."""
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
        numbers = {name: only_number(outputs.get(name)) for name in targets - measures.keys()}
        self._numbers = {name: number for name, number in numbers.items() if number is not None}
        self._pairs = [set(each.reads) for each in self._measures if each.target in targets]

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
        return np.column_stack(columns)

    def read(self, measure: Measure) -> dict[str, Response]:
        """The measure's series and target, on clocks that count from the experiment's start."""
        series = self._response(measure.series)
        found = {measure.series: series}
        if isinstance(measure.target, str):
            found[measure.target] = self._target(measure.target, series)
        origin = self._origin(measure.series)
        return {name: Response(each.clock - origin, each.values) for name, each in found.items()}

    def read_sound(self, measure: Measure) -> dict[str, Response]:
        responses = self.read(measure)
        check_series(measure, responses[measure.series])
        if isinstance(measure.target, str):
            check_target(measure, responses[measure.series], responses[measure.target])
        return responses

    def for_models(self) -> dict[str, Response]:
        """Small copies of the sound responses, over the time that is measured."""
        found: dict[str, Response] = {}
        sound = []
        for measure in self._measures:
            with suppress(Flaw):
                found = self.read_sound(measure) | found
                sound.append(measure)
        for name, response in found.items():
            afters = [each.after for each in sound if name in each.reads]
            befores = [each.before for each in sound if name in each.reads]
            after = None if None in afters else min(t for t in afters if t is not None)
            before = None if None in befores else max(t for t in befores if t is not None)
            found[name] = _small_copy(response.around(after, before))
        return found

    def _names(self, name: str) -> list[str]:
        names = meant_by(name, self._arrays)
        if not names:
            known = [each for each in self._arrays if not is_clock(each, self._arrays)]
            there = f"there are {', '.join(known[:40])}" if known else "there are none"
            raise Flaw(f"there is no series {name!r} ({there})")
        if len(names) > 1 and not columns_of(name, self._arrays):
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
        if clock is None:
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


def start_of(clock: Floats) -> float:
    """A clock that passes through 0 keeps it. Any other counts from its first sample."""
    first, last = float(clock[0]), float(clock[-1])
    step = (last - first) / max(len(clock) - 1, 1)
    return 0.0 if first <= _NEAR_ZERO * step and last > 0 else first


def _small_copy(response: Response) -> Response:
    """Evenly picked samples, which keep its noise and its integrals, and each column's extremes."""
    finite = np.isfinite(response.values).all(axis=1)
    clock, values = response.clock[finite], response.values.compress(finite, axis=0)
    most = max(KEPT_SAMPLES // values.shape[1], FEWEST_KEPT)
    if len(clock) > most:
        kept = np.zeros(len(clock), dtype=bool)
        kept[np.linspace(0, len(clock) - 1, most).round().astype(np.intp)] = True
        kept[values.argmin(axis=0)] = kept[values.argmax(axis=0)] = True
        clock, values = clock[kept], values.compress(kept, axis=0)
    clock.flags.writeable = values.flags.writeable = False
    return Response(clock, values)
