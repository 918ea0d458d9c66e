"""Series that look whole, and are not what the machine did in this trial."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from msafeopt.signals.duplicates import seen_before
from msafeopt.signals.earlier import Earlier, Habit, habits_in, idle_during, sensed_among
from msafeopt.signals.holds import Column, Hold, columns_in
from msafeopt.signals.rates import disagreement
from msafeopt.signals.response import Response
from msafeopt.study.keys import Keys
from msafeopt.study.measures import Measure, needed_for
from msafeopt.trial import Value

_MOVED, _MOVED_FAR = 0.1, 0.3
"""Of another series' swing, during a hold. The second is needed where the hold may be a limit."""
_UNUSUAL = 4
"""Times as far as in any earlier trial."""
_TOGETHER = 0.05
"""Of the time measured: two series that stop within this stop together."""
_READINGS = 12
"""Noise of a count or more does not give so many equal readings in a row."""


class Fault(NamedTuple):
    series: str
    start: float
    end: float
    message: str

    def spoils(self, measure: Measure) -> bool:
        return measure.series == self.series and measure.overlaps(self.start, self.end)


@np.errstate(all="ignore")
def faults_in(study: Keys, responses: Mapping[str, Response], earlier: Earlier) -> list[Fault]:
    if study.safety.simulator or not earlier.sensed:
        return []
    sensed = sensed_among(study, responses)
    columns, faults = columns_in(sensed), []
    if found := seen_before(study, sensed, earlier):
        name, id = found
        same = (
            f"is the same recording as in trial {id}, noise and all, though the parameters differ"
        )
        faults.append(Fault(name, -math.inf, math.inf, f"the series {name!r} {same}"))
    for column in columns:
        for hold in column.holds:
            if why := _why_not_believed(study, column, hold, columns, earlier):
                several = sensed[column.name].values.shape[1] > 1
                name = f"{column.name}[{column.index}]" if several else column.name
                faults.append(Fault(column.name, *column.span(hold), f"the series {name!r} {why}"))
    return faults


def is_set(level: float, setting: Mapping[str, Value]) -> bool:
    """Whether it is the value of a parameter, as where a cap is reached."""
    numbers = (value for value in setting.values() if not isinstance(value, str) and value)
    return any(math.isclose(abs(level), abs(number), rel_tol=1e-5) for number in numbers)


def _why_not_believed(
    study: Keys, column: Column, hold: Hold, columns: Sequence[Column], earlier: Earlier
) -> str | None:
    others = [each for each in columns if each is not column]
    if is_set(hold.level, earlier.setting) or _is_under_a_cap(study, column, hold, earlier):
        return None
    start, end = column.span(hold)
    reads = f"it reads exactly {hold.level:g} from {start:.4g} to {end:.4g}"
    limited = {each.series for each in needed_for(study.constraints, study.measures).values()}
    checked = column.name in limited and hold.entry not in ("start", "jump") and hold.level
    checked = checked and (hold.exit in ("never", "jump") or column.is_extreme(hold.level))
    found = disagreement(column, hold, others) if checked else None
    if found and not _stops_with_the_machine(column, hold, others, earlier):
        witness, rate = found
        shown = f"{reads}, while the slope of {witness.name!r} shows about {rate:.3g}"
        if hold.exit in ("never", "jump") and not column.is_round(hold.level):
            return f"is frozen: {shown}"
        if column.is_extreme(hold.level) and rate / hold.level > 1:
            return f"is clipped at the end of its sensor's range: {shown}"
    frozen = _is_frozen(study, column, hold, others, earlier)
    if not frozen or _stops_with_the_machine(column, hold, others, earlier):
        return None
    mover = max(others, key=lambda each: each.motion(start, end), default=column)
    meanwhile = f", while {mover.name!r} moves" if mover.motion(start, end) > _MOVED else ""
    return f"is frozen: {reads}{meanwhile}. Check its sensor and its logging"


