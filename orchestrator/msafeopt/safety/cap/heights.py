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
from msafeopt.model.metric import E_FOLDS
from msafeopt.model.output import Output
from msafeopt.safety.known import ByAnchor, Known, Trace
from msafeopt.safety.moves import COUNTED, Moves, distances_to_anchors, from_nearest
from msafeopt.study.space import points_at

# Heights are shares of the cap's range.
FIRST_CLIMB = 0.1
"""From the safe end, where nothing is known of the slope."""
LONGEST_CLIMB = 0.15
"""Unless `safety.step` is given. An output that is flat and then steep outruns a longer one."""
CLIMB_SDS = 2.0
"""Standard deviations on the slope along the cap, which lags where an output speeds up."""
ON_THE_WAY = (0.85, 0.7)
"""The shares of an anchor's height at which that slope is taken too. The steepest counts."""
LUCKY_SDS, LUCKY_SIZE, LUCKY_REACH = 2.3, 0.12, 0.25
"""A reading that is so much better than the others say, in both ways, bars climbs this near it."""
CLIMB_SHARES = (0.45, 0.9)
"""Of the way to the limit: where the rise speeds up, and where it is straight."""
LOW_READING = 0.03
"""Of the slack: so much less than was predicted."""
UNSEEN_RISE = 0.05
"""Added to the rise so far. Else an output that has not yet risen could never be climbed."""
STILL = 0.02
"""After so small a rise a coarse level is climbed. Else a limit that nothing nears ends a study."""
CONE_RADIUS = 0.7
"""An anchor vouches for no height at this distance. Else one gentle column lifts them all."""
SHELTER_SHARE = 0.9
"""Of the lowest boundary seen. Without a shelter a study could not roam even at the safe end."""
SHELTER_UNSEEN = 0.35
"""Its height among many parameters, where the steepest column has seldom been seen."""
UNDER_VIOLATION = 0.01
"""So much under one is ruled out too. Else the next trial is the same but for a hair."""
NEARBY = 0.04
"""An anchor so near to a column speaks for it."""
_FIRST_TIPS, _FEW_POINTS = 6, 16


