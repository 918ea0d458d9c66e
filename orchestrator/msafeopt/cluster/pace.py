"""Breaking up a convoy of workers.

Workers that start equally long trials together come back together. No trial is chosen while a
result waits, so each of them waits for all the others' results, and they leave together again.
Handing trials out a little apart ends that. Trials of uneven length spread out by themselves.
"""

import statistics
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

_RECENT, _FEWEST = 32, 8
"""Trials, from which their usual length is judged."""
_EQUAL = 0.1
"""Trials are equally long if their quartiles differ by under this share of the time that it takes
to serve every worker once."""
_MOST_SHARE = 0.5
"""Of a trial's length: the longest that the gaps may add up to, over all workers."""
_SATURATED = 0.65
"""Nor is there a gap where serving them all takes this share of it. Results are then best taken
several at a time, since the safe set is worked out once for them all."""


class Pace:
    """Only `wait` is called outside the coordinator's turn."""

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._lengths: deque[float] = deque(maxlen=_RECENT)
        self._costs: deque[float] = deque(maxlen=max(workers, _RECENT))
        self._work = self._last = 0.0
        self._gate = threading.Lock()
        self.gap = 0.0
        """Seconds from one trial's choice to the next: about what each costs the coordinator."""

    @contextmanager
    def working(self) -> Iterator[None]:
        """Around the coordinator's work on results and choices."""
        began = time.monotonic()
        try:
            yield
        finally:
            self._work += time.monotonic() - began

    def ended(self, seconds: float) -> None:
        """A trial took so long on its worker."""
        self._lengths.append(seconds)
        self._costs.append(self._work)
        self._work = 0.0
        self.gap = gap_for(self._workers, list(self._lengths), statistics.fmean(self._costs))

    def wait(self, turn: AbstractContextManager[object]) -> None:
        """Until the gap has passed since the last worker that waited here found the `turn` free."""
        with self._gate:
            time.sleep(max(self._last + self.gap - time.monotonic(), 0))
            with turn:
                self._last = time.monotonic()


def gap_for(workers: int, lengths: list[float], cost: float) -> float:
    """In seconds. `cost` is the coordinator's for one trial. 0 where no convoy would last."""
    if min(workers, len(lengths)) < _FEWEST:
        return 0.0
    short, usual, long = statistics.quantiles(lengths)
    if long - short > _EQUAL * workers * cost or workers * cost > _SATURATED * usual:
        return 0.0
    return min(cost, _MOST_SHARE * usual / workers)
