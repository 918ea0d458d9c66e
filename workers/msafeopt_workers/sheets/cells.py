"""Numbers, times and words, as spreadsheets and loggers write them in a cell."""

import math
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache

NO_READING = re.compile(r"|-+|\u2013|\u2014|n/?a|n\.a\.|nan|null|none", re.IGNORECASE)
ERROR = re.compile(r"#[¡¿]?[^\W\d][\w/]*[!?]?")
"""What a formula that failed shows, such as `#N/A` or `#DIV/0!`."""
TOTAL = re.compile(
    r"((grand |sub)?totals?|sum|summe|gesamt|average|avg|mean|median|mittelwert|moyenne):?",
    re.IGNORECASE,
)
STATISTIC = re.compile(r"(min(imum)?|max(imum)?|std\.? ?(dev)?|count)\.?:?", re.IGNORECASE)
WORDS_FOR_NUMBERS = {"false": 0.0, "true": 1.0, "nan": math.nan, "inf": math.inf, "-inf": -math.inf}
_MINUS_SIGNS = str.maketrans("\N{MINUS SIGN}\N{EN DASH}", "--")
_TIME_OF_DAY = re.compile(r"(?:.{1,40}[ T])?(\d+):(\d\d)(?::(\d\d))?([.,]\d+)? ?([AP]M)?Z?", re.I)


def _number_pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = (
        rf"[1-9]\d{{0,2}}(?P<group>[{other} '\u2019\xa0\u202f\u2009])\d{{3}}((?P=group)\d{{3}})*"
    )
    return re.compile(rf"[-+]?(?=[{mark}]?\d)({grouped}|\d*)([{mark}]\d*)?([eE][-+]?\d+)?")


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
"""By decimal mark: a number written with it. `group` is its separator of thousands."""


def clean(cell: str) -> str:
    """Without the padding, and the guards that keep a spreadsheet from computing a cell."""
    cell = unicodedata.normalize("NFC", cell).replace("\u200b", "").strip().lstrip("\ufeff")
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return re.sub(r"(^|(?<=;))'(?=\s*+[-+=@\d])", "", cell) if "'" in cell else cell


def readings(cell: str) -> dict[str, float]:
    """What the cell means under each decimal mark that it can be read with."""
    cell, found = cell.strip().translate(_MINUS_SIGNS), {}
    for mark, pattern in _NUMBERS.items():
        if match := pattern.fullmatch(cell):
            digits = (cell.replace(match["group"], "") if match["group"] else cell).replace(
                mark, "."
            )
            if math.isfinite(value := float(digits)):
                found[mark] = int(value) if digits.lstrip("+-").isdecimal() else value
    return found


def decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """The one mark that these cells show to be the decimal one, if there is one."""
    marks = {mark for each in map(readings, set(cells)) if len(each) == 1 for mark in each}
    if not marks and delimiter == ",":
        return "."
    return marks.pop() if len(marks) == 1 else None


class AmbiguousError(ValueError):
    """A cell such as `1,234`, in a file that does not show what that means."""


def number(cell: str, mark: str | None) -> float:
    """`mark` is the file's decimal mark. Raises ValueError, which says what is wrong."""
    found = readings(cell)
    values = sorted(set(found.values()), key=abs)
    if len(values) == 1:
        return values[0]
    if not values:
        raise ValueError(f"{cell.strip()[:40]!r} is not a number")
    # Only a decimal mark is inferred. To be wrong about thousands is to be wrong 1,000-fold.
    if mark and mark in cell:
        return found[mark]
    raise AmbiguousError(f"{cell!r} could be {values[0]:g} or {values[1]:g}")


def date_in_seconds(cell: str) -> float:
    """Since 1970, of a date and time as ISO 8601 writes them. Raises ValueError."""
    moment = datetime.fromisoformat(cell.strip())
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def time_of_day(cell: str) -> float:
    """Seconds since midnight. A date before it is passed over, since 01/02 could be either."""
    if not (match := _TIME_OF_DAY.fullmatch(" ".join(cell.split()))):
        raise ValueError(f"{cell[:40]!r} is not a time")
    first, second, third, fraction, half = match.groups("")
    if fraction and not third:
        hours, minutes, seconds = 0, int(first), int(second)
    else:
        hours, minutes, seconds = int(first), int(second), int(third or 0)
    if half:
        hours = hours % 12 + (12 if half.upper() == "PM" else 0)
    return 3600 * hours + 60 * minutes + seconds + float(f"0.{fraction[1:]}")


@lru_cache(maxsize=1024)
def is_value(cell: str) -> bool:
    """Whether it is a number, a truth value or a time, and so no heading or unit."""
    if (
        _NUMBERS["."].fullmatch(cell)
        or readings(cell)
        or cell.strip().casefold() in WORDS_FOR_NUMBERS
    ):
        return True
    for read in (date_in_seconds, time_of_day):
        with suppress(ValueError):
            read(cell)
            return True
    return False
