"""What a safe end adds: the limited outputs can only rise with the cap, whose value is a *height*.

So everything under an anchor is safe, an anchor may be climbed from, and low enough down the cap
alone keeps the limits.
"""

import math
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.model.length import COUNTED
from msafeopt.model.metric import E_FOLDS
from msafeopt.model.output import Output
from msafeopt.safety.known import Known, Trace
from msafeopt.safety.moves import Moves, distances_to_anchors, from_nearest
from msafeopt.study.space import points_at

# Heights are shares of the cap's range. `benchmarks.cap guards` leaves each guard out in turn.
FIRST_CLIMB = 0.1
"""From the safe end, where nothing is known of the slope."""
LONGEST_CLIMB = 0.15
"""Unless `safety.step` is given. An output that is flat and then steep outruns a longer one."""
CLIMB_SHARES = (0.45, 0.9)
"""Of the way to the limit: where the rise speeds up, and where it is straight."""
LOW_READING = 0.03
"""Of the slack. A reading so far under what the others predict does not show a straight rise.
Without that, two of four recorded climbs pass their limit."""
CLIMB_SDS = 2.0
"""Standard deviations on the slope along the cap."""
ON_THE_WAY = 0.7
"""The slope is also taken at this share of an anchor's height, where it rests on more readings.
One that noise has lowered makes the rise seem to level off."""
NEARBY, WELL_UNDER = 0.04, 0.85
"""An anchor stands on one that is so near to its column, and under this share of its height."""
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


