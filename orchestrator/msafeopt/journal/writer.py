"""Appending to a journal, durably."""

import os
import threading
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

from msafeopt.errors import InputError, RunError
from msafeopt.journal import disk, entries, lines
from msafeopt.journal.lock import in_turn
from msafeopt.journal.reader import Reader

_LOCK_NAME = ".writer"
# The coordinator of a launcher that has just died may take a moment to follow it.
_WAIT_FOR_LAST_WRITER = 30.0


class UnwrittenError(RunError):
    """The disk refused the last entries. Those before them are on it."""


def create(folder: Path, first: Iterable[lines.Entry]) -> None:
    """Begin a journal with all of these entries, or with none."""
    content = b"".join(lines.encode(number, entry) for number, entry in enumerate(first, 1))
    disk.write_whole(folder / lines.FILE_NAME, content)


class Writer:
    """The only writer of a journal. Threads may share it.

    An entry outlives this process once `append` returns, and the machine once `sync` does.
    """

    def __init__(self, folder: Path) -> None:
        self._path = folder / lines.FILE_NAME
        self.trouble: str | None = None
        """Why a write failed. It stays set, even when a later one succeeds."""
        self._unwritten = b""
        self._appending = threading.Lock()
        self._syncing = threading.Lock()
        self._sync_failed = False
        with ExitStack() as stack:
            with disk.writing(self._path):
                self._file = stack.enter_context(self._path.open("r+b", buffering=0))
                busy = f"another process is still writing {self._path}"
                stack.enter_context(in_turn(folder / _LOCK_NAME, _WAIT_FOR_LAST_WRITER, busy))
            self.reader = reader = Reader(folder)
            self.history = reader.read()
            """What the journal held when it was opened."""
            self._open_files = stack.pop_all()
        self._lines, self._format = reader.lines, reader.format
        self._synced = 0  # A writer that died may have left lines that it never synced.
        self._size = reader.size
        self._separator = b"\n" if reader.line_is_open else b""
        self._tail_is_cut = False

    @property
    def has_been_read(self) -> bool:
        """Whether its `reader` has come to the last entry that it appended, and no further."""
        return self.reader.lines == self._lines and not self._unwritten

    def append(self, entry: lines.Entry) -> None:
        """If the disk refuses the entry, it is kept in memory and `sync` tries again."""
        if self._format < lines.FORMAT:
            self._format = lines.FORMAT
            self.append(entries.upgrade())
        with self._appending:
            line = lines.encode(self._lines + 1, entry)
            if len(line) > lines.MAX_LINE_BYTES:
                raise InputError(f"a journal entry may hold {lines.MAX_LINE_BYTES // 2**20} MB")
            self._unwritten += self._separator + line
            self._separator = b""
            self._lines += 1
            self._write()

    def sync(self) -> None:
        """Return once every entry so far is on the disk. Callers that overlap share one sync."""
        wanted = self._lines
        with self._syncing:
            if self._synced >= wanted:
                return
            with self._appending:
                self._write()
                if self._sync_failed:
                    raise RunError(self.trouble)
                written, refused = self._lines, bool(self._unwritten)
            try:
                disk.sync(self._file.fileno())
            except OSError as error:
                # The kernel has dropped the pages, so a second try would succeed and mean nothing.
                self._sync_failed = True
                self.trouble = str(disk.cannot_write(self._path, error))
                raise RunError(self.trouble) from None
            if refused:
                raise UnwrittenError(self.trouble)
            self._synced = written

    def close(self) -> None:
        self._open_files.close()

    def _write(self) -> None:
        for _ in range(2):
            try:
                if self._unwritten and not self._tail_is_cut:
                    # Not before now, so that a study that is refused leaves the file untouched.
                    self._file.truncate(self._size)
                    self._tail_is_cut = True
                while self._unwritten:
                    count = os.pwrite(self._file.fileno(), self._unwritten, self._size)
                    self._size += count
                    self._unwritten = self._unwritten[count:]
                return
            except OSError as error:
                self.trouble = str(disk.cannot_write(self._path, error))
                disk.release_reserve(self._path.parent)
