"""Why a response cannot be taken at its word. Part of what happened is missing from each."""

from collections.abc import Sequence
from statistics import median

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.signals.response import Response
from msafeopt.study.measures import Measure

GAP_SHARE, GAP_RATIO, GAP_NEIGHBOURS = 0.02, 5, 20
"""A gap is a share of the time measured, and several times the longer steps on either side."""
END_SHARE, END_STEPS = 0.02, 1.5
"""How far a response may fall short of an end that was asked for: the larger of the two."""
SHORT, SHORT_AMONG_EQUALS = 2 / 3, 0.9
"""Of the usual length. The second holds once three responses have all been equally long."""
SHORT_AFTER_A_STEP = 0.5
"""Of the time that usually follows the step."""
FEWEST_IN_A_PATH = 8
"""A target of fewer samples is a list of commands, and its last one holds."""


class Flaw(ValueError):
    """The message says what is wrong with which series."""


def check_clock(name: str, clock: Floats) -> None:
    if not np.isfinite(clock).all():
        raise Flaw(f"the clock of {name!r} holds NaN or infinity")
    if (back := np.diff(clock) < 0).any():
        raise Flaw(f"the clock of {name!r} goes back, after sample {back.argmax()}")


def check_series(measure: Measure, response: Response) -> None:
    """It must cover the measure's stretch of time, with numbers, and without a gap."""
    name, clock = measure.series, response.clock
    if response.duration <= 0:
        raise Flaw(f"the series {name!r} is cut short: all of it is at one instant")
    start = min(clock[0], 0.0) if measure.after is None else measure.after
    end = clock[-1] if measure.before is None else measure.before
    slack = _slack(response, end - start)
    misses_start = not clock[0] - slack <= start < clock[-1]
    if misses_start or not clock[0] < end <= clock[-1] + slack:
        raise Flaw(
            f"the series {name!r} is cut short: it runs from {clock[0]:g} to {clock[-1]:g},"
            f" and is needed at {start if misses_start else end:g}"
        )
    _check_numbers(name, response.around(measure.after, measure.before))
    steps, inside = np.diff(clock), np.diff(np.clip(clock, start, end))
    for at in np.flatnonzero(inside > GAP_SHARE * (end - start)):
        others = [*steps[max(at - GAP_NEIGHBOURS, 0) : at], *steps[at + 1 :][:GAP_NEIGHBOURS]]
        if others and steps[at] > GAP_RATIO * np.quantile(others, 0.93, method="lower"):
            raise Flaw(f"the series {name!r} has a gap, from {clock[at]:g} to {clock[at + 1]:g}")


def check_target(measure: Measure, response: Response, target: Response) -> None:
    """It is held beyond its ends, which is right only if it had come to rest."""
    name, part = str(measure.target), response.around(measure.after, measure.before)
    _check_numbers(name, target.around(part.clock[0], part.clock[-1]))
    columns, expected = target.values.shape[1], response.values.shape[1]
    if columns not in (1, expected):
        raise Flaw(f"the target {name!r} has {columns} columns, and its series has {expected}")
    if (target.values == target.values[0]).all():
        return
    slack = _slack(target, part.duration)
    path = len(target.clock) >= FEWEST_IN_A_PATH
    late = target.clock[0] - part.clock[0] > slack and (target.values[0] != target.values[1]).any()
    early = part.clock[-1] - target.clock[-1] > slack
    early = early and (target.values[-1] != target.values[-2]).any()
    apart = target.clock[0] > response.clock[-1] or target.clock[-1] < response.clock[0]
    if apart or (path and (late or early)):
        raise Flaw(
            f"the target {name!r} runs from {target.clock[0]:g} to {target.clock[-1]:g}, which does"
            f" not cover {measure.series!r}, from {part.clock[0]:g} to {part.clock[-1]:g}"
        )


def check_length(
    measure: Measure,
    response: Response,
    other_ends: Sequence[float],
    beginnings: tuple[float, float],
) -> None:
    """An experiment that stopped early has a small integral, and misses what came later."""
    name = measure.series
    if measure.shortest is not None:
        if response.duration < measure.shortest - _slack(response, 0):
            raise Flaw(
                f"the series {name!r} is cut short: it lasts {response.duration:g}, and"
                f" `shortest` is {measure.shortest:g}"
            )
    elif why := shortfall(measure, float(response.clock[-1]), other_ends, beginnings):
        raise Flaw(why)


def shortfall(
    measure: Measure, end: float, other_ends: Sequence[float], beginnings: tuple[float, float]
) -> str | None:
    """Why it is cut short beside the others. `beginnings` are its step's, and the usual one."""
    if not other_ends or measure.before is not None or measure.shortest is not None:
        return None
    usual, (began, usually) = median(other_ends), beginnings
    equal = len(other_ends) >= 3 and max(other_ends) - min(other_ends) <= END_SHARE * usual
    # A log may have a fixed length, or go on for a fixed time after its step.
    if max(end, end - began + usually) < usual * (SHORT_AMONG_EQUALS if equal else SHORT):
        fact = f"it ends at {end:g}, and others at about {usual:g}"
    elif end - began < SHORT_AFTER_A_STEP * (usual - usually):
        fact = f"it ends {end - began:g} after its step, and others about {usual - usually:g}"
    else:
        return None
    return (
        f"the series {measure.series!r} is cut short: {fact}. If that is meant, give its measures"
        " `shortest`"
    )


def _check_numbers(name: str, part: Response) -> None:
    if (bad := ~np.isfinite(part.values).all(axis=1)).any():
        what = "NaN" if np.isnan(part.values[bad.argmax()]).any() else "infinity"
        when = round(part.clock[bad.argmax()], 9)  # Or a shifted clock's 0 reads as -1.8e-15.
        raise Flaw(f"the series {name!r} holds {what}, first at {when:zg}")


def _slack(response: Response, span: float) -> float:
    step = response.duration / max(len(response.clock) - 1, 1)
    return max(END_SHARE * span, END_STEPS * step)