class Cap:
    """An anchor's *tip* is the greatest height that may be tried right above it."""

    def __init__(self, known: Known) -> None:
        self.known, self._squeeze = known, known.metric.squeeze
        self._longest = known.study.safety.step or LONGEST_CLIMB / self._squeeze
        self._tips = ByAnchor(known, self._tips_of)

    @cached_property
    def trusts_safe_end(self) -> bool:
        """Until it has broken a limit."""
        return not (self.known.violations[:, 0] == 0).any()

    def wall(self, x: Floats) -> Floats:
        """By column: all above a violation is ruled out, and nearby almost as much."""
        violations, features = self.known.violations, self.known.space.features
        if not len(violations):
            return np.ones(len(x))
        across = cdist(features(points_at(0, x))[:, 1:], features(violations)[:, 1:])
        walls = self._feet - UNDER_VIOLATION + self._easing(across)
        return np.asarray(np.minimum(walls.min(axis=1), 1))

    def _easing(self, across: Floats) -> Floats:
        """Where no model says which way a boundary runs, the wall is all but level."""
        return across / np.where(self._unread, 10, 2)

    @cached_property
    def _unread(self) -> Mask:
        """By violation: no model has heard of it, as after an abort or a tripped flag."""
        evidence = self.known.evidence
        unread = np.ones(len(self.known.violations), dtype=bool)
        for limit in self.known.posterior.limits:
            values = limit.scale.to_model(evidence.raw[evidence.violated, limit.column])
            unread &= ~(values >= limit.limit)
        return unread

    @cached_property
    def _feet(self) -> Floats:
        """The violations' heights. One that is unread may have begun anywhere above the highest
        anchor under it, so it counts from half way there."""
        heights, anchors = self.known.violations[:, :1], self.known.anchors[:, 0]
        under = np.where(anchors < heights, anchors, 0).max(axis=1, initial=0)
        return np.where(self._unread, (heights[:, 0] + under) / 2, heights[:, 0])

    def moves_to(self, points: Floats) -> Moves:
        """Each from the nearest anchor whose tip is high enough."""
        known, places = self.known, self.known.metric(points)
        side = slice(1, known.space.width)
        apart = distances_to_anchors(known, points, places, side)
        heights, nearness = points[:, :1] - 1e-12, np.negative(apart, out=apart)
        table = self._rated(lambda tips: np.where(heights > tips, -np.inf, nearness))
        return from_nearest(known, points, places, np.negative(table, out=table), side)

    @cached_property
    def unordered(self) -> list[Output]:
        """The sides of bands that the output is not seen to move towards as the cap is raised.

        Nothing is assumed of these: a point that keeps one says nothing of those under it.
        """
        known, found = self.known, []
        for limit, _, means, *_ in known.traces if known.evidence.banded else ():
            rises = means - limit.mean(points_at(0, known.anchors[:, 1:]))
            if known.evidence.sides[limit.name].of_band and known.anchors[:, 0] @ rises <= 0:
                found.append(limit)
        return found

    def ceiling(self, x: Floats) -> Floats:
        """For each column: the tip above some anchor, less a fall for the distance across."""
        known = self.known
        if not known.current.any():
            return np.zeros(len(x))
        across = cdist(known.metric(points_at(0, x))[:, 1:], known.places[:, 1:])
        across /= math.sqrt(max(x.shape[1], 1))
        across[:, known.stale] = np.inf

        def cones(tips: Floats) -> Floats:
            fall = np.clip(tips / CONE_RADIUS, 1e-12, 1 / self._squeeze)
            return np.asarray(np.maximum(tips - across * fall, 0))

        return np.asarray(np.minimum(self._rated(cones).max(axis=1), 1))

    def _rated(self, rate: Callable[[Floats], Floats]) -> Floats:
        """A table (points, anchors) that rises with the anchors' tips. Each row's best is exact.

        A tip is dear, so for a few points only those are worked out that could decide.
        """
        tips, count = self._tips, _FIRST_TIPS
        while (unknown := np.isnan(tips.values)).any():
            table = rate(np.where(unknown, self.known.anchors[:, 0] + self._longest, tips.values))
            if not unknown[table.argmax(axis=1)].any():
                return table
            if len(table) > _FEW_POINTS:
                tips.work_out(np.arange(len(unknown)))
            else:
                tips.work_out(np.argsort(-table, axis=1, kind="stable")[:, :count].ravel())
            count *= 4
        return rate(tips.values)

    @cached_property
    def shelter(self) -> float:
        """Up to this height, a point is a move straight up from the safe end, wherever it lies.

        Above that a point is *exposed*: the other parameters decide whether it is safe.
        """
        if not (self.trusts_safe_end and len(self.known.anchors)):
            return -1.0
        # Among many parameters, the columns seen so far may well have missed the steepest.
        most = SHELTER_UNSEEN if self.known.space.size > 3 else 1.0
        return min(SHELTER_SHARE * self.lowest_boundary, most)

    def roof(self, x: Floats, radii: Callable[[Ints], Floats]) -> Floats:
        """For each column, a height that no certified point passes.

        Above the shelter, that is the highest tip of the anchors within whose `radii` it lies.
        """
        known, side = self.known, slice(1, self.known.space.width)
        if not known.current.any():
            return np.zeros(len(x))
        points = points_at(0, x)
        anchors = known.metric(known.space.snap(known.anchors))[:, side]
        # Neither is more than the move's length.
        measure = "cityblock" if anchors.shape[1] <= COUNTED else "chebyshev"
        apart = E_FOLDS * cdist(known.metric(points)[:, side], anchors, measure) - 1e-9
        near = apart <= radii(np.arange(len(anchors)))
        tips = self._rated(lambda tips: near * tips).max(axis=1)
        return np.asarray(np.minimum(self.ceiling(x), np.maximum(tips, self.shelter)))

    @cached_property
    def lowest_boundary(self) -> float:
        """The height at which the steepest rise seen so far would reach its limit."""
        known, lowest = self.known, float(self._feet[self._unread].min(initial=1))
        heights = known.evidence.points[known.posterior.rows, 0]
        for limit in known.posterior.limits:
            bottom = self._bottoms[limit.name]
            rises = known.readings[limit.name] - bottom
            clear = (rises > 0.1 + 3 * limit.noise) & (heights > 0) & (bottom < 0)
            crossings = heights[clear] * -bottom[clear] / rises[clear]
            lowest = min(lowest, float(crossings.min(initial=1)))
        return lowest

    def _tips_of(self, anchors: Ints) -> Floats:
        known, steps = self.known, self._climbs(anchors)
        heights = known.anchors[anchors, 0]
        levels = known.space.axes[0].levels
        if self._squeeze < 1 and levels is not None:
            # Coarse levels are climbed one at a time.
            second = np.searchsorted(levels, heights + 1e-9) + 1
            steps = np.minimum(steps, np.append(levels, [np.inf] * 2)[second] - 1e-6 - heights)
        return np.asarray(heights + steps)

    def _climbs(self, anchors: Ints) -> Floats:
        known, heights = self.known, self.known.anchors[anchors, 0]
        steps = np.minimum(self._longest, FIRST_CLIMB / self._squeeze + heights)
        for trace in (each for each in known.traces if not each.limit.is_flag):
            growth = self._growth_step(trace, anchors)
            steps = np.where(heights > 0, np.minimum(steps, growth), steps)
        # A glitch that is not yet in doubt has bent the model, for its neighbours too.
        near = cdist(known.places[anchors], known.places[self._lucky]) < LUCKY_REACH
        up_to_lucky = known.anchors[self._lucky, 0] - heights[:, None]
        steps = np.minimum(steps, np.where(near, up_to_lucky, 1).min(axis=1, initial=1).clip(0))
        # What made a reading pass its bound is not yet understood: no climbing from there.
        return np.where(known.evidence.past_bound[known.rows[anchors]], 0, steps)

    @cached_property
    def _lucky(self) -> Mask:
        """By anchor: it read far better than all the other results say that it should have."""
        known = self.known
        lucky = np.zeros(len(known.anchors), dtype=bool)
        for limit in known.posterior.limits:
            errors, sds = limit.left_out
            lucky |= (-errors > np.maximum(LUCKY_SDS * sds, LUCKY_SIZE))[known.anchored(limit)]
        return lucky & (known.anchors[:, 0] > 0)

    def _growth_step(self, trace: Trace, rows: Ints) -> Floats:
        """The step that is safe even if the output's rise goes on growing exponentially.

        Powers, exponentials and sigmoids all have a concave logarithm, so none outgrows that.
        """
        anchors = self.known.anchors[rows]
        limit, mean, sd = trace.limit, trace.means[rows], trace.sds[rows]
        # One reading that noise has lowered makes the rise seem to level off. The slope on the way
        # up rests on more of them.
        slope, doubt = limit.slope(anchors)
        heights = np.outer(ON_THE_WAY, anchors[:, 0]).ravel()
        on_the_way = points_at(heights, np.tile(anchors[:, 1:], (len(ON_THE_WAY), 1)))
        slopes = limit.mean_slope(on_the_way).reshape(len(ON_THE_WAY), -1)
        slope = np.maximum(np.maximum(slope, slopes.max(axis=0)) + CLIMB_SDS * doubt, 1e-6)
        slack = np.maximum(-(mean + sd), 0)
        rise = np.maximum(mean - self._bottoms[limit.name][self.known.kept][rows], 0)
        # With no result under it, the model may have put a rise down to the other parameters. The
        # slope is then at least that of the straight line from the safe end. But a coarse level
        # cannot be shortened, and would never be climbed.
        if self._squeeze == 1:
            straight = rise / np.maximum(anchors[:, 0], 1e-9)
            slope = np.where(self._stands_on_another(rows), slope, np.maximum(slope, straight))
        rise += UNSEEN_RISE
        # 1 on a straight line, more where the output speeds up; then the estimate lags, too.
        power = slope * anchors[:, 0] / rise
        shares = CLIMB_SHARES
        share = np.clip(shares[1] / np.maximum(power, 1e-6), *shares)
        # Nor is the rise taken for straight on the word of a reading that came out low, until
        # later results bear it out.
        against_all = limit.left_out[0][self.known.anchored(limit)]
        share[np.maximum(trace.errors, against_all)[rows] < -LOW_READING] = shares[0]
        steps = share * rise / slope * np.log1p(slack / rise)
        # A level cannot be shortened. Where the output has all but stood still, it may be taken.
        still = rise - UNSEEN_RISE < STILL * slack
        return np.where(still & (self._squeeze < 1), np.inf, steps)

    def _stands_on_another(self, rows: Ints) -> Mask:
        """By anchor: another lies nearly in its column, between it and the safe end."""
        places, heights = self.known.places, self.known.anchors[:, 0]
        under = (heights > 0) & (heights < ON_THE_WAY[0] * heights[rows, None])
        return np.asarray((under & (cdist(places[rows, 1:], places[:, 1:]) <= NEARBY)).any(axis=1))

    def mean_and_bottom(self, limit: Output, points: Floats) -> tuple[Floats, Floats]:
        """A limited output at these points, and at the safe end under them."""
        count, both = len(points), np.concatenate([points, points])
        both[count:, 0] = 0
        means = limit.mean(both)
        return means[:count], np.minimum(means[count:], self._highest_bottoms[limit.name])

    @cached_property
    def _bottoms(self) -> dict[str, Floats]:
        """Each limited output at the safe end, under each result that the models hold."""
        posterior, highest = self.known.posterior, self._highest_bottoms
        under = points_at(0, self.known.evidence.points[posterior.rows, 1:])
        return {o.name: np.minimum(o.mean(under), highest[o.name]) for o in posterior.limits}

    @cached_property
    def _highest_bottoms(self) -> dict[str, float]:
        """Far from results the model's mean drifts to the limit, so the lowest results cap it."""
        known = self.known
        heights = known.evidence.points[known.posterior.rows, 0]
        lowest, readings = heights == heights.min(), known.readings.items()
        return {name: float(np.fmax.reduce(each[lowest], initial=-1)) for name, each in readings}


class FreeCap(Cap):
    """Where the user's own bounds certify, nothing but `safety.step` shortens a climb."""

    def ceiling(self, x: Floats) -> Floats:
        free = self.known.study.safety.step is None and self.known.current.any()
        return np.ones(len(x)) if free else super().ceiling(x)

    def roof(self, x: Floats, radii: Callable[[Ints], Floats]) -> Floats:
        return self.ceiling(x)

    def _climbs(self, anchors: Ints) -> Floats:
        return np.full(len(anchors), self._longest)


class PaperCap(FreeCap):
    """The paper takes each claim as given, and a violation speaks only of its own column."""

    @cached_property
    def trusts_safe_end(self) -> bool:
        return not self.known.study.seeds

    def _easing(self, across: Floats) -> Floats:
        return np.where(across < 1e-9, 0, np.inf)
