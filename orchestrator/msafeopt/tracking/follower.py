"""Keeping MLflow up to date from another process, so that no study ever waits for it."""

import contextlib
import json
import os
import shlex
import signal
import subprocess
import sys
import threading
from dataclasses import dataclass
from pathlib import Path

from msafeopt import journal, offline
from msafeopt.errors import RunError
from msafeopt.report import refresh_page, write_tables
from msafeopt.report.comparison import Comparison
from msafeopt.report.files import RunLink, nearby
from msafeopt.tracking.address import Address, where_caller_logs

_DEFAULTS = {
    # The follower retries by itself. MLflow's own retries would hold one call for minutes.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "30",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}
# `ray job stop` kills every descendant of the launcher, and a service manager signals them all.
# The follower has to outlast both to record the true status, so it is nobody's descendant.
_RUN_DETACHED = (
    "import os, runpy, signal; signal.signal(signal.SIGTERM, signal.SIG_IGN); os.nice(10);"
    " os.fork() and os._exit(0); runpy.run_module('msafeopt.tracking.follow', run_name='__main__')"
)


@dataclass(frozen=True)
class TrackingResult:
    run_id: str | None
    caught_up: bool
    """The run holds every result, the study's status and its files."""
    message: str | None
    """If it has not caught up: why, and what to do."""
    ui_command: str | None
    """What opens MLflow on this store: a command, or a server's address."""
    page: str | None = None
    """The address of the run's curves, once MLflow is open."""


def fingerprint(journal_size: int, status: str) -> str:
    return f"{status} at byte {journal_size}"


class Follower:
    """Follows a study's or a comparison's folder, which need not exist yet.

    `uri` is the study's `tracking.uri`, and `base` the folder that its paths start from.
    """

    def __init__(self, folder: Path | str, uri: str | None = None, base: Path | None = None):
        self._folder = Path(folder).absolute()
        callers_uri, ids = where_caller_logs()
        self._address = Address.choose(self._folder, uri, base, callers_uri)
        same_store = self._address.public == Address.from_here(callers_uri).public
        self._variables = self._address.environment()
        self._variables |= ids if same_store else dict.fromkeys(ids, "")
        self._workspace: str | None = None
        self._process: subprocess.Popen[bytes] | None = None
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._trouble: str | None = None
        self._caught_up = False

    @property
    def notice(self) -> str | None:
        """What is wrong with the store at present, in words for the user."""
        if self._trouble is None:
            return None
        return f"MLflow at {self._address.public} is not being updated: {self._trouble}"

    def start(self) -> None:
        """Returns at once. The process ends soon after this one does, however that ends."""
        if self._process:
            return
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _RUN_DETACHED, self._folder],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                # MLflow's own log may quote an address with its password.
                stderr=subprocess.DEVNULL,
                env={**_DEFAULTS, **offline.DEFAULTS, **os.environ, **self._variables},
                # Ctrl-C is for the launcher, which then lets this record the true status.
                start_new_session=True,
            )
        except OSError as error:
            self._trouble = f"its process could not be started ({error.strerror})"
            return
        self._listener.start()

    def finish(self, timeout: float | None = 120.0) -> TrackingResult:
        """Send the rest, attach the folder's files, and end the process.

        A store that is down or slow is given up on within seconds, whatever `timeout` is.
        Without an earlier `start`, nothing is done unless the run is behind.
        """
        if self._process is None and self._is_current():
            self._caught_up = True
            return self._result()
        return self._end(b"finish\n", timeout)

    def _end(self, word: bytes, timeout: float | None) -> TrackingResult:
        self.start()
        if (process := self._process) and process.returncode is None:
            assert process.stdin is not None
            try:
                with contextlib.suppress(OSError, ValueError), process.stdin:
                    process.stdin.write(word)
                self._listener.join(timeout)
            finally:
                # The group's id is still ours, since its first process has not been waited for.
                with contextlib.suppress(OSError):
                    os.killpg(process.pid, signal.SIGKILL)
                process.wait()
            self._listener.join(5)
        return self._result()

    def _listen(self) -> None:
        assert self._process is not None
        assert self._process.stdout is not None
        with self._process.stdout as lines:
            for line in lines:
                with contextlib.suppress(ValueError, AttributeError):
                    report = json.loads(line)
                    self._trouble = report.get("trouble", self._trouble)
                    self._workspace = report.get("workspace", self._workspace)
                    self._caught_up = report.get("caught_up", False)

    def _is_current(self) -> bool:
        if (link := self._link()) is None or not journal.exists(self._folder):
            return False
        if self._address.is_databricks:  # Only the follower learns where its pages are.
            return False
        if self._address.file and not self._address.file.exists():
            return False
        reader = journal.Reader(self._folder)
        status = reader.read().status
        return link.synced == fingerprint(reader.size, status)

    def _link(self) -> RunLink | None:
        link = RunLink.read(self._folder)
        return link if link and link.store == self._address.public else None

    def _result(self) -> TrackingResult:
        link = self._link()
        run_id = link.run_id if link else None
        page = self._address.page(link, self._workspace) if link else None
        message = None
        if not self._caught_up:
            why = self._address.hide(self._trouble or "it did not answer in time").rstrip(".")
            command = f"msafeopt sync {shlex.quote(str(nearby(self._folder)))}"
            if link is None and self._address != Address.from_here():
                # Until the run exists, the folder does not say which store was meant.
                command += f" --uri {shlex.quote(self._address.public)}"
            message = (
                f"MLflow at {self._address.public} is behind: {why}. Nothing is lost; "
                f"`{command}` fills the gap."
            )
        ui_command = self._workspace or self._address.ui_command
        return TrackingResult(run_id, self._caught_up, message, ui_command, page)


def sync(folder: Path | str, uri: str | None = None) -> TrackingResult:
    """Rebuild a folder's files and catch its MLflow run up, however long the store takes.

    `uri` names a store in place of the study's. Raises RunError if the store cannot be reached.
    """
    folder = Path(folder)
    if comparison := Comparison.read(folder):
        own = comparison.settings["tracking"]["uri"]
    else:
        own = journal.read(folder).study.tracking.uri
        write_tables(folder)
    refresh_page(folder)
    follower = Follower(folder, uri, Path.cwd()) if uri else Follower(folder, own)
    result = follower._end(b"sync\n", None)
    if not result.caught_up:
        raise RunError(result.message)
    return result
