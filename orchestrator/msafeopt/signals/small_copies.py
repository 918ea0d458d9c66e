"""The copies of a trial's responses that models learn from."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.signals.response import Response
from msafeopt.signals.steps import moves_of
from msafeopt.study.measures import EXTREMES, Measure

KEPT_SAMPLES, FEWEST_KEPT = 2_000, 1_000
"""Several columns share the first, down to the second."""
_WARP = 1.5
"""In a thinned copy the samples lie closer at the beginning, where a response moves fastest."""


@np.errstate(all="ignore")
def small_copies(read: Sequence[tuple[Measure, Mapping[str, Response]]]) -> dict[str, Response]:
    """By series, over the time that is measured, from what each measure has read."""
    found: dict[str, Response] = {}
    for measure, responses in read:
        found = dict(responses) | found
        if measure.kind not in EXTREMES:  # Those alone see a stale first sample.
            found[measure.series] = responses[measure.series]
    copies = {}
    for name, response in found.items():
        measures = [each for each, _ in read if name in each.reads]
        afters, befores = ([getattr(m, key) for m in measures] for key in ("after", "before"))
        after = None if None in afters else min(afters)
        before = None if None in befores else max(befores)
        targets = {m.target: found[m.target] for m in measures if isinstance(m.target, str)}
        copies[name] = _small_copy(response.around(after, before), [*targets.values()])
    return copies


def _small_copy(response: Response, targets: Sequence[Response]) -> Response:
    """Evenly picked samples, which keep its noise and its integrals. Also each column's extremes,
    and both sides of its greatest change and of each step of its targets."""
    finite = np.isfinite(response.values).all(axis=1)
    clock, values = response.clock[finite], response.values.compress(finite, axis=0)
    most = max(KEPT_SAMPLES // values.shape[1], FEWEST_KEPT)
    if len(clock) > most:
        kept = np.zeros(len(clock), dtype=bool)
        # A stride that is not whole leaves long and short gaps by turns, which read as ringing.
        kept[:: math.ceil(len(clock) / most)] = kept[-1] = True
        kept[values.argmin(axis=0)] = kept[values.argmax(axis=0)] = True
        begun = [time for target in targets for time in _beginnings(target)]
        edges = np.append(np.abs(np.diff(values, axis=0)).argmax(axis=0), clock.searchsorted(begun))
        kept[edges.clip(max=len(clock) - 1)] = kept[(edges + 1).clip(max=len(clock) - 1)] = True
        clock, values = clock[kept], values.compress(kept, axis=0)
    clock.flags.writeable = values.flags.writeable = False
    return Response(clock, values)


def _beginnings(target: Response) -> Floats:
    return target.clock[[move.first for column in target.values.T for move in moves_of(column)]]


def thinned(response: Response, steps: int) -> Response:
    """It keeps each column's extremes, and both sides of its steepest step, such as a command's."""
    clock, values = response.clock, response.values
    if len(clock) <= steps + 1:
        return response
    times = clock[0] + response.duration * np.linspace(0, 1, steps + 1) ** _WARP
    nearest = np.interp(times, clock, np.arange(len(clock))).round().astype(np.intp)
    slopes = np.abs(np.diff(values, axis=0)) / (np.diff(clock)[:, None] + 1e-9 * response.duration)
    steepest = slopes.argmax(axis=0)
    marks = (nearest, values.argmin(axis=0), values.argmax(axis=0), steepest, steepest + 1)
    rows = np.unique(np.concatenate(marks))
    clock, values = clock[rows], values[rows]
    clock.flags.writeable = values.flags.writeable = False
    return Response(clock, values, response.delay)
