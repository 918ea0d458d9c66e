"""When to refit, and whether a trial may be handed out meanwhile."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from msafeopt.model.evidence import EARLY, PROBE, Evidence
from msafeopt.model.refit import Refit

_LONGEST_GAP = 64
"""After the early results, a refit follows each 10% of growth, or this many results; or each round
of the workers, up to 40%, since results that ran together teach less. With half as many refits, a
recorded climb in `test_heights.py` passes its limit."""


class RefitSchedule:
    """Which refit is due depends on the results alone, so a resumed study finds the same one.

    In the background, a routine refit leaves the previous hyperparameters in use until it is
    ready; the posterior has every result all the same. A refit that is *urgent*, because results
    are few, a probe has ended, a result has proved the model wrong, or the review has changed, is
    always waited for.
    """

    def __init__(
        self,
        evidence: Evidence,
        prepare: Callable[[int], Callable[[], Refit]],
        workers: int,
        *,
        wary: bool = True,
    ) -> None:
        """Unless it is `wary`, a result that proves the model wrong calls for no refit."""
        self._wary = wary
        self._evidence, self._prepare, self._workers = evidence, prepare, workers
        self._seen = self._due = self._urgent = 0
        self._low = self._high = np.zeros(len(evidence.outputs))
        self._current: Refit | None = None
        self._review = evidence.review
        self._thread: ThreadPoolExecutor | None = None
        self._coming: Future[Refit] | None = None

    def use_background(self) -> None:
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="refit")

    def close(self) -> None:
        if self._thread is not None:
            self._thread.shutdown(cancel_futures=True)
        self._thread = self._coming = None

    def current(self) -> Refit:
        self._advance()
        if self._coming is not None and self._coming.done():
            ready, self._coming = self._coming.result(), None
            if self._current is None or ready.count > self._current.count:
                self._current = ready
        current = self._current
        if self._review is not self._evidence.review:
            self._review, current, self._coming = self._evidence.review, None, None
        if current is not None and current.count == self._due:
            return current
        if current is None or self._thread is None or current.count < self._urgent:
            current = self._current = self._prepare(self._due)()
        elif self._coming is None:
            self._coming = self._thread.submit(self._prepare(self._due))
        return current

    def _advance(self) -> None:
        readings = self._evidence.raw
        if self._review is not self._evidence.review:
            self._refit_at(self._evidence.revised)
            self._seen = self._urgent = self._due
        while self._seen < len(readings):
            row, self._seen = self._seen, self._seen + 1
            probed = PROBE in self._evidence.trials[row].notes
            if self._seen <= EARLY or probed or (self._wary and self._proves_wrong(row)):
                self._urgent = self._seen
            elif self._seen - self._due < self._gap():
                continue
            self._refit_at(self._seen)

    def _gap(self) -> float:
        return max(min(self._due / 10, _LONGEST_GAP), min(self._workers, 0.4 * self._due))

    def _refit_at(self, count: int) -> None:
        self._due, readings = count, self._evidence.raw[:count]
        self._low = np.fmin.reduce(readings, initial=np.nan)
        self._high = np.fmax.reduce(readings, initial=np.nan)

    def _proves_wrong(self, row: int) -> bool:
        """A violation, a reading past its bound, or one far outside the fitted scale."""
        evidence, span = self._evidence, self._high - self._low
        readings = evidence.raw[row]
        inside = (readings >= self._low - span) & (readings <= self._high + span)
        outside = not (inside | np.isnan(readings)).all()
        return bool(evidence.violated[row] or evidence.past_bound[row] or outside)