class Cap:
    """An anchor's *tip* is the greatest height that may be tried right above it."""

    def __init__(self, known: Known) -> None:
        self.known, self._squeeze = known, known.metric.squeeze
        self._longest = known.study.safety.step or LONGEST_CLIMB / self._squeeze
        self._found = np.full(len(known.anchors), np.nan)
        """The tips that have been worked out. All of them take far longer than a few points do."""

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
        heights = points[:, :1] - 1e-12
        climbs = heights - known.anchors[:, 0]
        # A tip matters only if it may be high enough, and no nearer anchor surely is.
        nearer = apart <= np.where(climbs <= 0, apart, np.inf).min(axis=1, keepdims=True)
        wanted = (nearer & (climbs > 0) & (climbs <= self._longest)).any(axis=0)
        apart[heights > self._tips(wanted)] = np.inf
        return from_nearest(known, points, places, apart, side)

    @cached_property
    def unordered(self) -> list[Output]:
        """The sides of bands that the output is not seen to move towards as the cap is raised.

        Nothing is assumed of these: a point that keeps one says nothing of those under it.
        """
        known, found = self.known, []
        for trace in known.traces if known.evidence.banded else ():
            limit = trace.limit
            rises = trace.means - limit.mean(points_at(0, known.anchors[:, 1:]))
            if known.evidence.sides[limit.name].of_band and known.anchors[:, 0] @ rises <= 0:
                found.append(limit)
        return found

    def under_ceiling(self, points: Floats) -> Mask:
        """No tip is worked out unless it may decide that."""
        heights, x = points[:, 0] - 1e-12, points[:, 1:]
        under: Mask = heights <= self.ceiling(x, wanted=False)
        if not under.all():
            wanted = self.known.anchors[:, 0] + self._longest >= heights[~under].min()
            under = heights <= self.ceiling(x, wanted)
        return under

    def ceiling(self, x: Floats, wanted: Mask | bool = True) -> Floats:
        """For each column: the tip above some anchor, less a fall for the distance across."""
        known = self.known
        if not known.current.any():
            return np.zeros(len(x))
        across = cdist(known.metric(points_at(0, x))[:, 1:], known.places[:, 1:])
        across /= math.sqrt(max(x.shape[1], 1))
        across[:, known.stale] = np.inf
        tips = self._tips(wanted)
        fall = np.clip(tips / CONE_RADIUS, 1e-12, 1 / self._squeeze)
        return np.asarray((tips - across * fall).max(axis=1).clip(0, 1))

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

    def roof(self, x: Floats, radii: Floats) -> Floats:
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
        tips = np.where(apart <= radii, self._tips(), 0).max(axis=1)
        return np.asarray(np.minimum(self.ceiling(x), np.maximum(tips, self.shelter)))

    @cached_property
    def lowest_boundary(self) -> float:
        """The height at which the steepest rise seen so far would reach its limit."""
        known, lowest = self.known, float(self._feet[self._unread].min(initial=1))
        points = known.evidence.points[known.posterior.rows]
        for limit in known.posterior.limits:
            heights, bottom = points[:, 0], self.bottom(limit, points)
            rises = known.readings[limit.name] - bottom
            clear = (rises > 0.1 + 3 * limit.noise) & (heights > 0) & (bottom < 0)
            crossings = heights[clear] * -bottom[clear] / rises[clear]
            lowest = min(lowest, float(crossings.min(initial=1)))
        return round(lowest, 6)

    def bottom(self, limit: Output, points: Floats) -> Floats:
        """A limited output at the safe end, under each of these points.

        Far from results the model's mean drifts to the limit, so the lowest results cap it.
        """
        known, x = self.known, points[:, 1:]
        heights = known.evidence.points[known.posterior.rows, 0]
        most = np.fmax.reduce(known.readings[limit.name][heights == heights.min()], initial=-1)
        # Points in a row often share a column.
        firsts = np.append(True, (x[1:] != x[:-1]).any(axis=1))[: len(x)]
        return np.asarray(
            np.minimum(limit.mean(points_at(0, x[firsts])), most)[firsts.cumsum() - 1]
        )

    def _tips(self, wanted: Mask | bool = True) -> Floats:
        """By anchor. One that is not wanted may count at its own height, which is never more."""
        heights, levels = self.known.anchors[:, 0], self.known.space.axes[0].levels
        if len(rows := np.flatnonzero(wanted & np.isnan(self._found))):
            tips = heights[rows] + self._climbs(rows)
            if self._squeeze < 1 and levels is not None:
                # Coarse levels are climbed one at a time.
                second = np.searchsorted(levels, heights[rows] + 1e-9) + 1
                tips = np.minimum(tips, np.append(levels, [np.inf] * 2)[second] - 1e-6)
            self._found[rows] = tips
        return np.where(np.isnan(self._found), heights, self._found)

    def _climbs(self, rows: Ints) -> Floats:
        known, heights = self.known, self.known.anchors[rows, 0]
        steps = np.minimum(self._longest, FIRST_CLIMB / self._squeeze + heights)
        for trace in (each for each in known.traces if not each.limit.is_flag):
            steps = np.where(heights > 0, np.minimum(steps, self._growth_step(trace, rows)), steps)
        # What made a reading pass its bound is not yet understood: no climbing from there.
        return np.where(known.evidence.past_bound[known.rows[rows]], 0, steps)

    def _growth_step(self, trace: Trace, rows: Ints) -> Floats:
        """The step that is safe even if the output's rise goes on growing exponentially.

        Powers, exponentials and sigmoids all have a concave logarithm, so none outgrows that.
        """
        limit, anchors, means = trace.limit, self.known.anchors[rows], trace.means[rows]
        slope, doubt = limit.slope(anchors)
        on_the_way = limit.mean_slope(points_at(ON_THE_WAY * anchors[:, 0], anchors[:, 1:]))
        slope = np.maximum(np.maximum(slope, on_the_way) + CLIMB_SDS * doubt, 1e-6)
        slack = np.maximum(-(means + trace.sds[rows]), 0)
        seen = np.maximum(means - self.bottom(limit, anchors), 0)
        # With no result under it, the model may have put a rise down to the other parameters. The
        # slope is then at least that of the straight line from the safe end. But a coarse level
        # cannot be shortened, and would never be climbed.
        if self._squeeze == 1:
            straight = seen / np.maximum(anchors[:, 0], 1e-9)
            slope = np.where(self._stands_on_another(rows), slope, np.maximum(slope, straight))
        rise = seen + UNSEEN_RISE
        # The power is 1 on a straight line. Where the rise speeds up, the estimate lags too.
        power, (least, most) = slope * anchors[:, 0] / rise, CLIMB_SHARES
        shares = np.clip(most / np.maximum(power, 1), least, most)
        shares[limit.left_out[0][self.known.anchored(limit)][rows] < -LOW_READING] = least
        # Rounded, since a resumed study's slopes differ in their last bits.
        steps = np.round(shares * rise / slope * np.log1p(slack / rise), 6)
        return np.where((seen < STILL * slack) & (self._squeeze < 1), np.inf, steps)

    def _stands_on_another(self, rows: Ints) -> Mask:
        """By anchor: another lies nearly in its column, between it and the safe end."""
        x, heights = self.known.places[:, 1:], self.known.anchors[:, 0]
        under = (heights > 0) & (heights < WELL_UNDER * heights[rows, None])
        return np.asarray((under & (cdist(x[rows], x) <= NEARBY)).any(axis=1))


class FreeCap(Cap):
    """Where the user's own bounds certify, nothing but `safety.step` shortens a climb."""

    def ceiling(self, x: Floats, wanted: Mask | bool = True) -> Floats:
        free = self.known.study.safety.step is None and self.known.current.any()
        return np.ones(len(x)) if free else super().ceiling(x, wanted)

    def roof(self, x: Floats, radii: Floats) -> Floats:
        return self.ceiling(x)

    def _climbs(self, rows: Ints) -> Floats:
        return np.full(len(rows), self._longest)


class PaperCap(FreeCap):
    """The paper takes each claim as given, and a violation speaks only of its own column."""

    @cached_property
    def trusts_safe_end(self) -> bool:
        return not self.known.study.seeds

    def _easing(self, across: Floats) -> Floats:
        return np.where(across < 1e-9, 0, np.inf)
