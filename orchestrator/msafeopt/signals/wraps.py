"""An angle or a count that wraps, as the continuous motion that it stands for.

A wrap is a jump by a whole turn: once that is taken off, what is left of it is no larger than the
changes around it. A drive that flips between its two limits fails that test.
"""

import numpy as np

from msafeopt.arrays import Floats, Mask
from msafeopt.signals.noise import readings_in
from msafeopt.signals.response import Response

_ANGLES = (360.0, 2 * np.pi)
_NEIGHBOURS, _SMOOTH = 8, 2.0
"""What is left of a wrap may be twice the largest of so many changes on either side."""
_FAR = 5
"""A series that really moves covers so many of its greatest change."""
_EXACT, _FROM_REST = 1e-4, 0.02
"""Of a turn: what is only rounding, and what may be left of a wrap that comes from rest."""


def turn_of(samples: Floats, *, has_goal: bool) -> float | None:
    """The turn at which one column wraps, if it does: that of an angle, or any if it `has_goal`."""
    changes, swing = np.diff(samples), np.ptp(samples)
    if not (np.abs(changes) > swing / 2).any() or not np.isfinite(swing):
        return None
    if not has_goal and swing < min(_ANGLES) / 2:
        return None  # Too small for an angle's wrap, however much of it is left over.
    changes = np.diff(samples[readings_in(samples)])
    wraps = np.abs(changes) > swing / 2
    others = np.where(wraps, 0.0, changes)
    if not others.any():
        return None
    least = np.abs(others[others != 0]).min()
    rows = np.flatnonzero(wraps)[:, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)
    around = others[np.clip(rows, 0, len(others) - 1)]
    sides = np.abs(around[:, :_NEIGHBOURS]).max(axis=1), np.abs(around[:, _NEIGHBOURS:]).max(axis=1)
    both, either = (_SMOOTH * np.maximum(each(sides, axis=0), least) for each in (np.min, np.max))
    greatest = np.abs(others).max()
    for turn in [*_ANGLES, *(_other_turns(changes, wraps, around) if has_goal else ())]:
        angle, left = turn in _ANGLES, np.abs(np.abs(changes[wraps]) - turn)
        # A jump from rest could be of any size: a command's kick, or a quick loop's whole step.
        from_rest = np.minimum(either, _FROM_REST * turn) if has_goal else _EXACT * turn
        fits = (left <= np.maximum(both, from_rest)).mean() > 0.75
        if not fits or greatest > turn / (4 if angle else 8) or swing > turn + _FAR * greatest:
            continue
        # An angle may also flicker across its wrap at rest, but then never leaves its range.
        lows = samples.min() - np.array([0, -turn / 2]) + _EXACT * turn
        in_range = angle and ((lows >= 0) & (lows + swing <= turn * (1 + 2 * _EXACT))).any()
        if in_range or np.ptp(np.unwrap(samples, period=turn)) > _FAR * greatest:
            return turn
    return None


def _other_turns(changes: Floats, wraps: Mask, around: Floats) -> list[float]:
    """An encoder's likely counts, if the series runs into one end and comes on from the other."""
    onwards = -np.sign(changes[wraps, None]) * around
    into, out_of = onwards[:, :_NEIGHBOURS].mean(axis=1), onwards[:, -_NEIGHBOURS:].mean(axis=1)
    if not ((into > 0) & (out_of > 0)).any():
        return []
    turn = float(np.median(np.abs(changes[wraps]) + (into + out_of) / 2))
    rounded = [2.0 ** round(np.log2(turn)), float(f"{turn:.2g}")]
    return [*sorted(rounded, key=lambda each: abs(each - turn)), turn]


def unwrapped(series: Response, target: Response | None, *, has_goal: bool) -> list[Response]:
    """The series and its target, without wraps and in the same turn.

    With no target, the series lies in the turn where most of its samples were logged.
    """
    columns = series.values.T.copy()  # NumPy is far quicker along a row.
    jumps = np.abs(np.diff(columns)).max(axis=1, initial=0) > np.ptp(columns, axis=1) / 2
    turns = [
        turn_of(column, has_goal=has_goal) if jumps[at] else None
        for at, column in enumerate(columns)
    ]
    if not any(turns):
        return [series] if target is None else [series, target]
    values = series.values.copy()
    aims = None if target is None else np.tile(target.values, len(turns))[:, : len(turns)]
    for at, turn in enumerate(turns):
        if turn is None:
            continue
        logged, whole = series.values[:, at], np.unwrap(series.values[:, at], period=turn)
        if target is None or aims is None:
            values[:, at] = whole + turn * np.round(np.median(logged - whole) / turn)
            continue
        ways = []
        # A setpoint that jumps from 170 to -170 may mean either way round. The series shows which.
        for aim in (aims[:, at].copy(), np.unwrap(aims[:, at], period=turn)):
            error = whole - np.interp(series.clock, target.clock, aim)
            # It begins as logged or within a turn of its target, so that a runaway stays one.
            for shift in turn * np.array([0, np.floor(error[0] / turn), np.ceil(error[0] / turn)]):
                ways.append((np.abs(error - shift).mean(), whole - shift, aim))
        _, values[:, at], aims[:, at] = min(ways, key=lambda way: way[0])
    mended = [Response(series.clock, values)]
    return mended if target is None or aims is None else [*mended, Response(target.clock, aims)]
