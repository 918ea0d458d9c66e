"""Trials that were chosen together, and wait for a worker.

Choosing is dear and certifying one point is cheap. So busy workers share the choice, and each trial
is certified anew, on every result so far, as it is handed out.
"""

from collections import deque
from dataclasses import replace

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.model.presets import CROWD
from msafeopt.safety.permits import Permits
from msafeopt.safety.safe_set import SafeSet
from msafeopt.search.digits import rounded
from msafeopt.study.space import points_at

_RUNNING_FOR_EACH = 3
"""A round lasts a third of a trial, so that little is learnt meanwhile."""
_LARGEST = 48
_SHARES, _FINER = np.array([(1, 0), (0.96, 0), (1, 1), (0.96, 1), (0.9, 1), (1, 3), (0.7, 1)]).T
"""The forms in which a choice is offered, in turn: a share of its move, and digits more than that
needs. A point on the edge of the safe set may be outside it once rounded, or by the next result."""


def round_size(running: int) -> int:
    return min(max((running + 1) // _RUNNING_FOR_EACH, 1), _LARGEST)


class Round:
    def __init__(
        self, safe_set: SafeSet, points: Floats, boundaries: Floats, spacing: float, wait: int
    ) -> None:
        """Its turn comes after `wait` other trials."""
        self.size, self._spacing = len(points), spacing
        known = safe_set.known
        origins = safe_set.origins(points)
        origins[:, known.space.size :] = points[:, known.space.size :]
        self._waiting = deque(zip(points, origins, boundaries.tolist(), strict=True))
        self._since, self._review = len(known.evidence), known.evidence.review
        self._until = self._since + min(wait + len(points), self._since // 4)

    @property
    def waiting(self) -> list[Floats]:
        return [point for point, *_ in self._waiting]

    def take(self, safe_set: SafeSet, permits: Permits) -> tuple[Floats, float] | None:
        """The next point that is certified now, and the height in its column that certifies it."""
        known = safe_set.known
        evidence = known.evidence
        news = evidence.violated[self._since :] | evidence.past_bound[self._since :]
        if len(evidence) > self._until or evidence.review is not self._review or news.any():
            self._waiting.clear()
        if self._spacing < permits.spacing:
            permits = replace(permits, spacing=self._spacing)
        fresh = len(evidence) == self._since
        while self._waiting:
            point, origin, boundary = self._waiting.popleft()
            shortened = point + (1 - _SHARES[:, None]) * (origin - point)
            tries = np.vstack([rounded(known, shortened, origin, _FINER), point])
            if not len(tries := tries[permits.allow(tries)]):
                continue
            # With a cap, a point may be certified through the boundary above it.
            tops = points_at(np.maximum(tries[:, 0], boundary), tries[:, 1:])
            if boundary > point[0]:
                # That takes longer, so a crowd does without it where it can.
                if self.size >= round_size(CROWD) and safe_set.passes(tries[:1])[0]:
                    return tries[0], float(tries[0, 0])
                under, passed = np.split(safe_set.passes(np.vstack([tops, tries])), 2)
                under &= safe_set.holds_under(tries)
                passed |= under
            else:
                under, passed = np.zeros(len(tries), dtype=bool), safe_set.passes(tries)
            if fresh and not passed.any():
                passed = safe_set.holds(tries)
            for row in np.flatnonzero(passed):
                return tries[row], float(tops[row, 0] if under[row] else tries[row, 0])
        return None
