"""How long the end of a study waits for its store."""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic
from typing import NamedTuple


class Timeouts(NamedTuple):
    """Seconds spent waiting for the store. Our own work, such as importing MLflow, is free."""

    call: float
    """For one ordinary call, counted from its start."""
    total: float
    """For all ordinary calls together, once the study has ended."""
    upload: float
    """For one file. Files go last, so the store has been quick until then."""


REMOTE = Timeouts(call=3.0, total=5.0, upload=10.0)
EMBEDDED = Timeouts(call=15.0, total=math.inf, upload=math.inf)
TROUBLED = Timeouts(call=1.0, total=2.0, upload=10.0)
UNLIMITED = Timeouts(call=math.inf, total=math.inf, upload=math.inf)


class Patience:
    """One thread times its calls to the store; another asks whether to go on waiting."""

    def __init__(self, timeouts: Timeouts) -> None:
        self.timeouts = timeouts
        self._call: tuple[float, bool] | None = None
        self._spent = 0.0
        self._recent: deque[float] = deque(maxlen=3)

    @contextmanager
    def call(self, *, upload: bool = False) -> Iterator[None]:
        start = monotonic()
        self._call = (start, upload)
        try:
            yield
        finally:
            self._call = None
            if not upload:
                took = monotonic() - start
                self._spent += took
                self._recent.append(took)

    def start_counting(self, *, troubled: bool) -> None:
        """A remote store that has just failed, or been slow, gets one brief last chance."""
        self._spent = 0.0
        slow = min(self._recent, default=0) > TROUBLED.call
        if self.timeouts is REMOTE and (troubled or slow):
            self.timeouts = TROUBLED

    @property
    def exhausted(self) -> bool:
        if (call := self._call) is None:
            return False
        start, upload = call
        waited, timeouts = monotonic() - start, self.timeouts
        if upload:
            return waited > timeouts.upload
        return waited > timeouts.call or self._spent + waited > timeouts.total
