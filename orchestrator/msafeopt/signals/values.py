"""The value of one measure on one logged response, be it sound or flawed."""

import math
from functools import lru_cache

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.signals import kinds
from msafeopt.signals.flaws import Flaw
from msafeopt.signals.noise import denoised, noise_of
from msafeopt.signals.recording import Recording
from msafeopt.signals.response import Response
from msafeopt.signals.steps import steps_in
from msafeopt.study.measures import EXTREMES, OF_A_STEP, Measure

_CLEAR_STEP = 3
"""Deviations of the noise. A smaller step has no size that a share could be taken of."""


def value_of(measure: Measure, responses: dict[str, Response]) -> float:
    """A step is measured with its noise taken out. The other kinds see the raw samples."""
    if measure.kind not in OF_A_STEP:
        return float(kinds.measure(measure, responses))
    smooth, noise = _smoothed(responses[measure.series], measure.after, measure.before)
    given = measure.target
    target = responses[given].at(smooth.clock) if isinstance(given, str) else given
    in_shares = measure.percent or measure.kind != "overshoot"
    clear = np.zeros(len(noise), dtype=bool)
    with np.errstate(all="ignore"):
        for step in steps_in(smooth.clock, smooth.values, target):
            lost = np.abs(step.size[0]) <= _CLEAR_STEP * noise[step.columns]
            clear[step.columns] |= step.counts & ~lost
    if in_shares and not clear.all():
        raise Flaw(
            f"the series {measure.series!r} makes no step for `{measure.kind}` to measure: it"
            " begins at its target, or within noise of it. Check the measure's `target` and `after`"
        )
    return float(kinds.measure(measure, responses | {measure.series: smooth}))


@lru_cache(maxsize=2)
def _smoothed(
    response: Response, after: float | None, before: float | None
) -> tuple[Response, Floats]:
    """The curve, and each column's noise. Overshoot, rise and settling share them."""
    raw = response.between(after, before)
    noise = noise_of(raw)
    return denoised(raw, noise), noise


def salvage(measure: Measure, recording: Recording) -> float:
    """The measure of what is left of a flawed response, or NaN. It can show a violation, and never
    that there was none."""
    try:
        return _of_what_is_there(*_as_far_as_readable(measure, recording))
    except Flaw:
        return math.nan


def _as_far_as_readable(
    measure: Measure, recording: Recording
) -> tuple[Measure, dict[str, Response]]:
    """How far a series went does not depend on when. Without a sound clock, any sample may have
    been inside the window."""
    try:
        return measure, recording.read(measure)
    except Flaw:
        if measure.kind not in (*EXTREMES, "overshoot"):
            raise
    tables = {name: recording.values(name) for name in measure.reads}
    responses = {name: Response(np.arange(float(len(each))), each) for name, each in tables.items()}
    return measure.model_copy(update={"after": None, "before": None}), responses


def _of_what_is_there(measure: Measure, responses: dict[str, Response]) -> float:
    filled = {name: each.filled() for name, each in responses.items()}
    series = filled[measure.series]
    if any(each.values.shape[1] not in (1, series.values.shape[1]) for each in filled.values()):
        raise Flaw("the target has other columns")
    if not len(series.within(measure.after, measure.before).clock):
        raise Flaw("no sample is in the window")
    # A column that holds no number at all must not hide the others.
    known = ~np.isnan(series.values[0])
    for name, each in filled.items():
        if known.any() and each.values.shape[1] == len(known):
            filled[name] = Response(each.clock, each.values[:, known])
    with np.errstate(all="ignore"):
        return value_of(measure, filled)
