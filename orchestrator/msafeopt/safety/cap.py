"""What a safe end adds: the limited outputs can only rise with the cap, whose value is a *height*.

So everything under an anchor is safe, an anchor may be climbed from, and low enough down the cap
alone keeps the limits.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.safety import constants
from msafeopt.safety.known import ByAnchor, Known, trusts_safe_end
from msafeopt.study.space import points_at

_FIRST_TIPS = 12


class Cap:
    def __init__(self, known: Known) -> None:
        self._known, self._squeeze = known, known.ruler.squeeze
        study = known.study
        self._guarded = study.model.kind == "guarded" and not study.safety.lipschitz
        self._longest = study.safety.step or constants.LONGEST_CLIMB / self._squeeze
        self._tips = ByAnchor(known, self._tips_of)

    def ceiling(self, x: Floats) -> Floats:
        """For each column: the tip above some anchor, less a fall for the distance across."""
        known = self._known
        if not known.current.any():
            return np.zeros(len(x))
        if not self._guarded and known.study.safety.step is None:
            return np.ones(len(x))
        across = cdist(known.ruler(points_at(0, x))[:, 1:], known.places[:, 1:])
        across /= math.sqrt(max(x.shape[1], 1))
        across[:, ~known.current] = np.inf

        def cones(tips: Floats) -> Floats:
            fall = np.clip(tips / constants.CONE_RADIUS, 1e-12, 1 / self._squeeze)
            return np.asarray(np.maximum(tips - across * fall, 0))

        return np.asarray(np.minimum(self.rated(cones).max(axis=1), 1))

    def rated(self, rate: Callable[[Floats], Floats]) -> Floats:
        """A table (points, anchors) that rises with the anchors' tips. Each row's best is exact.

        A tip is dear, so for a few points only those are worked out that could decide.
        """
        tips, count = self._tips, _FIRST_TIPS
        while True:
            unknown = np.isnan(tips.values)
            table = rate(np.where(unknown, self._known.anchors[:, 0] + self._longest, tips.values))
            if not unknown[table.argmax(axis=1)].any():
                return table
            ranks = np.argsort(-table, axis=1, kind="stable")[:, :count] if len(table) < 8 else None
            tips.work_out(np.arange(len(unknown)) if ranks is None else ranks.ravel())
            count *= 4

    def shelters(self, heights: Floats) -> Mask:
        """So low down, a point is a move straight up from the safe end, wherever it lies.

        Above that a point is *exposed*: the other parameters decide whether it is safe.
        """
        known = self._known
        # Among many parameters, the columns seen so far may well have missed the steepest.
        low = heights <= (constants.SHELTER_UNSEEN if known.space.size > 3 else 1.0)
        low &= trusts_safe_end(known.study, known.evidence)
        if low.any():
            low &= heights <= constants.SHELTER_SHARE * self.lowest_boundary
        return low

    @cached_property
    def lowest_boundary(self) -> float:
        """The height at which the steepest rise seen so far would reach its limit."""
        known, lowest = self._known, 1.0
        rows = known.posterior.rows
        points = known.evidence.points[rows]
        for index, limit in enumerate(known.posterior.limits):
            values = limit.fitted.scale.to_model(known.evidence.readings[rows, index + 1])
            bottom = self.bottom(index, points)
            clear = (values - bottom > 0.1 + 3 * limit.noise) & (points[:, 0] > 0) & (bottom < 0)
            crossings = points[clear, 0] * -bottom[clear] / (values - bottom)[clear]
            lowest = min(lowest, float(crossings.min(initial=1)))
        return lowest

    def _tips_of(self, anchors: Ints) -> Floats:
        """For each of these anchors, the greatest height that may be tried right above it."""
        known = self._known
        heights = known.anchors[anchors, 0]
        steps = np.full(len(heights), self._longest)
        if self._guarded:
            steps = np.minimum(steps, constants.FIRST_CLIMB / self._squeeze + heights)
            for index in range(len(known.posterior.limits)):
                growth = self._growth_step(index, anchors)
                steps = np.where(heights > 0, np.minimum(steps, growth), steps)
            # What made a reading pass its bound is not yet understood: no climbing from there.
            steps[known.evidence.surprised[known.rows[anchors]]] = 0
        levels = known.space.axes[0].levels
        if self._squeeze < 1 and levels is not None:
            # Coarse levels are climbed one at a time.
            second = np.searchsorted(levels, heights + 1e-9) + 1
            steps = np.minimum(steps, np.append(levels, [np.inf] * 2)[second] - 1e-6 - heights)
        return np.asarray(heights + steps)

    def _growth_step(self, index: int, rows: Ints) -> Floats:
        """The step that is safe even if the output's rise goes on growing exponentially.

        Powers, exponentials and sigmoids all have a concave logarithm, so none outgrows that.
        """
        trace, anchors = self._known.traces[index], self._known.anchors[rows]
        limit, mean, sd = trace.limit, trace.means[rows], trace.sds[rows]
        slope, doubt = limit.slope(anchors)
        slope = np.maximum(slope + constants.CLIMB_SDS * doubt, 1e-6)
        room = np.maximum(-(mean + sd), 0)
        rise = np.maximum(mean - self.bottom(index, anchors), 0) + constants.UNSEEN_RISE
        # 1 on a straight line, more where the output speeds up; then the estimate lags, too.
        power = slope * anchors[:, 0] / rise
        shares = constants.CLIMB_SHARES
        share = np.clip(shares[1] / np.maximum(power, 1e-6), *shares)
        steps = share * rise / slope * np.log1p(room / rise)
        # A level cannot be shortened. Where the output has all but stood still, it may be taken.
        still = rise - constants.UNSEEN_RISE < constants.STILL * room
        return np.where(still & (self._squeeze < 1), np.inf, steps)

    def bottom(self, index: int, points: Floats) -> Floats:
        """A limited output at the safe end, under these points.

        Far from results the model's mean drifts to the limit, so readings there cap it.
        """
        limit = self._known.posterior.limits[index]
        return np.minimum(limit.mean(points_at(0, points[:, 1:])), self._highest_bottoms[index])

    @cached_property
    def _highest_bottoms(self) -> list[float]:
        evidence, posterior = self._known.evidence, self._known.posterior
        heights = evidence.points[posterior.rows, 0]
        readings = evidence.readings[posterior.rows[heights == heights.min()]]
        return [
            float(np.fmax.reduce(limit.fitted.scale.to_model(readings[:, index]), initial=-1))
            for index, limit in enumerate(posterior.limits, start=1)
        ]
