"""Series that look whole, and are not what the machine did in this trial."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.signals.earlier import Earlier, Habit, digest_of, idle_during, sensed_among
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
_FEWEST_TURNS, _TURNS = 12, 0.15
"""Noise turns round at least so often, and at this share of its changes."""


class Fault(NamedTuple):
    series: str
    start: float
    end: float
    message: str

    def spoils(self, measure: Measure) -> bool:
        early = measure.after is not None and self.end <= measure.after
        late = measure.before is not None and self.start >= measure.before
        return measure.series == self.series and not early and not late


def faults_in(study: Keys, responses: Mapping[str, Response], earlier: Earlier) -> list[Fault]:
    if study.safety.simulator or not earlier.sensed:
        return []
    sensed = sensed_among(study, responses)
    columns, faults = columns_in(sensed), list(_seen_before(study, sensed, earlier))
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
    if is_set(hold.level, earlier.setting) or _stops_with_the_machine(column, hold, others):
        return None
    start, end = column.span(hold)
    reads = f"it reads exactly {hold.level:g} from {start:.4g} to {end:.4g}"
    limited = {each.series for each in needed_for(study.constraints, study.measures).values()}
    checked = column.name in limited and hold.entry not in ("start", "jump") and hold.level
    if checked and (found := disagreement(column, hold, others)):
        shown = f"{reads}, while the slope of {found.other.name!r} shows about {found.rate:.3g}"
        if hold.exit in ("never", "jump") and not column.is_round(hold.level):
            return f"is frozen: {shown}"
        if column.is_extreme(hold.level) and found.rate / hold.level > 1:
            return f"is clipped at the end of its sensor's range: {shown}"
    if not _is_frozen(study, column, hold, others, earlier):
        return None
    mover = max(others, key=lambda each: each.motion(start, end), default=column)
    witness = f", while {mover.name!r} moves" if mover.motion(start, end) > _MOVED else ""
    return f"is frozen: {reads}{witness}. Check its sensor and its logging"


def _is_frozen(
    study: Keys, column: Column, hold: Hold, others: Sequence[Column], earlier: Earlier
) -> bool:
    """A sensor that freezes does not slow down first, and has missed something when it wakes."""
    idle, habit = idle_during(column, column.span(hold), others), earlier.habit(column)
    long = hold.length > max(_READINGS * column.period, _TOGETHER * len(column.values))
    if long and habit and not habit.quiet and _is_within(column, hold, habit):
        # Its noise has gone. Only a reading of 0 may be tidied so, and only at rest.
        return bool(hold.level) or idle > _MOVED or hold.entry in ("start", "jump")
    if "gently" in (hold.entry, hold.exit):
        return False
    if hold.entry != "start" and not (column.is_extreme(hold.level) or column.is_round(hold.level)):
        # No drive saturates there.
        return hold.entry == "noisily" or idle > _MOVED or _all_stop(column, hold, others)
    if habit is None:
        return idle > _MOVED_FAR and _drops_out(column, hold)
    unusual = idle > max(_MOVED_FAR, _UNUSUAL * habit.idle)
    unusual = unusual or (idle < _MOVED_FAR and _never_so_still(study, column, hold, habit))
    return unusual and _is_no_limit(column, hold, habit) and not _switched_off(hold, earlier)


def _stops_with_the_machine(column: Column, hold: Hold, others: Sequence[Column]) -> bool:
    """A command stops at once when the angle that it follows sticks, or reaches its last count."""
    span, near = column.span(hold), _TOGETHER * (column.clock[-1] - column.clock[0])
    return hold.entry != "start" and any(
        theirs.entry == "gently" and np.abs(np.subtract(other.span(theirs), span)).max() < near
        for other in others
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


def _never_so_still(study: Keys, column: Column, hold: Hold, habit: Habit) -> bool:
    """Where nothing else shows a motion. Under a low cap, the machine may well not move at all."""
    if hold.entry == "start":
        return habit.still < 0.5 and not column.swing and not study.capped
    return hold.length / len(column.values) > _UNUSUAL * habit.still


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


def _seen_before(study: Keys, sensed: Mapping[str, Response], earlier: Earlier) -> Iterator[Fault]:
    """Noise is never the same twice. A simulator's may be, at one setting or in an axis that the
    changed gains do not reach, and without noise it may be at any setting."""
    digests, setting = {name: digest_of(each) for name, each in sensed.items()}, earlier.setting
    for other in earlier.outlines:
        same = {n: sensed[n] for n, digest in digests.items() if other.digests.get(n) == digest}
        if not same:
            continue
        changed = [setting.get(name) != other.setting.get(name) for name in study.parameters]
        whole = len(same) == len(sensed)
        for column in columns_in(same) if (any if whole else all)(changed) else ():
            steps = np.diff(column.clock)
            one_clock = math.isclose(column.clock[-1], other.ends[column.name], rel_tol=1e-9)
            noisy = _is_random(column.values, 1e-5 * column.swing) and (whole or column.moves)
            if noisy or (whole and one_clock and _is_random(steps, 1e-3 * steps.mean())):
                message = (
                    f"the series {column.name!r} is the same recording as in trial {other.id},"
                    " noise and all, though the parameters differ"
                )
                yield Fault(column.name, -math.inf, math.inf, message)
                return


def _is_random(values: Floats, least: float) -> bool:
    """Changes under the `least` are rounding."""
    changes = np.diff(values)
    changes = changes[np.abs(changes) > least]
    turns = (changes[1:] * changes[:-1] < 0).sum()
    return bool(turns >= max(_FEWEST_TURNS, _TURNS * len(changes)))
