"""What the thread that runs a study on Ray shares with the thread that faces the user."""

import math
import time
from collections import deque
from dataclasses import dataclass, field

from msafeopt.cluster.messages import Best
from msafeopt.redact import redact
from msafeopt.trial import Stop


@dataclass
class RunControl:
    """Plain fields and no lock, so that a signal handler may write to it."""

    draining: bool = False
    """Start no more trials."""
    signals: int = 0
    """How often the run has been told to end: by a signal, or by an error in the launcher."""
    pause: str | None = None
    """The id of the last pause that was asked for at the launcher itself, by Ctrl-Z."""
    failure: str | None = None
    """Why the cluster was given up."""
    ready: int = 0
    best: Best = field(default_factory=Best)
    stop: Stop | None = None
    _notices: deque[str] = field(default_factory=deque)
    _deadline: float = math.inf

    @property
    def aborted(self) -> bool:
        """Do not wait for the trials that are running."""
        return time.monotonic() >= self._deadline

    def interrupt(self) -> None:
        """End the run once its running trials have finished."""
        self.signals += 1
        self.draining = True

    def abort(self, after: float = 0.0) -> None:
        self.interrupt()
        self._deadline = min(self._deadline, time.monotonic() + after)

    def next_part(self) -> None:
        """Forget how the last study ended, unless the whole run was told to end."""
        self.draining, self.stop, self.best, self.ready = False, None, Best(), 0
        if self.signals:
            self.draining = True

    def fail(self, reason: str) -> None:
        self.failure = reason
        self.abort()

    def notify(self, notice: str) -> None:
        self._notices.append(redact(notice))

    def take_notices(self) -> list[str]:
        return [self._notices.popleft() for _ in range(len(self._notices))]

    def sleep(self, seconds: float) -> None:
        """Sleep, but not past a wish to stop."""
        before = self.draining, self.aborted
        deadline = time.monotonic() + seconds
        while before == (self.draining, self.aborted) and time.monotonic() < deadline:
            time.sleep(0.02)
