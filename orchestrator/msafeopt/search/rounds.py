"""One round after another. With many workers, the next is chosen while the last is handed out."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.safety.permits import Permits
from msafeopt.safety.safe_set import SafeSet
from msafeopt.search.lattice import Design
from msafeopt.search.round import Round
from msafeopt.search.search import Search
from msafeopt.search.situation import Situation

_SURVEYED = 128
"""Points on which the certified share of the space is counted."""
_CREW_KEPT = 0.999
"""With each trial: the share that is remembered of the most that ran at once. Were rounds sized by
what is running now, they would shrink as workers queue, and each trial would cost more still."""
_FEWEST_AHEAD, _LEFT = 4, 0.6
"""Once a round of at least so many has only this share left, the next is begun."""


class _Chosen(NamedTuple):
    round: Round
    safe_fraction: float
    notes: dict[str, Any]


class Rounds:
    def __init__(self, search: Search, design: Design, frozen: Callable[[], SafeSet]) -> None:
        """`frozen` gives a safe set that later results leave as it is, for another thread."""
        self._search, self._design, self._frozen = search, design, frozen
        self._round: Round | None = None
        self._thread: ThreadPoolExecutor | None = None
        self._coming: Future[_Chosen | None] | None = None
        self._crew = 0.0
        self.elsewhere: Callable[[], list[SafeSet]] = list
        """Gives the safe sets of the study's other scenarios."""
        self.safe_fraction = 0.0
        """As it was when the present round was chosen."""

    def use_background(self) -> None:
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="search")

    def close(self) -> None:
        if self._thread is not None:
            self._thread.shutdown(cancel_futures=True)
        self._thread = self._coming = None

    def take(
        self, safe_set: SafeSet, number: int, running: Floats, permits: Permits
    ) -> tuple[Floats, float, dict[str, Any]] | None:
        """What `Round.take` gives, and the search's notes if it is the first of a round."""
        self._crew = max(len(running), _CREW_KEPT * self._crew)
        taken, notes = self._round and self._round.take(safe_set, permits), dict[str, Any]()
        if not taken and self._coming:
            coming, self._coming = self._coming, None
            taken, notes = self._begin(coming.result(), safe_set, permits)
        if not taken:  # What was chosen ahead, if anything, has been overtaken by results.
            chosen = self._choose(safe_set, number, running, permits)
            taken, notes = self._begin(chosen, safe_set, permits)
        if not taken:
            return None
        self._choose_ahead(safe_set, number + 1, np.vstack([running, taken[0]]), permits)
        return *taken, notes

    def _begin(
        self, chosen: _Chosen | None, safe_set: SafeSet, permits: Permits
    ) -> tuple[tuple[Floats, float] | None, dict[str, Any]]:
        if chosen is None:
            return None, {}
        self._round, self.safe_fraction, notes = chosen
        return self._round.take(safe_set, permits), notes

    def _choose(
        self, safe_set: SafeSet, number: int, running: Floats, permits: Permits, wait: int = 0
    ) -> _Chosen | None:
        now = Situation(safe_set, running, permits, int(self._crew), self.elsewhere())
        found = self._search.propose(now, np.random.default_rng([now.study.seed, number]))
        if not len(rows := np.flatnonzero(found.scores > -np.inf)):
            return None
        return _Chosen(
            Round(safe_set, found.points[rows], found.boundaries[rows], found.spacing, wait),
            found.safe_fraction or certified_share(safe_set, self._design, permits.low),
            found.notes,
        )

    def _choose_ahead(
        self, safe_set: SafeSet, number: int, running: Floats, permits: Permits
    ) -> None:
        """The thread works on a copy of what is known. Responses are too large to copy."""
        round_, known = self._round, safe_set.known
        large = known.local.shown.any() or known.study.scenarios
        if not self._thread or self._coming or not round_ or large:
            return
        if round_.size >= _FEWEST_AHEAD and len(waiting := round_.waiting) <= _LEFT * round_.size:
            copy, pending = self._frozen(), np.vstack([running, *waiting])
            self._coming = self._thread.submit(
                self._choose, copy, number, pending, permits, len(waiting) + 1
            )


def certified_share(safe_set: SafeSet, design: Design, point: Floats) -> float:
    """Of the space, in this point's context."""
    survey = design.sample(point[safe_set.known.space.size :], _SURVEYED)
    return float(safe_set.passes(survey).mean())
