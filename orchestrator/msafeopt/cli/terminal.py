"""Everything that reaches the terminal passes through here, so that users' text stays text."""

import io
import json
import logging
import os
import re
import shlex
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from msafeopt.redact import redact

# Control codes, marks that reorder a line, and halves of characters.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """A reader that goes away, as `head` does, must not end a study."""
        self.quiet = True
        os.dup2(os.open(os.devnull, os.O_WRONLY), self.file.fileno())


stdout = _Console(markup=False, emoji=False, highlight=False)
stderr = _Console(markup=False, emoji=False, highlight=False, stderr=True)
_warned: set[str] = set()


def inert(text: str) -> str:
    """One line, with its secrets hidden and its control characters spelled out."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], redact(text))


def say(text: str = "", style: str = "") -> None:
    _print(stdout, text, style)


def warn(*texts: str) -> None:
    """Each once only: the same warning may arrive by the log, the journal and the summary."""
    for text in texts:
        if text not in _warned:
            _warned.add(text)
            _print(stderr, f"warning: {text}", "yellow")


def warned_before(texts: Iterable[str]) -> None:
    """An earlier command printed these, so this one does not."""
    _warned.update(texts)


def complain(text: str) -> None:
    _print(stderr, f"error: {text}", "red")


def _print(console: Console, text: str, style: str) -> None:
    lines = "\n".join(inert(line.expandtabs(4)) for line in text.split("\n"))
    # A terminal that was closed is no reason to stop a study either.
    with suppress(OSError):
        # Unwrapped, so that paths and commands can be copied whole.
        console.print(Text(lines, style=style), soft_wrap=True)


def show_table(rows: Iterable[Sequence[str]], headings: Sequence[str] = ()) -> None:
    """Indented columns. No cell is ever cut short: a cut number is a wrong number."""
    table = [[inert(cell) for cell in row] for row in ([headings, *rows] if headings else rows)]
    widths = [max(map(cell_len, column)) for column in zip(*table, strict=True)]
    for index, row in enumerate(table):
        cells = (cell + " " * (w - cell_len(cell)) for cell, w in zip(row, widths, strict=True))
        say(f"  {'  '.join(cells)}".rstrip(), "bold" if headings and not index else "")


def show_section(heading: str, rows: Iterable[Sequence[str]]) -> None:
    """A table under its heading; or nothing, if it has no rows."""
    if rows := list(rows):
        say(heading)
        show_table(rows)


def show_json(data: Any) -> None:
    sys.stdout.write(json.dumps(data, indent=2) + "\n")


def command_line(*words: object) -> str:
    """A command that a shell reads back as these words."""
    return shlex.join(["msafeopt", *map(str, words)])


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warn(record.getMessage())


@contextmanager
def session() -> Iterator[None]:
    """Print the library's warnings, and survive a terminal that cannot show every character."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    logger, handler = logging.getLogger("msafeopt"), _Warnings(logging.WARNING)
    logger.addHandler(handler)
    _warned.clear()
    propagate, logger.propagate = logger.propagate, False
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.propagate = propagate
