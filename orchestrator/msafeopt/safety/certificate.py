"""The certificate: a move from an anchor is inside the trust region, and for every limit

    upper bound - the anchor's level <= SHARE * the anchor's slack

Limits are columns of one table, on a scale where the limit is 0 and the most slack seen is -1.
Ringing is a limit like the user's, with one column for each band of each series. So is a measured
loop's distance from instability: see `loops.py`.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from msafeopt.arrays import Floats, Mask
from msafeopt.model.local.model import LocalModel
from msafeopt.model.metric import E_FOLDS
from msafeopt.safety.known import ANCHOR_NOISE_SDS, CLEARLY, MOST_MARGIN, Known
from msafeopt.safety.loops import stability
from msafeopt.safety.moves import Moves, straight_moves, within_users_step
from msafeopt.safety.trust_region import (
    FIRST,
    USUAL,
    radii_of_numbers,
    radius_of,
    too_far_aside,
    too_long_beside_ringing,
)

SHARE = 0.5
"""Of its anchor's slack, what one move may use. The rest is for a kink that nothing predicted."""
SHARE_MEASURED = 0.8
"""Where the loops are measured. The worst kink is an instability, and that is then foreseen."""
BETA = 2.0
"""Standard deviations in a bound, unless `safety.beta` is given."""
_AT_ONCE = 256
"""Points. It bounds the memory that their curves take."""


class Assessment(NamedTuple):
    """Of some points. Outputs are (count, the evidence's columns), in the user's units."""

    mean: Floats
    lower: Floats
    upper: Floats
    """With `lower`: the bounds on the change since the anchor."""
    noise: Floats
    """What a reading may add to those."""
    slack: Floats
    """(count, limits + 1): what is expected to be left to each limit, and last to ringing."""
    loop_slack: Floats
    """(count,): the same to the limit on any loop's sensitivity."""
    excess: Floats
    """(count, 2): the most by which a user's limit, and stability, fail the certificate."""


def excess_of(level: Floats, upper: Floats, slack: Floats, share: float = SHARE) -> Floats:
    """A move that gains slack needs none to begin with."""
    return np.asarray(upper - level - share * np.maximum(slack, 0))


class Certificate:
    """By the local models. It is asked only once there is an anchor."""

    def __init__(self, known: Known) -> None:
        self._known, given = known, known.study.safety.beta
        self.beta = known.posterior.limits[0].beta if given else BETA
        self._last: tuple[dict[bytes, int], list[Floats]] = {}, []
        """The points that were last assessed, each with its row in those tables."""

    @cached_property
    def radius(self) -> float:
        return radius_of(self._known)

    def passes(self, points: Floats) -> Mask:
        passed = straight_moves(self._known, points).lengths <= self.radius
        passed &= within_users_step(self._known, points)
        if passed.any():
            passed[passed] = (self.assess(points[passed]).excess <= 0).all(axis=1)
        return np.asarray(passed)

    def assess(self, points: Floats) -> Assessment:
        """Wherever they lie. A search asks this of the points that it has just had certified."""
        keys = [point.tobytes() for point in points]
        if not keys or not self._last[0].keys() >= {*keys}:
            known, parts, order = self._known, [], []
            moves = straight_moves(known, points)
            for model, rows in known.local.of(known.rows[moves.anchors]):
                for batch in np.array_split(rows, len(rows) // _AT_ONCE + 1):
                    parts.append(self._assess(model, moves[batch]))
                    order += batch.tolist()
            tables = [np.concatenate(each) for each in zip(*parts, strict=True)]
            self._last = {keys[at]: row for row, at in enumerate(order)}, tables
        wanted = [self._last[0][key] for key in keys]
        return Assessment(*(table[wanted] for table in self._last[1]))

    def _assess(self, model: LocalModel, moves: Moves) -> Assessment:
        known, columns = self._known, self._known.gradual_limits
        # The anchors are predicted with the points, and come last.
        anchors, which = np.unique(moves.anchors, return_inverse=True)
        origins, count = E_FOLDS * known.places[anchors], len(which)
        inputs = np.vstack([E_FOLDS * moves.ends, origins])
        origins = np.vstack([origins[which], origins])

        forecast, spans = model.forecast(inputs, origins, self.beta), known.evidence.spans[columns]
        mean, *ends = (known.in_slacks(each[:, columns]) for each in forecast[:3])
        level, upper = mean[count:][which], np.maximum(*ends)[:count]
        margins, noise = known.margins(model.noise[columns] / spans), ANCHOR_NOISE_SDS * model.noise
        noise[columns] = np.minimum(noise[columns], MOST_MARGIN * spans)
        # A move no longer than the very first goes by the mean. Else noise could end a study.
        tiny = (moves.lengths <= FIRST)[:, None] & (-level > margins)
        upper = np.where(tiny, mean[:count], upper)
        share = SHARE_MEASURED if known.local.measured.any() else SHARE
        excess = [excess_of(level, upper, -level - margins, share), upper + noise[columns] / spans]
        if not known.limits_on_curves:
            noises, plain = model.noise[columns] / spans, ~np.array(model.on_curves)[columns]
            radii = radii_of_numbers(known, self.radius, anchors, noises, plain)
            excess.append(np.minimum(moves.lengths - radii[which], 1)[:, None])
        # A step is as long as its effect, where that is more: a parameter may be no gain at all.
        for curve in forecast.curves.values():
            effects = np.sqrt(np.mean((curve[:count] - curve[count:][which]) ** 2, axis=1))
            excess.append(effects - max(self.radius, USUAL))

        rings, sd = model.ringing(inputs, origins)
        most = known.most_ringing[: rings.shape[1]]
        level, rings = rings[count:][which], rings[:count]
        # The search keeps to calm settings, but a trial that rings a little does no harm. Measured
        # loops do not move that edge: it is all that guards a loop that the study does not name.
        clearly = most - known.resonance[: len(most)] + CLEARLY
        ringing = excess_of(level, rings + self.beta * sd[:count], clearly - level)

        calm = 1 - model.worst_ringing(origins[:count], most)
        too_long = too_long_beside_ringing(known, self.radius, moves, calm)
        excess.append(np.column_stack([too_long, too_far_aside(known, moves)]).clip(max=1))

        loops = stability(known, model, inputs[:count], self.beta)
        shares = np.column_stack([rings / most, model.worst_ringing(inputs[:count], most)])
        slacks = -mean[:count] - margins, 1 - shares.max(axis=1, initial=0)
        tables = np.hstack(excess), np.column_stack([ringing, loops.excess])
        worst = [np.nan_to_num(table, nan=1).max(axis=1, initial=-1) for table in tables]
        return Assessment(
            mean=forecast.mean[:count],
            lower=forecast.lower[:count],
            upper=forecast.upper[:count],
            noise=np.tile(noise, (count, 1)),
            slack=np.column_stack(slacks),
            loop_slack=loops.slack,
            excess=np.column_stack(worst) - 1e-12,
        )
