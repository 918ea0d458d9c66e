"""One line of a journal: a JSON object that carries its own number and checksum.

The checksum catches a changed digit, which could pass a violation off as a safe reading. The
number catches a line that was removed, doubled or moved.
"""

import json
import re
import zlib
from typing import Any

FILE_NAME = "journal.jsonl"
FORMAT = 4
MAX_LINE_BYTES = 32 * 2**20

Entry = dict[str, Any]

_CHECKSUM = re.compile(rb',"crc":"([0-9a-f]{8})"\}')
_CHECKSUM_BYTES = len(b',"crc":"00000000"}')


class DamageError(ValueError):
    """A line is not as it was written."""


class NewerFormatError(ValueError):
    """A later release wrote the line."""


def encode(number: int, entry: Entry) -> bytes:
    body = json.dumps({"line": number, **entry}, separators=(",", ":")).encode()[:-1]
    return b'%s,"crc":"%08x"}\n' % (body, zlib.crc32(body))


def decode(number: int, line: bytes) -> Entry:
    """The entry on line `number`. A byte-order mark and CRLF, which copying adds, are fine."""
    line = line.removeprefix(b"\xef\xbb\xbf").rstrip(b"\r\n")
    try:
        entry = json.loads(line)
    except (ValueError, RecursionError):
        raise DamageError("it is not JSON") from None
    if not isinstance(entry, dict):
        raise DamageError("it is not a JSON object")
    # Before anything else, since a later format may lay its lines out in another way.
    written_as = entry.get("format", FORMAT)
    if isinstance(written_as, int) and written_as > FORMAT:
        raise NewerFormatError(f"format {written_as} is newer than format {FORMAT}")
    checksum = _CHECKSUM.fullmatch(line[-_CHECKSUM_BYTES:])
    if not checksum or int(checksum[1], 16) != zlib.crc32(line[:-_CHECKSUM_BYTES]):
        raise DamageError("its checksum does not match")
    if entry.get("line") != number:
        raise DamageError(f"it was written as line {entry.get('line')}")
    return entry


def is_torn(number: int, last_line: bytes) -> bool:
    """Whether a last line that does not decode is what a crash in mid-write leaves."""
    if number == 1 and not b'{"line":1,'.startswith(last_line[:10]):
        return False  # Somebody else's file.
    # After a power cut, a file system may show blocks that it never wrote as zeros.
    return not last_line.endswith(b"\n") or b"\0" in last_line
