"""How editors, spreadsheets and loggers write text: encodings, separators and numbers."""

import codecs
import re
from dataclasses import dataclass
from pathlib import Path

DELIMITERS = ",;\t|"
NO_READING = re.compile(r"|-+|\u2013|\u2014|n/?a|n\.a\.|nan|null|none", re.IGNORECASE)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gbk", "cp949")
_DECLARED = re.compile(rb"\A(?:[^\n]*\n)?[ \t]*#[^\n]*?coding[:=][ \t]*([-\w]+)")
# Western text has accents here and there. Read as if they were Western, other alphabets give long
# runs of them, and Central European letters give signs in the middle of words.
_NOT_LATIN = re.compile(r"[^\x00-\x7f]{4}")
_CENTRAL_EUROPEAN = re.compile(r"[A-Za-z][¹³¿¾¼£¥¯][A-Za-z]|œæ|\ufffd")
# Almost any bytes can be read as half-width katakana, which people seldom write.
_HALF_WIDTH = re.compile("[\uff61-\uff9f]")


def _number_pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = (
        rf"[1-9]\d{{0,2}}(?P<group>[{other} '\u2019\xa0\u202f\u2009])\d{{3}}((?P=group)\d{{3}})*"
    )
    return re.compile(rf"[-+]?({grouped}|\d*)([{mark}]\d*)?([eE][-+]?\d+)?")


NUMBER_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
"""By decimal mark: a number written with it. `group` is its separator of thousands."""


class TextError(Exception):
    """A file is not text in the encoding that was expected. The message is meant for the user."""


@dataclass(frozen=True)
class Decoded:
    text: str
    """With no byte-order mark, and with every line ending in a plain newline."""
    encoding: str
    guess: str | None = None
    """The code page that was assumed, when nothing in the file settled its encoding."""


def decode(content: bytes, path: Path, encoding: str | None = None) -> Decoded:
    """Decode by the byte-order mark, else as declared, else as Unicode, else by a code page."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise TextError(f"{path}: is a workbook or an archive; save it as CSV or plain text")
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    known = marked or encoding or _unicode_form(content) or _declared(content)
    chosen = known or _code_page(content)
    try:
        text = content.decode(chosen)
    except LookupError:
        raise TextError(f"{path}: {chosen!r} is not the name of an encoding") from None
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise TextError(
            f"{path}:{line}: has a byte that is not {chosen}; save it as UTF-8"
        ) from None
    text = re.sub(r"\r\r?\n|\r", "\n", text.lstrip("\ufeff")).rstrip("\x1a")
    return Decoded(text, chosen, None if known else chosen)


def _unicode_form(content: bytes) -> str | None:
    head = content[:400]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    # UTF-8 with a stray byte is still UTF-8: read by a code page, all its accents would be wrong.
    text = content.decode("utf-8", errors="surrogateescape")
    stray = len(text) - len(text.encode("utf-8", errors="ignore").decode())
    others = len(text) - len(text.encode("ascii", errors="ignore")) - stray
    return "utf-8" if others >= stray else None


def _declared(content: bytes) -> str | None:
    match = _DECLARED.match(content[:400])
    return match[1].decode() if match else None


def _code_page(content: bytes) -> str:
    western = content.decode("cp1252", errors="replace")
    if not _NOT_LATIN.search(western):
        return "cp1250" if _CENTRAL_EUROPEAN.search(western) else "cp1252"
    # Only now: on a few Latin accents, detection does worse than assuming them.
    from charset_normalizer import from_bytes

    words = b" ".join(word for word in content[:100_000].split() if not word.isascii())
    matches = from_bytes(words, cp_isolation=list(CODE_PAGES))
    return next((m.encoding for m in matches if not _HALF_WIDTH.search(str(m))), "cp1252")
