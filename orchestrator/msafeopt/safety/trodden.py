"""Long moves in one scenario, along a way that another has trodden.

The certificate's inequality is the usual one. But the bound is narrower, since the other scenario
has shown on this very rig how wrong the simulator is between the two settings:

    change <= the simulator's + the other's surprise + the size of that surprise again
    L      =  L at the anchor * the other's L there / the other's L at the anchor

A load is part of the plant, which cancels in that ratio. The whole way must keep the loops clear of
instability, and not only its end. So this needs measured loops, and a simulator that is trusted.
"""

from typing import NamedTuple

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.model.length import length_of
from msafeopt.model.local.loop import LoopForecast, nearer
from msafeopt.model.metric import E_FOLDS
from msafeopt.safety.certificate import BETA, excess_of
from msafeopt.safety.known import ANCHOR_NOISE_SDS, CLOSE, Known
from msafeopt.safety.moves import within_users_step
from msafeopt.safety.safe_set import SafeSet
from msafeopt.study.space import SAME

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


def is_possible(safe_set: SafeSet) -> bool:
    """Never where a proof, a cap or the paper's model certifies."""
    own = safe_set.known
    measured = own.limits_on_curves and own.local.measured.any()
    return bool(safe_set.is_local and measured and own.local.latest.guided)


def certified(safe_set: SafeSet, other: Known, target: Floats) -> dict[int, Floats]:
    """The other's rows on the way to the target to which a move is certified, the farthest last.

    Each has the worst readings that are expected there.
    """
    own, found = safe_set.known, dict[int, Floats]()
    if not (is_possible(safe_set) and (begun := _way(own, other, target))):
        return found
    (anchor, way), columns = begun, own.gradual_limits
    [(model, _)] = own.local.of(np.array([anchor]))
    spans, level = own.evidence.spans[columns], model.mean(own.local.inputs[[anchor]])[:, columns]
    slack = -own.in_slacks(level) - own.margins(model.noise[columns] / spans)
    signs = np.array([own.evidence.columns[at].sign for at in columns])
    loops = model.loop_forecasts(own.local.inputs[[anchor]], 0)
    first, width = _there(own, other, way[0]), safe_set.certificate.beta / BETA
    for row in way[1:]:
        if first is None or (here := _there(own, other, row)) is None:
            break
        ours = signs * (here.simulated - first.simulated)[columns]
        surprise = signs * (here.surprise - first.surprise)[columns]
        doubt = width * np.maximum(np.abs(surprise), LEAST_SURPRISE * np.abs(ours))
        rise = ours + surprise + doubt
        stable = all(_stays_clear(loops[n], first.loops[n], here.loops[n], width) for n in loops)
        if not stable or (excess_of(np.zeros(1), rise / spans, slack) > 0).any():
            break
        point = other.evidence.points[[row]]
        if not _from_anchor(own, anchor, point):
            break
        if within_users_step(own, point)[0] and not safe_set.ruled_out(point)[0]:
            found[row] = level[0] + signs * (rise + ANCHOR_NOISE_SDS * model.noise[columns])
    return found


def _way(own: Known, other: Known, target: Floats) -> tuple[int, list[int]] | None:
    """Our anchor that is nearest the target, of those whose setting both have run. And the other's
    rows from there on, each nearer than the last."""
    rows, places = other.rows[other.calm].tolist(), own.metric(other.evidence.points)
    left = length_of(places - own.metric(target[None]))
    shared = [
        (row, anchor)
        for row in rows
        for anchor in own.rows[own.calm & own.current].tolist()
        if own.evidence.trials[anchor].params == other.evidence.trials[row].params
    ]
    if not shared:
        return None
    first, anchor = min(reversed(shared), key=lambda pair: left[pair[0]])
    way, lengths = [first], length_of(places - places[first])
    for row in sorted(rows, key=lambda row: -left[row]):
        if left[row] < left[way[-1]] and lengths[row] <= LONGEST:
            way.append(row)
    return anchor, way


def _from_anchor(own: Known, anchor: int, point: Floats) -> bool:
    """Whether no result of ours lies nearer. One that does may show what only this load does."""
    apart = length_of(own.metric(own.evidence.points) - own.metric(point))
    return bool(apart[anchor] <= apart[own.evidence.safe].min() + SAME)


def _there(own: Known, other: Known, row: int) -> _There | None:
    [(model, _)] = other.local.of(np.array([row]))
    point, outputs = other.evidence.points[[row]], []
    for known in (own, other):
        if (simulator := known.local.simulator_around(known.metric(point)[0])) is None:
            return None
        outputs.append(simulator.mean(E_FOLDS * known.metric(point))[0])
    inputs = other.local.inputs[[row]]
    return _There(outputs[0], model.mean(inputs)[0] - outputs[1], model.loop_forecasts(inputs, 0))


def _stays_clear(
    ours: LoopForecast, before: LoopForecast, after: LoopForecast, width: float
) -> bool:
    start, end = (np.interp(ours.frequencies, e.frequencies, e.mean[0]) for e in (before, after))
    ratio = end / (start + 1e-300)
    worst = nearer(ours.mean[0] * ratio, width * LEAST_IN_A_LOOP * np.abs(np.log(ratio + 1e-300)))
    return bool(np.abs(1 + worst).min() >= min(CLOSE, np.abs(1 + ours.mean[0]).min()))
