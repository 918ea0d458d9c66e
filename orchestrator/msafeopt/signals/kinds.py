"""The arithmetic of each kind of measure, on many curves at once.

A clock is (samples,), values are (batch, samples, columns), a target broadcasts to the values, and
a measure is (batch,). Time counts from the first sample. Nothing here smooths a curve or looks for
flaws in it.

    >>> clock = np.linspace(0, 2, 201)
    >>> of_the_error("iae", clock, np.full((3, 201, 1), 0.5)).round(6).tolist()
    [1.0, 1.0, 1.0]
"""

from collections.abc import Mapping, Sequence

import numpy as np

from msafeopt.arrays import Floats, Ints
from msafeopt.signals.response import Response
from msafeopt.signals.steps import Setpoint, StepResponse, steps_in
from msafeopt.study.measures import EXTREMES, OF_A_STEP, Measure, needed_for

RISE_FROM, RISE_TO = 0.1, 0.9


def measure_all(
    measures: Mapping[str, Measure],
    responses: Mapping[str, Response],
    numbers: Mapping[str, Floats] | None = None,
) -> dict[str, Floats]:
    """The `numbers`, and each measure that follows from them and the responses: all (batch,).

    A response's values are (batch, samples, columns); those of a target may lack the batch.
    A measure that is among the `numbers` is taken from there, also by the formulas that use it.
    """
    found = dict(numbers or {})
    for name, each in needed_for(measures, measures).items():
        if name in found:
            continue
        if each.formula is None:
            if all(series in responses for series in each.reads):
                found[name] = measure(each, responses)
        elif all(term in found for term in each.terms):
            with np.errstate(all="ignore"):
                found[name] = each.calculate(found)
    return found


def measure(definition: Measure, responses: Mapping[str, Response]) -> Floats:
    """One measure that is no formula, over its own stretch of time.

    Where the target makes several steps, a measure of a step is that of the worst.
    """
    whole, kind, given = responses[definition.series], definition.kind, definition.target
    after, before = (
        None if time is None else time - whole.delay
        for time in (definition.after, definition.before)
    )
    part = whole.within(after, before)
    # An extreme is of real samples: one just outside the window has no part in it.
    if kind not in EXTREMES or not len(part.clock):
        part = whole.between(after, before)
    with np.errstate(all="ignore"):
        target = responses[given].at(part.clock) if isinstance(given, str) else given
        if kind not in (*OF_A_STEP, "itae"):
            return of_the_error(kind, part.clock, part.values - target)
        steps = list(steps_in(part.clock, part.values, target))
        if kind == "itae":
            each = [of_the_error(kind, step.clock, step.values - step.target) for step in steps]
            return np.asarray(np.sum(each, axis=0))
        if kind == "overshoot":
            each = [overshoot(step, percent=definition.percent) for step in steps]
        else:
            times = [rise(s) if kind == "rise" else settling(s, definition.band) for s in steps]
            each = _on_the_whole_clock(steps, times, part.duration)
    counted = [np.where(step.counts, one, -np.inf) for step, one in zip(steps, each, strict=True)]
    worst = np.max(counted, axis=0)
    return np.asarray(np.where(worst == -np.inf, np.max(each, axis=0), worst))


def _on_the_whole_clock(
    steps: Sequence[StepResponse], times: Sequence[Floats], whole: float
) -> list[Floats]:
    """If it never gets there even in its longest step, it reads as if it had had all the time."""
    lengths = [step.clock[-1] - step.clock[0] if np.any(step.counts) else 0.0 for step in steps]
    return [
        np.where(time > length, time * (whole / length), time)
        if length > 0.9 * max(lengths)
        else time
        for time, length in zip(times, lengths, strict=True)
    ]


def of_the_error(kind: str, clock: Floats, error: Floats) -> Floats:
    """Integrals are summed over the columns. The mean and the extremes are over them too."""
    if kind in EXTREMES:
        extreme = np.min if kind == "min" else np.max
        return np.asarray(extreme(np.abs(error) if kind == "peak" else error, axis=(-2, -1)))
    weights = _trapezoids(clock)
    if kind == "rms":
        weights /= clock[-1] - clock[0]
        return np.asarray(np.sqrt((weights @ np.square(error)).mean(axis=-1)))
    if kind == "itae":
        weights *= clock - clock[0]
    return np.asarray((weights @ np.abs(error)).sum(axis=-1))


def overshoot(step: StepResponse, *, percent: bool) -> Floats:
    """Of the worst column. Where there is no step, either direction counts."""
    error, size = step.values - step.target, step.size
    above, below = error.max(axis=-2, keepdims=True), -error.min(axis=-2, keepdims=True)
    past = np.where(size > 0, above, np.where(size < 0, below, np.maximum(above, below)))
    past = np.maximum(past, 0.0)
    return np.asarray((100 * past / np.abs(size) if percent else past).max(axis=(-2, -1)))


def rise(step: StepResponse) -> Floats:
    """Of the slowest column. If it never gets there: T (1 + the share of the step it lacks)."""
    clock, progress = step.clock, (step.values - step.values[..., :1, :]) / step.size
    start, end = (
        _crossing(clock, progress, (progress >= level).argmax(axis=-2, keepdims=True) - 1, level)
        for level in (RISE_FROM, RISE_TO)
    )
    lacking = RISE_TO - progress.max(axis=-2, keepdims=True)
    return _slowest(clock, end - start, lacking)


def settling(step: StepResponse, band: float) -> Floats:
    """Of the slowest column. If it ends outside the band: T (1 + the share it is outside by)."""
    clock, error = step.clock, (step.values - step.target) / np.abs(step.size)
    outside = np.abs(error) > band
    last = len(clock) - 1 - outside[..., ::-1, :].argmax(axis=-2, keepdims=True)
    edge = band * np.sign(np.take_along_axis(error, last, axis=-2))
    entered = _crossing(clock, error, last, edge) - clock[0]
    entered = np.where(outside.any(axis=-2, keepdims=True), entered, 0.0)
    return _slowest(clock, entered, np.abs(error[..., -1:, :]) - band)


def _trapezoids(clock: Floats) -> Floats:
    """Each sample's weight in an integral."""
    edges = np.concatenate([clock[:1], (clock[1:] + clock[:-1]) / 2, clock[-1:]])
    return np.diff(edges)


def _crossing(clock: Floats, values: Floats, left: Ints, level: Setpoint) -> Floats:
    """When the line from sample `left` (batch, 1, columns) to the next is at `level`."""
    left = np.clip(left, 0, len(clock) - 2)
    first, second = (np.take_along_axis(values, at, axis=-2) for at in (left, left + 1))
    share = (level - first) / np.where(second == first, np.inf, second - first)
    return np.asarray(clock[left] + share * (clock[left + 1] - clock[left]))


def _slowest(clock: Floats, times: Floats, lacking: Floats) -> Floats:
    """Of the columns. One that is still `lacking` is worse than any time on the clock, and less so
    for a near miss, to give a search a slope."""
    never = (clock[-1] - clock[0]) * (1 + np.minimum(lacking, 1))
    return np.asarray(np.where(lacking <= 0, times, never).max(axis=(-2, -1)))
