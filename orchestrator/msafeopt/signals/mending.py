"""From what was logged to what happened, where that can be known."""

from collections.abc import Mapping, Sequence

import numpy as np

from msafeopt.signals.response import Response
from msafeopt.signals.stale import without_stale_start
from msafeopt.signals.wraps import unwrapped
from msafeopt.study.measures import EXTREMES, OF_A_STEP, Measure


def leading(measures: Sequence[Measure]) -> Measure:
    """Of the measures of one series, that which says best where the series is meant to go."""
    return min(measures, key=vagueness)


def vagueness(measure: Measure) -> tuple[bool, ...]:
    return measure.kind not in OF_A_STEP, not measure.target, measure.kind in EXTREMES


def mended(measure: Measure, lead: Measure, read: Mapping[str, Response]) -> dict[str, Response]:
    """A series and the target of its `lead`, with no stale first samples and no wraps."""
    logged = read[lead.series]
    series, target = logged.filled(), None
    if isinstance(lead.target, str):
        target = read[lead.target].filled()
    elif lead.target or lead.kind not in ("max", "min"):
        target = Response(series.clock[:1], np.full((1, 1), lead.target))
    if target is not None and target.values.shape[1] not in (1, series.values.shape[1]):
        return dict(read)
    steps = lead.kind in OF_A_STEP
    goal = target if steps or lead.target else None
    with np.errstate(all="ignore"):
        # A first sample that is past a limit counts, unless it is plainly no reading.
        only_zero = measure.kind in EXTREMES
        series = without_stale_start(series, goal, steps=steps, only_zero=only_zero)
        if target is not None and isinstance(lead.target, str):
            fresh, first = without_stale_start(target), series.values[0]
            # A setpoint does jump from 0, but then its series is at 0 too.
            if np.abs(first - fresh.values[0]).sum() < np.abs(first - target.values[0]).sum():
                target = fresh
        found = unwrapped(series, target, has_goal=goal is not None)
    return dict(read) | {
        name: _with_holes(each, read[name]) for name, each in zip(lead.reads, found, strict=False)
    }


def _with_holes(filled: Response, logged: Response) -> Response:
    if filled is logged:
        return logged
    return Response(logged.clock, np.where(np.isnan(logged.values), np.nan, filled.values))
