"""A log may begin with a value that is no reading: a 0, or the last one of the trial before."""

from itertools import pairwise

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.signals.noise import noise_of
from msafeopt.signals.response import Response
from msafeopt.signals.wraps import turn_of

_BRIEF, _BEFORE_A_STEP = 0.02, 0.25
"""The share of the samples that may be stale."""
_JUMP = 3
"""The first reading comes with a jump of so many times any later change."""
_FAR = 4
"""A stale value is far if it lies so many swings of the readings away from them."""
_SLOWLY, _FROM_REST = 0.1, 0.25
"""A quick response goes on after its first change. Readings begin by under a share of their swing,
and from rest by under a share of their greatest change."""
_NOISE, _CLEAR = 6, 10
"""Deviations: of a change that is noise, and of a swing that is not."""


def without_stale_start(
    response: Response, goal: Response | None = None, *, steps: bool = False, only_zero: bool = True
) -> Response:
    """With the first reading in place of any stale samples.

    A series that moves to a `goal` cannot jump first. Any other may, as a command does, so only a 0
    that is far from all of its readings is stale; but not if that jump may be one of its `steps`.
    """
    values = response.values
    most = max(int((_BEFORE_A_STEP if steps else _BRIEF) * len(values)), 1)
    firsts = (values[: most + 1] != values[0]).argmax(axis=0)
    for at in np.flatnonzero(firsts * ((values[0] == 0) | (goal is not None and not only_zero))):
        first, column = firsts[at], values[:, at]
        readings = column[first:]
        jump, *later = (abs(b - a) for a, b in pairwise(column[first - 1 : first + 3].tolist()))
        if not all(jump > _JUMP * change for change in later):
            continue
        if turn := turn_of(readings, has_goal=goal is not None):
            readings = np.unwrap(readings, period=turn)
        clock = response.clock[first:]
        aims = None if goal is None else goal.at(clock)[:, at % goal.values.shape[1]]
        if _is_stale(column[0], Response(clock, readings[:, None]), aims, steps):
            values = values.copy()
            values[:first, at] = column[first]
    return response if values is response.values else Response(response.clock, values)


def _is_stale(value: float, readings: Response, aims: Floats | None, steps: bool) -> bool:
    column = readings.values[:, 0]
    jump, changes, swing = abs(column[0] - value), np.abs(np.diff(column)), np.ptp(column)
    opening = changes[:2].max(initial=0)
    if not steps:
        changes = changes[changes <= swing / 2]  # A setpoint may jump again.
    if len(changes) < 4 or not jump > _JUMP * changes.max():
        return False
    if aims is None and not jump > _FAR * swing:
        return False
    noise = float(noise_of(readings)[0]) if swing else 0.0
    opening -= _NOISE * noise
    far = jump > _FAR * swing and opening <= _SLOWLY * swing
    if aims is None or (far and not value and not steps):
        return bool(far)
    # Where no step is left to make, the jump was the step.
    least = max(_CLEAR * noise, _NOISE * changes[changes > 0].min(initial=np.inf), swing / 4)
    left = min(swing, np.abs(aims - column[0]).max())
    return bool(left > least and (far or opening <= _FROM_REST * changes.max()))
