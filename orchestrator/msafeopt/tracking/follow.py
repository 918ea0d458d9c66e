"""The process that follows a folder for a `Follower`.

It reads one word on standard input, `finish` or `sync`, and then sends the rest and ends. If its
input closes instead, the launcher has died. It reports in JSON lines on standard output.
"""

import contextlib
import json
import os
import sys
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

from msafeopt.errors import InputError
from msafeopt.report.files import COMPARISON
from msafeopt.tracking.address import Address
from msafeopt.tracking.patience import EMBEDDED, REMOTE, UNLIMITED, Patience

if TYPE_CHECKING:
    from msafeopt.tracking.mirror import ComparisonMirror, StudyMirror

_INTERVAL = 1.0
_LONGEST_PAUSE = 15.0
_LAST_ATTEMPTS = 3
_ORPHAN_SECONDS = 4.0
_MAX_MESSAGE = 300


class _Sender(threading.Thread):
    def __init__(self, folder: Path, address: Address, patience: Patience) -> None:
        super().__init__(daemon=True)
        self._folder, self._address, self._patience = folder, address, patience
        self.mirror: StudyMirror | ComparisonMirror | None = None
        self.ending = threading.Event()
        self.launcher_gone = False
        self.trouble: str | None = None
        self.caught_up = False

    def run(self) -> None:
        pause = 0.0
        while not self.ending.wait(pause):
            pause = _INTERVAL if self._attempt() else min(2 * pause + 1, _LONGEST_PAUSE)
        for _ in range(_LAST_ATTEMPTS):
            if self._attempt(last=True):
                self.caught_up = True
                return

    def _attempt(self, *, last: bool = False) -> bool:
        try:
            if self.mirror is None:
                # Imported here, so that the main thread can leave while MLflow is still loading.
                from msafeopt.tracking.mirror import ComparisonMirror, StudyMirror
                from msafeopt.tracking.store import Store

                store = Store(self._address, self._patience)
                _say(workspace=store.workspace and store.workspace.site)
                compares = (self._folder / COMPARISON).exists()
                self.mirror = (ComparisonMirror if compares else StudyMirror)(self._folder, store)
            self.mirror.update()
            if last and not self.launcher_gone:
                self.mirror.attach()
        except Exception as error:
            self.mirror = None  # The next asks the store what it holds: it may have lost the run.
            self.trouble = self._explain(error)
        else:
            self.trouble = None
        _say(trouble=self.trouble)
        return self.trouble is None

    def _explain(self, error: BaseException) -> str:
        """The innermost cause, since MLflow wraps "connection refused" in five lines."""
        while not isinstance(error, InputError) and (cause := error.__cause__ or error.__context__):
            if isinstance(cause, LookupError):
                break
            error = cause
        text = self._address.hide(str(error) or type(error).__name__)
        return text if isinstance(error, InputError) else " ".join(text.split())[:_MAX_MESSAGE]


def _say(**fields: Any) -> None:
    with contextlib.suppress(OSError):
        os.write(_REPORTS, json.dumps(fields).encode() + b"\n")


def main(folder: Path) -> None:
    address = Address(os.environ["MLFLOW_TRACKING_URI"])
    patience = Patience(EMBEDDED if address.is_local else REMOTE)
    sender = _Sender(folder, address, patience)
    sender.start()
    word = sys.stdin.readline().strip()

    deadline = float("inf")
    if not word:
        sender.launcher_gone = True
        # Its lock on the folder, which tells the study's status, closes a moment after its pipe.
        time.sleep(0.2)
        mirror = sender.mirror
        deadline = time.monotonic() + (_ORPHAN_SECONDS if mirror and mirror.run else 0)
    patience.start_counting(troubled=sender.trouble is not None)
    if word == "sync":
        patience.timeouts = UNLIMITED
    sender.ending.set()
    while sender.is_alive() and not patience.exhausted and time.monotonic() < deadline:
        sender.join(0.05)
    _say(caught_up=sender.caught_up)


if __name__ == "__main__":
    # MLflow prints links of its own, which must not mix with the reports.
    _REPORTS = os.dup(1)
    os.dup2(2, 1)
    main(Path(sys.argv[1]))
    # A call that hangs cannot be cancelled, and MLflow's exit handlers would wait for it.
    os._exit(0)
