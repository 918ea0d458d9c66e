"""The coordinator's side of pause, resume and stop. It keeps the state of the run."""

import math
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING

from msafeopt.cluster.messages import LEASE
from msafeopt.cluster.states import Event, RunState, after

if TYPE_CHECKING:
    from msafeopt.journal.recorder import Recorder
    from msafeopt.journal.steering import Wish

_TO_BEGIN = 0.2
"""From a worker's word that it is starting an errand, to the evaluator's first line."""
_COMMANDS = {"pause": Event.PAUSE, "resume": Event.RESUME, "stop": Event.STOP}


class Steering:
    """A command takes effect at once, and is answered when no errand is on its way to a rig.

    An errand is a trial or a setting, known by its receipt. So once `msafeopt pause` has
    returned, nothing begins that had not begun. Only `listen` needs the coordinator's turn.
    """

    def __init__(self, recorder: "Recorder", folder: Path, claim: str) -> None:
        self._recorder, self._folder, self._claim = recorder, folder, claim
        self._lock = threading.Lock()
        self._begun_by: dict[str, float] = {}
        self.state = RunState.RUNNING
        # This may be the successor of a coordinator that died.
        for command in recorder.heard.values():
            self.take(_COMMANDS[command])
        for id in recorder.running:
            self.sent(trial_receipt(id))
        for worker, setting in recorder.left.items():
            if setting.state == "moving":
                self.sent(worker)

    def take(self, event: Event) -> None:
        with self._lock:
            self.state = after(self.state, event)

    def chosen(self, receipt: str) -> None:
        """An errand will be sent once it is on the disk, however long that takes."""
        self._expect(receipt, math.inf)

    def sent(self, receipt: str) -> None:
        self._expect(receipt, LEASE + _TO_BEGIN)

    def begun(self, receipt: str) -> None:
        self._expect(receipt, _TO_BEGIN)

    def forget(self, receipt: str) -> None:
        """The errand is over, or will never begin."""
        self._expect(receipt, 0.0)

    def listen(self, own_pause: str | None) -> None:
        """Take the latest command, and answer it in the journal when that is due.

        `own_pause` is the id of one from the launcher. It comes last, so that it wins a tie.
        """
        from msafeopt.journal.steering import Wish, pending

        now = time.monotonic()
        with self._lock:
            self._begun_by = {receipt: by for receipt, by in self._begun_by.items() if by > now}
            on_their_way = bool(self._begun_by)
        for wish in (pending(self._folder, self._claim), own_pause and Wish("pause", own_pause)):
            if wish and wish.id not in self._recorder.heard:
                self._obey(wish, on_their_way)

    def _obey(self, wish: "Wish", on_their_way: bool) -> None:
        self.take(_COMMANDS[wish.command])
        if wish.command == "resume":
            # The answer is what now holds, and a run that is quitting stays paused.
            self._recorder.hear("pause" if self.state is RunState.QUITTING else "resume", wish.id)
        elif self.state is RunState.LEAVING or not on_their_way:
            self._recorder.hear(wish.command, wish.id)

    def _expect(self, receipt: str, within: float) -> None:
        with self._lock:
            self._begun_by[receipt] = time.monotonic() + within


def trial_receipt(id: int) -> str:
    return f"trial {id}"
