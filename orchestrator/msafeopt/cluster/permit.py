"""How a comparison's runs learn that they must stop. None can be called while it works."""

import time
import uuid
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from msafeopt.cluster.head import Head


@dataclass(frozen=True)
class Permit:
    """Runs go on while a file, which they can all see, holds this permit's word.

    It is opened each time and never removed, since NFS is slow to notice that a file has appeared.
    """

    file: Path
    head: str | None
    stop_together: bool
    """A run that fails, or stops for safety, withdraws it from all."""
    word: str = field(default_factory=lambda: uuid.uuid4().hex)

    def grant(self) -> None:
        self.file.write_text(self.word)

    def withdraw(self) -> None:
        with suppress(FileNotFoundError):
            self.file.write_text("")

    def holds(self) -> bool:
        try:
            return self.file.read_text() == self.word
        except OSError:
            return False

    def allows_a_trial(self) -> bool:
        """Waits while the cluster's head does not answer."""
        while self._head and not self._head.answers() and self.holds():
            time.sleep(1)
        return self.holds()

    @cached_property
    def _head(self) -> Head | None:
        return Head(self.head) if self.head else None
