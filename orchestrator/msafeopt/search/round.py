"""Trials that were chosen together, and wait for a worker.

Choosing is dear and certifying one point is cheap. So busy workers share the choice, and each trial
is certified anew, on every result so far, as it is handed out.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from itertools import chain, repeat
from typing import Any, NamedTuple

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.model.presets import CROWD
from msafeopt.safety.permits import Permits
from msafeopt.safety.safe_set import SafeSet
from msafeopt.search.digits import rounded
from msafeopt.search.lattice import Design
from msafeopt.search.search import Proposals, Search
from msafeopt.search.situation import Situation, round_size
from msafeopt.study.space import points_at

_SURVEYED = 128
"""Points on which the certified share of the space is counted."""
_CREW_KEPT = 0.999
"""With each trial: the share that is remembered of the most that ran at once. Were rounds sized by
what is running now, they would shrink as workers queue, and each trial would cost more still."""
_SHARES, _FINER = np.array([(1, 0), (0.96, 0), (1, 1), (0.96, 1), (0.9, 1), (1, 3), (0.7, 1)]).T
"""The forms in which a choice is offered, in turn: a share of its move, and digits more than that
needs. A point on the edge of the safe set may be outside it once rounded, or by the next result."""


class Taken(NamedTuple):
    point: Floats
    boundary: float
    """The height in its column that certifies it."""
    notes: dict[str, Any]


class Round:
    def __init__(self, safe_set: SafeSet, found: Proposals) -> None:
        known, rows = safe_set.known, np.flatnonzero(found.scores > -np.inf)
        points, self._spacing = found.points[rows], found.spacing
        origins = safe_set.origins(points)
        origins[:, known.space.size :] = points[:, known.space.size :]
        ends, origins = (np.repeat(each, len(_SHARES), axis=0) for each in (points, origins))
        shortened = ends + np.tile(1 - _SHARES, len(points))[:, None] * (origins - ends)
        forms = rounded(known, shortened, origins, np.tile(_FINER, len(points)))
        forms = forms.reshape(len(points), len(_SHARES), points.shape[1])
        tries = np.concatenate([forms, points[:, None]], axis=1)
        notes = chain(found.notes, repeat({}))
        self._waiting = deque(zip(tries, found.boundaries[rows].tolist(), notes, strict=False))
        self._crowd = len(points) >= round_size(CROWD)
        self._since, self._review = len(known.evidence), known.evidence.review
        self._until = self._since + min(len(points), self._since // 4)

    def take(self, safe_set: SafeSet, permits: Permits) -> Taken | None:
        """The next point that is certified now."""
        known = safe_set.known
        evidence = known.evidence
        news = evidence.violated[self._since :] | evidence.past_bound[self._since :]
        # In a simulator, a trial past a limit is no news.
        surprised = news.any() and not known.study.safety.simulator
        if len(evidence) > self._until or evidence.review is not self._review or surprised:
            self._waiting.clear()
        if self._spacing < permits.spacing:
            permits = replace(permits, spacing=self._spacing)
        fresh = len(evidence) == self._since
        while self._waiting:
            tries, boundary, notes = self._waiting.popleft()
            under_boundary = boundary > tries[-1, 0]
            if not len(tries := tries[permits.allow(tries)]):
                continue
            # With a cap, a point may be certified through the boundary above it.
            tops = points_at(np.maximum(tries[:, 0], boundary), tries[:, 1:])
            if under_boundary:
                # That takes longer, so a crowd does without it where it can.
                if self._crowd and safe_set.passes(tries[:1])[0]:
                    return Taken(tries[0], float(tries[0, 0]), dict(notes))
                under, passed = np.split(safe_set.passes(np.vstack([tops, tries])), 2)
                under &= safe_set.holds_under(tries)
                passed |= under
            else:
                under, passed = np.zeros(len(tries), dtype=bool), safe_set.passes(tries)
            if fresh and not passed.any():
                passed = safe_set.holds(tries)
            for row in np.flatnonzero(passed):
                return Taken(
                    tries[row], float((tops if under[row] else tries)[row, 0]), dict(notes)
                )
        return None


class Rounds:
    def __init__(self, search: Search, design: Design) -> None:
        self._search, self._design = search, design
        self._round: Round | None = None
        self._crew = 0.0
        self.elsewhere: Callable[[], list[SafeSet]] = list
        """Gives the safe sets of the study's other scenarios."""
        self.safe_fraction = 0.0
        """As it was when the present round was chosen."""

    def waiting(self, safe_set: SafeSet, permits: Permits) -> Taken | None:
        """The next trial of the present round."""
        return self._round.take(safe_set, permits) if self._round else None

    def take(
        self, safe_set: SafeSet, number: int, running: Floats, permits: Permits
    ) -> Taken | None:
        """That, or else the first of a new round."""
        self._crew = max(len(running), _CREW_KEPT * self._crew)
        if taken := self.waiting(safe_set, permits):
            return taken
        now = Situation(safe_set, running, permits, int(self._crew), self.elsewhere())
        found = self._search.propose(now, np.random.default_rng([now.study.seed, number]))
        if not (found.scores > -np.inf).any():
            return None
        self._round = Round(safe_set, found)
        self.safe_fraction = found.safe_fraction or certified_share(
            safe_set, self._design, permits.low
        )
        return self._round.take(safe_set, permits)


def certified_share(safe_set: SafeSet, design: Design, point: Floats) -> float:
    """Of the space, in this point's context."""
    survey = design.sample(point[safe_set.known.space.size :], _SURVEYED)
    return float(safe_set.passes(survey).mean())
