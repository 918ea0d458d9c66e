"""What the user must hear of a sound response, since only they can tell whether it does harm."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from msafeopt.signals import kinds
from msafeopt.signals.earlier import (
    Earlier,
    Outline,
    distance,
    habits_in,
    idle_during,
    ratio_apart,
    sensed_among,
)
from msafeopt.signals.holds import Column, columns_in
from msafeopt.signals.mending import leading, vagueness
from msafeopt.signals.response import Response
from msafeopt.signals.sensors import is_set
from msafeopt.study.keys import Keys
from msafeopt.study.measures import EXTREMES, OF_A_STEP, Measure, needed_for
from msafeopt.trial import Trial

Caution = tuple[str, str]
"""What it is about, so that it is said once; and its text."""
_FLAT, _COUNTS = 3, 24
"""A flat top has at least so many readings, in which its sides would cover so many counts.
A third will do where earlier trials ended at the same level."""
_APART, _NOISE = 0.1, 6
"""Two beginnings differ by a share of the swing, and by so many deviations of the noise."""
_BEYOND_GAINS = 2
"""A command's first value may differ by so many times the ratio of its gains."""
_STEP = 0.55
"""Of the swing. What only rings out from where it began ends about half of it away."""


@np.errstate(all="ignore")
def cautions_of(
    study: Keys,
    trial: Trial,
    responses: Mapping[str, Response],
    earlier: Earlier,
    held: Mapping[int, Mapping[str, Response]],
) -> dict[str, str]:
    """By subject. `held` are the responses of earlier trials, by id."""
    found = dict(_flat_tops(study, responses, earlier)) if trial.safe else {}
    alike = (each for each in earlier.outlines if trial.context.items() <= each.setting.items())
    first = next((each for each in alike if each.id in held), None)
    if first and (others := list(_beginnings(study, held[first.id], responses, first, earlier))):
        lead, one, other = min(others, key=lambda each: vagueness(each[0]))
        found["beginning"] = (
            f"The series {lead.series!r} begins at {one:.4g} in trial {first.id}, and at"
            f" {other:.4g} in trial {trial.id}, so the rig does not start each trial in the same"
            " state. What is safe from one, as from warm, may not be safe from the other, as from"
            " cold. Bring the rig to the same state before each trial, or make that state one of"
            " the study's `contexts`."
        )
    return found


def _flat_tops(
    study: Keys, responses: Mapping[str, Response], earlier: Earlier
) -> Iterator[Caution]:
    """Where a limit is kept by a series that is cut off flat."""
    columns = columns_in(sensed_among(study, responses))
    for name, measure in needed_for(study.constraints, study.measures).items():
        if measure.kind not in (*EXTREMES, "overshoot"):
            continue
        own = (each for each in columns if each.name == measure.series)
        for column, level in ((each, level) for each in own for level in (each.low, each.high)):
            flat = _is_flat(column, level, columns, earlier)
            flat = flat and not _may_be_a_cap(study, column, level, earlier)
            if flat and _rests_on(measure, responses, column, level):
                text = (
                    f"The series {measure.series!r} is clipped flat at {level:g}. If a drive"
                    " saturates there, all is well. If its sensor's range ends there,"
                    f" {name} reads too little and a violation cannot be seen: stop, and widen the"
                    " range or put the limit inside it."
                )
                yield f"flat {measure.series}", text


def _rests_on(
    measure: Measure, responses: Mapping[str, Response], column: Column, level: float
) -> bool:
    """Whether the measure would be more extreme if the series had gone a little past this level."""
    series = responses[measure.series]
    beyond = series.values.copy()
    beyond[column.values == level, column.index] += (level - column.values.mean()) / 100
    further = {**responses, measure.series: Response(series.clock, beyond, series.delay)}
    change = float(kinds.measure(measure, further) - kinds.measure(measure, responses))
    return change < 0 if measure.kind == "min" else change > 0


def _is_flat(column: Column, level: float, columns: Sequence[Column], earlier: Earlier) -> bool:
    """Whether it runs into the level, and out of it again, too fast to have turned within it."""
    values = column.values
    if not level or (values == level).sum() < _FLAT or not column.moves:
        return False
    habit = earlier.habit(column)
    counts = _COUNTS / 3 if habit and level in (habit.low, habit.high) else _COUNTS
    reach = _FLAT * column.period
    for hold in column.runs(reach, level):
        if hold.entry == "start" and not idle_during(column, column.span(hold), columns) > _APART:
            continue  # It only waits for the experiment to begin.
        sides = values[max(hold.first - reach, 0) : hold.first], values[hold.stop :][:reach]
        pace = min(np.abs(side - level).max() / reach for side in sides if len(side))
        sharp = pace * hold.length > max(counts * column.count, 1e-3 * column.swing)
        if sharp and (hold.entry in ("abruptly", "noisily") or column.is_round(level)):
            return True
    return False


def _may_be_a_cap(study: Keys, column: Column, level: float, earlier: Earlier) -> bool:
    """The safety parameter may set it, until it has been met under another value of that."""
    if is_set(level, earlier.setting):
        return True
    if (cap := study.safety_parameter) is None:
        return False
    others = (each for each in earlier.outlines if each.setting.get(cap) != earlier.setting[cap])
    return not any(level in (habit.low, habit.high) for habit in habits_in(others, column))


def _beginnings(
    study: Keys,
    then: Mapping[str, Response],
    now: Mapping[str, Response],
    first: Outline,
    earlier: Earlier,
) -> Iterator[tuple[Measure, float, float]]:
    """Each series that is the first to begin elsewhere than it did `then`, as a warm one does."""
    settings_apart = distance(first.setting, earlier.setting)
    for one, other in zip(columns_in(then), columns_in(now), strict=False):
        measures = [each for each in study.needed_measures.values() if each.series == one.name]
        if not measures or one.key != other.key:
            continue
        lead = leading(measures)
        if lead.kind not in OF_A_STEP and all(each.after is not None for each in measures):
            continue
        value = other.values[0]
        if not _begins_elsewhere(lead, one, value, settings_apart):
            continue
        steps = lead.kind in OF_A_STEP or _makes_a_step(one) or _makes_a_step(other)
        if not steps or abs(value - one.values[0]) <= _NOISE * other.noise:
            continue
        said = not study.contexts and any(
            _begins_elsewhere(
                lead, one, each.firsts[one.key], distance(first.setting, each.setting)
            )
            for each in earlier.outlines
            if one.key in each.firsts
        )
        if not said:
            yield lead, float(one.values[0]), float(other.values[0])


def _begins_elsewhere(lead: Measure, column: Column, value: float, settings_apart: float) -> bool:
    """A series with no target may be a command, which begins in proportion to its gains."""
    apart = abs(value - column.values[0])
    if apart <= _APART * column.swing or apart <= _NOISE * max(column.noise, column.count):
        return False
    controlled = lead.kind in OF_A_STEP or bool(lead.target)
    return controlled or ratio_apart(value, column.values[0]) > _BEYOND_GAINS * settings_apart


def _makes_a_step(column: Column) -> bool:
    """Whether it goes somewhere and stays, rather than being tossed about where it began."""
    late = np.array_split(column.values, 5)[-1]
    if not len(late) or not column.moves:
        return False
    return bool(np.abs(late - column.values[0]).min() > _STEP * column.swing)
