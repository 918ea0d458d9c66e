"""The safe set: the one place that says whether a point is certified."""

import numpy as np

from msafeopt.arrays import Floats, Mask
from msafeopt.safety.cap import Cap
from msafeopt.safety.guards import guards_of
from msafeopt.safety.known import Known
from msafeopt.safety.moves import moves_to
from msafeopt.safety.violations import ruled_out, wall
from msafeopt.study.space import points_at

NOWHERE = -1.0
"""The boundary of a column in which nothing is safe."""
_BISECTIONS, _MANY = (7, 3), 200
"""Among many anchors a probe is dear, and a hint is seldom far under the boundary."""
_PAIRS_AT_ONCE = 1_000_000
"""Of points and anchors. It bounds the memory that a large grid takes."""


class SafeSet:
    def __init__(self, known: Known) -> None:
        self.known = known
        self.cap = Cap(known) if known.study.capped else None
        self._guards = [guard(known, self.cap) for guard in guards_of(known.study)]

    def holds(self, points: Floats) -> Mask:
        """Whether each point is certified. With a cap, so is all under a point that is."""
        held = self.passes(points)
        if self.cap is not None:
            rest = points[~held]
            under = rest[:, 0] <= self.boundary(rest[:, 1:], rest[:, 0]) + 1e-9
            held[~held] = under & self.passes_under(rest)
        return held

    def passes_under(self, points: Floats) -> Mask:
        """Whether points that lie under a certified one are certified. Only a band can say no."""
        passed = np.ones(len(points), dtype=bool)
        if self.cap is not None and self.known.evidence.banded and len(self.known.anchors):
            for guard in self._guards:
                passed &= guard.passes_under(points)
            passed |= self.known.vouched(points)
        return passed

    def passes(self, points: Floats) -> Mask:
        """Whether each point is certified in its own right."""
        size = max(_PAIRS_AT_ONCE // (len(self.known.evidence) + 1), 1)
        parts = [self._passes(points[at : at + size]) for at in range(0, len(points), size)]
        return np.concatenate([np.zeros(0, dtype=bool), *parts])

    def boundary(self, x: Floats, hints: Floats) -> Floats:
        """The greatest certified `s` of each column. Only with a cap is all under it certified.

        An upper bound need not rise with the height: it may dip under the limit only beside a
        result. So each column also has a hint, a height that is tried whatever else is.
        """
        axis = self.known.space.axes[0]
        if self.cap is None:
            heights = np.unique(
                axis.snap(np.append(np.linspace(0, 1, 201), self.known.anchors[:, 0]))
            )
            passed = self.passes(points_at(np.tile(heights, len(x)), np.repeat(x, len(heights), 0)))
            return np.asarray(np.where(passed.reshape(len(x), -1), heights, NOWHERE).max(axis=1))
        high = axis.floor(np.minimum(self.cap.ceiling(x), wall(self.known, x)))
        low = np.where(self.known.vouched(points_at(0, x)), 0.0, NOWHERE)
        low[ruled_out(self.known, points_at(0, x))] = NOWHERE

        def probe(heights: Floats, among: Mask) -> Mask:
            rows = np.flatnonzero(among & (heights > low))
            passed = self.passes(points_at(heights[rows], x[rows]))
            low[rows[passed]] = heights[rows[passed]]
            return np.asarray(heights > low)

        every = np.ones(len(x), dtype=bool)
        probe(high, every)
        probe(axis.floor(hints), every)
        for _ in range(_BISECTIONS[len(self.known.anchors) > _MANY and axis.levels is None]):
            middle = axis.floor((np.maximum(low, 0) + high) / 2)
            if not (open_ := (middle > low) & (middle < high)).any():
                break
            high = np.where(probe(middle, open_) & open_, middle, high)
        return low

    def _passes(self, points: Floats) -> Mask:
        known = self.known
        passed = known.vouched(points)
        if known.current.any():
            rows, moves = np.arange(len(points)), moves_to(points, known, self.cap)
            for guard in self._guards:
                if not (kept := guard.passes(moves)).all():
                    rows, moves = rows[kept], moves[kept]
                if not len(rows):
                    break
            passed[rows] = True
        return passed & ~ruled_out(known, points)
