"""Long moves in one scenario, along a way that another has trodden.

The certificate's inequality is the usual one. But the bound is narrower, since the other scenario
has shown on this very rig how wrong the simulator is between the two settings:

    change <= the simulator's + the other's surprise + DOUBT * the size of that surprise
    L      =  L at the anchor * the other's L there / the other's L at the anchor

A load is part of the plant, which cancels in that ratio. The whole way must keep the loops clear of
instability, and not only its end. So this needs measured loops, and a simulator that is trusted.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.model.local.loop import LoopForecast, nearer
from msafeopt.model.metric import E_FOLDS
from msafeopt.safety.certificate import excess_of
from msafeopt.safety.known import CLOSE, Known

DOUBT = 1.0
"""A surprise may be so much larger again under another load."""
LEAST_SURPRISE, LEAST_IN_A_LOOP = 0.4, 0.15
"""Of the predicted change: in a limited output, and in log L."""
LONGEST = 2.0
"""Of such a move. Beyond it, a limit that only this load has could come with no notice."""


class _There(NamedTuple):
    """At one of the other's results."""

    simulated: Floats
    """The outputs of our simulator."""
    surprise: Floats
    """What the other's outputs have beyond its own simulator's."""
    loops: dict[str, LoopForecast]


def is_possible(own: Known) -> bool:
    return bool(own.limits_on_curves and own.local.latest.guided and own.local.measured.any())


def certified(own: Known, anchor: int, other: Known, way: list[int]) -> Iterator[Floats]:
    """The worst readings that are expected at each of the other's rows `way[1:]`, for as long as a
    move there is certified. The move is from the row `anchor`, which has the setting of `way[0]`.
    """
    columns = own.gradual_limits
    [(model, _)] = own.local.of(np.array([anchor]))
    if not is_possible(own):
        return
    spans, level = own.evidence.spans[columns], model.mean(own.local.inputs[[anchor]])[:, columns]
    slack = -own.in_slacks(level) - own.margins(model.noise[columns] / spans)
    signs = np.array([own.evidence.columns[at].sign for at in columns])
    loops = model.loop_forecasts(own.local.inputs[[anchor]], 0)
    first = _there(own, other, way[0])
    for row in way[1:]:
        if first is None or (here := _there(own, other, row)) is None:
            return
        ours = signs * (here.simulated - first.simulated)[columns]
        surprise = signs * (here.surprise - first.surprise)[columns]
        rise = ours + surprise + np.maximum(DOUBT * np.abs(surprise), LEAST_SURPRISE * np.abs(ours))
        if (excess_of(np.zeros(1), rise / spans, slack) > 0).any():
            return
        if not all(_stays_clear(loops[n], first.loops[n], here.loops[n]) for n in loops):
            return
        yield level[0] + signs * (rise + 2 * model.noise[columns])


def _there(own: Known, other: Known, row: int) -> _There | None:
    [(model, _)] = other.local.of(np.array([row]))
    point, outputs = other.evidence.points[[row]], []
    for known in (own, other):
        if (simulator := known.local.simulator_around(known.metric(point)[0])) is None:
            return None
        outputs.append(simulator.mean(E_FOLDS * known.metric(point))[0])
    inputs = other.local.inputs[[row]]
    return _There(outputs[0], model.mean(inputs)[0] - outputs[1], model.loop_forecasts(inputs, 0))


def _stays_clear(ours: LoopForecast, before: LoopForecast, after: LoopForecast) -> bool:
    start, end = (np.interp(ours.frequencies, e.frequencies, e.mean[0]) for e in (before, after))
    ratio = end / (start + 1e-300)
    worst = nearer(ours.mean[0] * ratio, LEAST_IN_A_LOOP * np.abs(np.log(ratio + 1e-300)))
    return bool(np.abs(1 + worst).min() >= min(CLOSE, np.abs(1 + ours.mean[0]).min()))
