"""Who may run the study in a folder.

The lock is the kernel's and dies with its process, so there is never one to clear by hand. It
is `flock` itself, because onlookers need a shared probe that writes nothing. Only empty files
are locked: on SMB a lock is mandatory, and would shut out whoever reads the file.
"""

import fcntl
import os
import socket
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from msafeopt.errors import InputError, RunError
from msafeopt.journal.disk import writing

_LOCK_NAME = ".lock"
_HOLDER_NAME = ".holder"
_LAUNCHER = "msafeopt run"
# An onlooker's probe holds the lock for an instant, and a person's `ask` for a few seconds.
_WAIT_FOR_LAUNCHER = 1.0
_WAIT_FOR_PERSON = 60.0


@contextmanager
def claim(folder: Path, *, manual: bool = False) -> Iterator[str]:
    """Hold the folder, making it if need be. Yields what `holder` says meanwhile."""
    who = "msafeopt ask or tell" if manual else _LAUNCHER
    name = f"{who}, process {os.getpid()} on {socket.gethostname()}\n{uuid.uuid4().hex}\n"

    def give_up(waited: float) -> None:
        other = _last_holder(folder).partition("\n")[0]
        if waited > (_WAIT_FOR_LAUNCHER if other.startswith(_LAUNCHER) else _WAIT_FOR_PERSON):
            raise InputError(
                f"{folder} is in use: its study is already running ({other}). "
                "Wait for that to end, or choose another folder with --out."
            )

    with ExitStack() as stack:
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(_locked(folder / _LOCK_NAME, give_up))
            with _open_or_make(folder / _HOLDER_NAME) as file:  # In place, as a full disk allows.
                file.write(name.encode())
                file.truncate()
        yield name


def holder(folder: Path) -> str | None:
    """The living process that holds the folder, in words that no other claim shares."""
    try:
        with (folder / _LOCK_NAME).open("rb") as lock:
            return None if _try_lock(lock, fcntl.LOCK_SH) else _last_holder(folder)
    except OSError:
        return None


def in_turn(path: Path, patience: float, complaint: str) -> AbstractContextManager[None]:
    """Hold this lock file. Raises OSError; or RunError, after waiting for so many seconds."""

    def give_up(waited: float) -> None:
        if waited > patience:
            raise RunError(complaint)

    return _locked(path, give_up)


@contextmanager
def _locked(path: Path, give_up: Callable[[float], None]) -> Iterator[None]:
    """`give_up` is told how long the wait has been, and ends it by raising."""
    with _open_or_make(path) as lock:
        began = time.monotonic()
        while not _try_lock(lock, fcntl.LOCK_EX):
            give_up(time.monotonic() - began)
            time.sleep(0.02)
        try:
            yield
        finally:
            # Closing is not enough: a forked child shares the lock.
            with suppress(OSError):
                fcntl.flock(lock, fcntl.LOCK_UN)


def _open_or_make(path: Path) -> BinaryIO:
    return os.fdopen(os.open(path, os.O_RDWR | os.O_CREAT, 0o666), "r+b", buffering=0)


def _try_lock(lock: BinaryIO, kind: int) -> bool:
    try:
        fcntl.flock(lock, kind | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):  # SMB refuses with the second.
        return False
    return True


def _last_holder(folder: Path) -> str:
    try:
        with (folder / _HOLDER_NAME).open(errors="replace") as file:
            return file.read(1000)
    except FileNotFoundError:
        return ""
