"""Trials that were chosen together, and wait for a worker.

Choosing is dear and certifying one point is cheap. So busy workers share the choice, and each trial
is certified anew, on every result so far, as it is handed out.
"""

from collections import deque

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.safety.permits import Permits
from msafeopt.safety.safe_set import SafeSet

_RUNNING_FOR_EACH = 3
"""A round lasts a third of a trial, so that little is learnt meanwhile."""
_LARGEST = 48
_SHARES = np.array([[1.0], [0.9], [0.7]])
"""Of a move. A point on the edge of the safe set may be just outside it by the next result."""


def round_size(running: int) -> int:
    return min(max((running + 1) // _RUNNING_FOR_EACH, 1), _LARGEST)


class Round:
    def __init__(self, safe_set: SafeSet, points: Floats, boundaries: Floats) -> None:
        known = safe_set.known
        origins = known.anchors[safe_set.moves_to(points).anchors]
        origins[:, known.space.size :] = points[:, known.space.size :]
        self._waiting = deque(zip(points, origins, boundaries.tolist(), strict=True))
        self._since, self._review = len(known.evidence), known.evidence.review
        self._until = self._since + min(len(points), self._since // 4)

    def take(self, safe_set: SafeSet, permits: Permits) -> tuple[Floats, float] | None:
        """The next point that is certified now, and the height in its column that certifies it."""
        known = safe_set.known
        evidence = known.evidence
        news = evidence.violated[self._since :] | evidence.past_bound[self._since :]
        if len(evidence) > self._until or evidence.review is not self._review or news.any():
            self._waiting.clear()
        fresh = len(evidence) == self._since
        while self._waiting:
            point, origin, boundary = self._waiting.popleft()
            tries = known.space.snap(point + (1 - _SHARES) * (origin - point))
            if not (allowed := permits.allow(tries)).any():
                continue
            passed = safe_set.passes(np.vstack([tries, np.append(boundary, point[1:])]))
            certified = safe_set.holds_under if passed[-1] else safe_set.holds
            if allowed[0] and (passed[-1] or fresh) and certified(point[None])[0]:
                return point, boundary
            for each in tries[allowed & passed[:-1]]:
                return each, float(each[0])
        return None
