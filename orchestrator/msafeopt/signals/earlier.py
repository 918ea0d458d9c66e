"""What is remembered of each sound response, for later ones to be held against."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from msafeopt.signals.cache import cached
from msafeopt.signals.flaws import shortfall
from msafeopt.signals.holds import Column, columns_in
from msafeopt.signals.lining_up import Mark, mark_of
from msafeopt.signals.response import Response
from msafeopt.study.keys import Keys
from msafeopt.trial import Trial, Value

RECENT = 15
"""Trials. So many show what a response is usually like."""
_LEAST_NOISE = 1e-4
"""Of a swing."""
_UNPROVEN = 3
"""So many responses come before the usual length is known. They are judged again until there are
as many more."""
Ends = Mapping[str, Sequence[float]]
"""By series: when the earlier responses ended."""


class Habit(NamedTuple):
    """Of one column."""

    low: float
    high: float
    idle: float
    """The most that another column moved while this one held still, as a share of its swing."""
    still: float
    """The share of the samples in its longest hold, or 1 if it shows no motion at all."""
    quiet: bool
    """It has too little noise to keep it from reading the same."""
    stops_dead: bool
    jumps_on: bool
    jumps_off: bool
    """Whether it has entered a hold in mid-move, entered one by a jump, and left one by a jump."""


@dataclass(frozen=True)
class Outline:
    id: int
    setting: Mapping[str, Value]
    """The trial's parameters and contexts."""
    ends: dict[str, float]
    mark: Mark | None
    digests: set[tuple[str, bytes]]
    firsts: dict[tuple[str, int], float]
    """By series and column. These two are only of what a sensor has read."""
    readings: dict[str, Response]
    """Those series, until the `habits` have been worked out."""
    scenario: str | None = None
    excited: bool = False

    @cached_property
    @np.errstate(all="ignore")
    def habits(self) -> dict[tuple[str, int], Habit]:
        """By series and column. Worked out when first asked for, since most never are."""
        columns = columns_in(self.readings)
        self.readings.clear()
        return {each.key: _habit(each, columns) for each in columns}


@np.errstate(all="ignore")
def outline_of(
    study: Keys, trial: Trial, responses: Mapping[str, Response], *, sensed: bool
) -> Outline:
    readings = sensed_among(study, responses) if sensed else {}
    mark = cached(f"{trial.id}.mark", mark_of, study, responses)
    return Outline(
        trial.id,
        trial.params | trial.context,
        {name: float(each.clock[-1] + each.delay) for name, each in responses.items()},
        mark and Mark(*mark),
        digests_of(readings),
        {each.key: float(each.values[0]) for each in columns_in(readings)},
        readings,
        trial.scenario,
        trial.excited,
    )


@dataclass(frozen=True)
class Earlier:
    """All that a response is held against, beside the study."""

    ends: Ends = field(default_factory=dict)
    outlines: Sequence[Outline] = ()
    setting: Mapping[str, Value] = field(default_factory=dict)
    """That of the response itself."""
    sensed: bool = True
    """False for a simulator, which has no sensor that could fail."""
    plain: Mapping[str, Any] = field(default_factory=dict)
    """For a twin: the outputs of its plain trial, if that has completed."""
    baseline: Mapping[str, Response] = field(default_factory=dict)
    """And what the loops' series were there."""

    @classmethod
    def of(
        cls,
        outlines: Sequence[Outline],
        setting: Mapping[str, Value],
        *,
        sensed: bool = True,
        excited: bool = True,
    ) -> "Earlier":
        """An `excited` trial moves more than a plain one, and so is no standard for one."""
        outlines = outlines if excited else [each for each in outlines if not each.excited]
        ends = defaultdict(list)
        for outline in outlines[-RECENT:]:
            for name, end in outline.ends.items():
                ends[name].append(end)
        return cls(dict(ends), outlines, setting, sensed)

    def habit(self, column: Column) -> Habit | None:
        """The range of the recent trials, and the most of all else. Of several trials one is left
        out, so that a fault which was missed once does not become a habit."""
        habits = habits_in(self.outlines[-RECENT:], column)
        if not habits:
            return None
        lows, highs, *others = zip(*habits, strict=True)
        rank = -2 if len(habits) > _UNPROVEN else -1
        return Habit(min(lows), max(highs), *(sorted(each)[rank] for each in others))

    def beginnings(self, mark: Mark | None) -> tuple[float, float]:
        """When a response with this mark began, and when they usually do. 0 if it is not known."""
        marks = [each.mark for each in self.outlines[-RECENT:]]
        times = [each.time for each in marks if each and mark and each.series == mark.series]
        return (mark.time, median(times)) if mark and times else (0.0, 0.0)


def habits_in(outlines: Iterable[Outline], column: Column) -> list[Habit]:
    key = column.key
    return [each.habits[key] for each in outlines if key in each.habits]


def short_after_all(study: Keys, in_order: Iterable[Outline]) -> dict[int, dict[str, str]]:
    """By trial and measure: why one of the first responses now proves to have been cut short."""
    found: dict[int, dict[str, str]] = defaultdict(dict)
    outlines = list(islice(in_order, 2 * _UNPROVEN + 1))
    for outline in outlines[:_UNPROVEN] if len(outlines) <= 2 * _UNPROVEN else ():
        others = Earlier.of([each for each in outlines if each is not outline], {})
        for name, measure in study.needed_measures.items():
            ends = sorted(others.ends.get(measure.series, ()))
            if ends and measure.series in outline.ends:
                # Of two in the middle the shorter counts: one long log does not fail two others.
                ends = ends if len(ends) % 2 else ends[:-1]
                end, beginnings = outline.ends[measure.series], others.beginnings(outline.mark)
                if why := shortfall(measure, end, ends, beginnings):
                    found[outline.id][name] = why
    return found


def distance(one: Mapping[str, Value], other: Mapping[str, Value]) -> float:
    """Between two settings, by the ratios of their values: at most 1 for each."""
    total = 0.0
    for mine, theirs in ((value, other.get(name, value)) for name, value in one.items()):
        if mine != theirs:
            words = isinstance(mine, str) or isinstance(theirs, str)
            total += 1 if words else ratio_apart(float(mine), float(theirs))
    return total


def ratio_apart(one: float, other: float) -> float:
    return abs(one - other) / (abs(one) + abs(other))


def sensed_among(study: Keys, responses: Mapping[str, Response]) -> dict[str, Response]:
    """Those that are measured. What is only a target is a command."""
    measured = {each.series for each in study.measures.values()}
    return {name: each for name, each in responses.items() if name in measured}


def digests_of(responses: Mapping[str, Response]) -> set[tuple[str, bytes]]:
    """Each series' name, with the digest of its values."""
    return {(n, hashlib.sha256(each.values.tobytes()).digest()) for n, each in responses.items()}


def idle_during(column: Column, span: tuple[float, float], columns: Sequence[Column]) -> float:
    return max((other.motion(*span) for other in columns if other is not column), default=0.0)


def _habit(column: Column, columns: Sequence[Column]) -> Habit:
    holds = column.holds
    longest = max((hold.length for hold in holds), default=0)
    return Habit(
        column.low,
        column.high,
        max((idle_during(column, column.span(hold), columns) for hold in holds), default=0.0),
        longest / len(column.values) if column.moves else 1.0,
        bool(holds) or column.noise < max(column.count, _LEAST_NOISE * column.swing),
        any(hold.entry in ("abruptly", "jump") for hold in holds),
        any(hold.entry == "jump" for hold in holds),
        any(hold.exit == "jump" for hold in holds),
    )
