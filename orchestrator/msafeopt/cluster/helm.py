"""The coordinator's side of pause, resume and stop."""

import time
from pathlib import Path
from typing import TYPE_CHECKING

from msafeopt.cluster.messages import LEASE

if TYPE_CHECKING:
    from msafeopt.journal.recorder import Recorder

_TO_BEGIN = 0.2
"""From a worker's word that it is starting a trial, to the evaluator's first line."""


class Helm:
    """A wish holds trials back at once. It is answered when none is on its way to a worker."""

    def __init__(self, recorder: "Recorder", folder: Path, claim: str) -> None:
        self._recorder, self._folder, self._claim = recorder, folder, claim
        self.command = next(reversed(recorder.heard.values()), "resume")
        self._begun_by: dict[int, float] = {}
        for id in recorder.running:
            self.sent(id)

    def sent(self, id: int) -> None:
        self._begun_by[id] = time.monotonic() + LEASE + _TO_BEGIN

    def begun(self, id: int) -> None:
        """For any thread."""
        self._begun_by[id] = time.monotonic() + _TO_BEGIN

    def listen(self) -> None:
        from msafeopt.journal.steering import pending

        now, recorder = time.monotonic(), self._recorder
        for id in self._begun_by.copy().keys() - recorder.running.keys():
            del self._begun_by[id]
        wish = pending(self._folder, self._claim)
        if wish is None or wish.id in recorder.heard:
            return
        self.command = "stop" if self.command == "stop" else wish.command
        if self.command == "resume" or max(self._begun_by.copy().values(), default=0) <= now:
            recorder.hear(self.command, wish.id)