def _is_frozen(
    study: Keys, column: Column, hold: Hold, others: Sequence[Column], earlier: Earlier
) -> bool:
    """A sensor that freezes does not slow down first, and has missed something when it wakes."""
    habit, gentle = earlier.habit(column), "gently" in (hold.entry, hold.exit)
    if gentle and (habit is None or habit.quiet):
        return False
    idle = idle_during(column, column.span(hold), others)
    long = hold.length > max(_READINGS * column.period, _TOGETHER * len(column.values))
    if long and habit and not habit.quiet and _is_within(column, hold, habit):
        # Its noise has gone. Only a reading of 0 may be tidied so, and only at rest.
        return bool(hold.level) or idle > _MOVED or hold.entry in ("start", "jump")
    if gentle:
        return False
    if hold.entry != "start" and not (column.is_extreme(hold.level) or column.is_round(hold.level)):
        # No drive saturates there.
        return hold.entry == "noisily" or idle > _MOVED or _all_stop(column, hold, others)
    if habit is None:
        return idle > _MOVED_FAR and _drops_out(column, hold)
    unusual = idle > max(_MOVED_FAR, _UNUSUAL * habit.idle)
    unusual = unusual or _never_so_still(study, column, hold, habit, alone=idle < _MOVED_FAR)
    return unusual and _is_no_limit(column, hold, habit) and not _switched_off(hold, earlier)


def _is_under_a_cap(study: Keys, column: Column, hold: Hold, earlier: Earlier) -> bool:
    """The safety parameter moves the level at which a series saturates, if it ever has."""
    if study.safety_parameter is None or not hold.level or not column.is_extreme(hold.level):
        return False
    return any(habit.idle > _MOVED_FAR for habit in habits_in(earlier.outlines, column))


def _stops_with_the_machine(
    column: Column, hold: Hold, others: Sequence[Column], earlier: Earlier
) -> bool:
    """A command stops at once when the angle that it follows sticks, or reaches its last count."""
    span, near = column.span(hold), _TOGETHER * (column.clock[-1] - column.clock[0])
    return hold.entry != "start" and any(
        theirs.entry == "gently" and np.abs(np.subtract(other.span(theirs), span)).max() < near
        for other in others
        if (habit := earlier.habit(other)) is None or habit.quiet
        for theirs in other.holds
    )


def _all_stop(column: Column, hold: Hold, others: Sequence[Column]) -> bool:
    """As when the logger itself hangs."""
    start, end = column.span(hold)
    parts = (each.values[(each.clock > start) & (each.clock < end)] for each in others)
    return all(len(set(part)) <= 2 for part in parts)


def _drops_out(column: Column, hold: Hold) -> bool:
    """A series that begins low and never jumps, unlike a command, falls to 0 at once."""
    if hold.entry != "jump" or hold.level:
        return False
    jumps = (np.abs(column.changes) > abs(column.values[hold.first - 1]) / 3).sum()
    return bool(jumps <= 1 + (hold.exit != "never") and abs(column.values[0]) < column.swing / 2)


def _never_so_still(study: Keys, column: Column, hold: Hold, habit: Habit, *, alone: bool) -> bool:
    """`alone`: no other series shows a motion. Under a low cap, there may well be none."""
    if hold.entry in ("abruptly", "jump") and not habit.stops_dead:
        # A last change of one count does not show how fast it came.
        last = abs(hold.level - column.values[hold.first - 1])
        if last > 1.5 * column.count:
            return True
    if hold.entry != "start":
        return alone and hold.length / len(column.values) > _UNUSUAL * habit.still
    if column.swing or (hold.level and habit.still and hold.level in (habit.low, habit.high)):
        return False
    # One that is mostly still, such as the force of a contact, may be so for a whole trial.
    return habit.still < 1 and not study.capped if alone else habit.still < 0.5


def _is_within(column: Column, hold: Hold, habit: Habit) -> bool:
    """Whether earlier trials went past its level, on both sides."""
    margin = 2 * column.count if len(column.changes) > 1 else 0.0
    return habit.low + margin < hold.level < habit.high - margin


def _is_no_limit(column: Column, hold: Hold, habit: Habit) -> bool:
    """Whether earlier trials rule out that a drive saturates there, or waits for its command."""
    within = _is_within(column, hold, habit)
    if hold.entry == "start":
        return hold.exit == "never" or (hold.exit == "jump" and not habit.jumps_off)
    if hold.entry == "jump":
        return not habit.jumps_on and (within or not hold.level or hold.exit == "never")
    return within if hold.level else hold.entry == "noisily"


def _switched_off(hold: Hold, earlier: Earlier) -> bool:
    """A gain that is 0 for the first time may silence a series."""
    zeros = [name for name, value in earlier.setting.items() if value == 0]
    new = (all(each.setting.get(name) != 0 for each in earlier.outlines) for name in zeros)
    return not hold.level and any(new)
