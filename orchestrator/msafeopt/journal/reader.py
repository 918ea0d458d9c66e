"""Reading a journal, which is safe beside a live writer and changes nothing."""

import hashlib
import os
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from msafeopt.errors import InputError
from msafeopt.journal import lines
from msafeopt.journal.entries import Ledger
from msafeopt.journal.history import History
from msafeopt.journal.lock import holder

SIMULATOR = "simulator"
"""The folder, inside a study's, that holds the study of its `simulator`."""


def read(folder: str | os.PathLike[str]) -> History:
    """The study in `folder`. InputError if there is none, or if its journal is damaged."""
    return Reader(folder).read()


def exists(folder: str | os.PathLike[str]) -> bool:
    """Whether `folder` holds a study. InputError if its first line is damaged."""
    return Reader(folder).has_study()


def simulators(folder: Path) -> History | None:
    """The simulator's part of the study in `folder`, if that has begun."""
    return read(folder / SIMULATOR) if exists(folder / SIMULATOR) else None


class Reader:
    """Follows a journal. Each `read` parses only what was written since the last."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        self.path = self.folder / lines.FILE_NAME
        self.lines = 0
        """Whole lines read so far."""
        self.size = 0
        """The bytes that they fill. Anything beyond is a torn line."""
        self.line_is_open = False
        """The last of them lacks only its line break."""
        self._ledger: Ledger | None = None
        self._digest = hashlib.sha256()

    @property
    def format(self) -> int:
        """Of the last line read."""
        return self._ledger.format if self._ledger else lines.FORMAT

    def has_study(self) -> bool:
        self._catch_up(most=1)
        return self._ledger is not None

    def read(self) -> History:
        # The launcher is probed on both sides, or one that starts or ends meanwhile looks dead.
        alive = holder(self.folder) is not None
        self._catch_up()
        if self._ledger is None:
            raise InputError(
                f"there is no study in {self.folder}: it holds no {lines.FILE_NAME} with entries. "
                "Name the folder that a run wrote, such as runs/NAME."
            )
        history = replace(self._ledger.history(), digest=self._digest.hexdigest())
        died = history.status == "running" and not alive and holder(self.folder) is None
        return replace(history, status="interrupted") if died else history

    def _catch_up(self, most: float = float("inf")) -> None:
        try:
            with self.path.open("rb") as file:
                file.seek(self.size)
                while self.lines < most and self._next_line(file):
                    pass
        except (FileNotFoundError, NotADirectoryError):
            pass
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror}") from None

    def _next_line(self, file: BinaryIO, *, second_look: bool = False) -> bool:
        line = file.readline(lines.MAX_LINE_BYTES + 1)
        if not line:
            return False
        if self.line_is_open and line in (b"\n", b"\r\n"):
            self.size, self.line_is_open = self.size + len(line), False
            return True
        number = self.lines + 1
        if len(line) > lines.MAX_LINE_BYTES:
            raise self._damaged(number, f"it is over {lines.MAX_LINE_BYTES // 2**20} MB long")
        try:
            entry = lines.decode(number, line)
        except lines.NewerFormatError as error:
            raise InputError(
                f"{self.path}:{number}: {error}, the newest that this release reads. "
                "Upgrade msafeopt. The file was not changed."
            ) from None
        except lines.DamageError as error:
            last = not line.endswith(b"\n") or not file.read(1)
            if last and lines.is_torn(number, line):
                return False
            if second_look:
                raise self._damaged(number, str(error)) from None
            # A new writer may have replaced a torn line while it was being read.
            with self.path.open("rb") as again:
                again.seek(self.size)
                found = self._next_line(again, second_look=True)
            file.seek(self.size)
            return found
        self._add(number, entry)
        self._digest.update(line)
        self.lines, self.size = number, self.size + len(line)
        self.line_is_open = not line.endswith(b"\n")
        return True

    def _add(self, number: int, entry: lines.Entry) -> None:
        try:
            if self._ledger is None:
                self._ledger = Ledger(self.folder, entry)
            else:
                self._ledger.add(entry)
        except KeyError as error:
            raise self._damaged(number, f"it lacks {error}") from None
        except (TypeError, ValueError) as error:
            raise self._damaged(number, str(error)) from None

    def _damaged(self, number: int, cause: str) -> InputError:
        keep = f", or keep a copy and cut it from line {number} on" if number > 1 else ""
        return InputError(
            f"{self.path}:{number}: line {number} is damaged: {cause}. The file was not changed. "
            f"Restore it from a backup{keep}."
        )
