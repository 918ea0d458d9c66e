"""What the user must hear of a sound response, since only they can tell whether it does harm."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from msafeopt.signals import kinds
from msafeopt.signals.earlier import Earlier, Outline, idle_during, sensed_among
from msafeopt.signals.holds import Column, columns_in
from msafeopt.signals.mending import leading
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
    if first := next((each for each in alike if each.id in held), None):
        for name, one, other in _beginnings(study, held[first.id], responses, first, earlier):
            found[f"beginning of {name}"] = (
                f"The series {name!r} begins at {one:.4g} in trial {first.id}, and at {other:.4g}"
                f" in trial {trial.id}, so the rig does not start each trial in the same state."
                " What is safe from one, as from warm, may not be safe from the other, as from"
                " cold. Bring the rig to the same state before each trial, or make that state one"
                " of the study's `contexts`."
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
    habits = (each.habits.get((column.name, column.index)) for each in others)
    return not any(habit and level in (habit.low, habit.high) for habit in habits)


def _beginnings(
    study: Keys,
    then: Mapping[str, Response],
    now: Mapping[str, Response],
    first: Outline,
    earlier: Earlier,
) -> Iterator[tuple[str, float, float]]:
    """Each series that is the first to begin elsewhere than it did `then`, as a warm heater does.

    A command begins as its gains make it, so it is compared only at the same setting.
    """
    for name in (name for name in first.firsts if name in now):
        measures = [each for each in study.needed_measures.values() if each.series == name]
        if not measures or then[name].values.shape[1] != now[name].values.shape[1]:
            continue
        steps = leading(measures).kind in OF_A_STEP
        controlled = steps or bool(leading(measures).target)
        whole = any(each.after is None for each in measures)
        if not (steps or (whole and (controlled or first.setting == earlier.setting))):
            continue
        for one, other in zip(
            *(columns_in({name: each[name]}) for each in (then, now)), strict=True
        ):
            apart = abs(one.values[0] - other.values[0])
            if not apart > _APART * max(one.swing, other.swing):
                continue
            peers = (
                each.firsts[name][one.index % len(each.firsts[name])]
                for each in earlier.outlines
                if name in each.firsts and (controlled or each.setting == first.setting)
            )
            clear = apart > _NOISE * max(one.noise, other.noise, one.count)
            new = all(abs(peer - one.values[0]) <= _APART * one.swing for peer in peers)
            new = new or bool(study.contexts)
            if clear and (_settles(one) or _settles(other)) and new:
                yield name, float(one.values[0]), float(other.values[0])


def _settles(column: Column) -> bool:
    """Whether it goes somewhere, rather than only wandering about."""
    parts = np.array_split(column.values, 5)[1:]
    return column.moves and min(np.ptp(part) for part in parts if len(part)) < column.swing / 3
