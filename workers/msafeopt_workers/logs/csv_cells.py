"""Numbers and times in the cells of a CSV log."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime

from msafeopt_workers.text_files import NO_READING, NUMBER_PATTERNS

_TIME_OF_DAY = re.compile(r"(?:.*[ T])?(\d+):(\d\d)(?::(\d\d))?([.,]\d+)? *([AP]M)?Z?", re.I)
_TRUTHS = {"false": 0.0, "true": 1.0}


def readings(cell: str) -> dict[str, float]:
    """What the cell means under each decimal mark that it can be read with."""
    cell = cell.strip().replace("\N{MINUS SIGN}", "-")
    found = {}
    for mark, pattern in NUMBER_PATTERNS.items():
        if match := pattern.fullmatch(cell):
            digits = cell.replace(match["group"], "") if match["group"] else cell
            with suppress(ValueError):
                found[mark] = float(digits.replace(mark, "."))
    return found


def decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """The one mark that these cells show to be the decimal one, if there is one."""
    marks = {mark for each in map(readings, set(cells)) if len(each) == 1 for mark in each}
    if not marks and delimiter == ",":
        return "."
    return marks.pop() if len(marks) == 1 else None


def number(cell: str, mark: str | None) -> float:
    """Raises ValueError, which says what is wrong with the cell."""
    if mark != "," or "." not in cell:
        try:
            return float(cell.replace(",", ".") if mark == "," else cell)
        except ValueError:
            pass
    word = cell.strip().casefold()
    if word in _TRUTHS:
        return _TRUTHS[word]
    if NO_READING.fullmatch(word):
        return math.nan
    values = sorted(set(readings(cell).values()), key=abs)
    if len(values) == 1:
        return values[0]
    if values:
        raise ValueError(
            f"{cell!r} could be {values[0]:g} or {values[1]:g}; save the log with decimal points,"
            " and no separator of thousands"
        )
    raise ValueError(f"{cell[:40]!r} is not a number")


def date_in_seconds(cell: str) -> float:
    """Since 1970, of a date and time as ISO 8601 writes them. Raises ValueError."""
    moment = datetime.fromisoformat(cell.strip())
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def time_of_day(cell: str) -> float:
    """Seconds since midnight. A date before it is passed over, since 01/02 could be either."""
    if not (match := _TIME_OF_DAY.fullmatch(cell.strip())):
        raise ValueError(f"{cell[:40]!r} is not a time")
    first, second, third, fraction, half = match.groups("")
    if fraction and not third:
        hours, minutes, seconds = 0, int(first), int(second)
    else:
        hours, minutes, seconds = int(first), int(second), int(third or 0)
    if half:
        hours = hours % 12 + (12 if half.upper() == "PM" else 0)
    return 3600 * hours + 60 * minutes + seconds + float(f"0.{fraction[1:]}")


def is_value(cell: str) -> bool:
    """Whether it is a number, a truth value or a time, and so no heading or unit."""
    if readings(cell) or cell.strip().casefold() in (*_TRUTHS, "nan", "inf", "-inf"):
        return True
    for read in (date_in_seconds, time_of_day):
        with suppress(ValueError):
            read(cell)
            return True
    return False
