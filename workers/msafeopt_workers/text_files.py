"""From a file's bytes to its text."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_FIRST_THAT_FITS: dict[str, Any] = {
    "cp_isolation": ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"],
    # No text is sampled for its language: guesses from a few accents would garble sound UTF-8.
    "steps": 1,
    "chunk_size": 0,
    "preemptive_behaviour": False,
}
_DECLARED = re.compile(rb"(?:#[^\n]*\n)?[ \t]*#[^\n]{0,80}?coding[:=][ \t]*([-\w]+)")
_CONTROLS = re.compile(r"[\x00-\x08]")
_MOST_CONTROLS = 10
"""In the first 1,000 characters. Text has a stray one at most, and other files have dozens."""


class FileError(Exception):
    """A file cannot be read as text, as a table or as a log. The message is meant for the user."""


@dataclass(frozen=True)
class Decoded:
    text: str
    """With no byte-order mark, and with every line ending in a plain newline."""
    encoding: str
    guess: str | None = None
    """The code page that was assumed, for a file that is not Unicode and names none."""


def decode(content: bytes, path: Path, encoding: str | None = None) -> Decoded:
    """A byte-order mark overrules `encoding`. A first line may say `# encoding: cp1250`."""
    from charset_normalizer import from_bytes  # Most commands read no table.

    if content.startswith(WORKBOOK_MARKS):
        raise FileError(f"{path}: is a workbook or an archive; save it as CSV or plain text")
    fits = from_bytes(content, **_FIRST_THAT_FITS)[0]
    # That line stays in a file that is later saved as UTF-8.
    if (declared := _DECLARED.match(content)) and not fits.encoding.startswith("utf"):
        encoding = encoding or declared[1].decode()
    chosen = encoding if encoding and not fits.bom else fits.encoding
    try:
        text = content.decode(chosen)
    except LookupError:
        raise FileError(f"{path}: {chosen!r} is not the name of an encoding") from None
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise FileError(f"{path}:{line}: is not {chosen}; save it as UTF-8") from None
    if len(_CONTROLS.findall(text.rstrip("\x00")[:1_000])) > _MOST_CONTROLS:
        raise FileError(f"{path}: is not a text file, or is damaged; save it as text in UTF-8")
    text = re.sub(r"\r\r?\n|\r", "\n", text.lstrip("\ufeff")).rstrip("\x1a")
    return Decoded(text, chosen, None if encoding or chosen.startswith("utf") else chosen)
