"""What the headings of a CSV log stand for: which column is a series, and which the clock."""

import re
import unicodedata
from collections.abc import Sequence

_UNIT = re.compile(r"\s*(?:[\[(]([^\[\]()]*)[\])]|/\s*(\S{1,5})|\bin (\S+))\s*$")
_SECONDS_IN = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "μs", "usec", "micros", "microsecond", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nsec", "nanosecond", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "minutes"), 60.0),
    **dict.fromkeys(("h", "hours"), 3600.0),
}
_CLOCK_WORDS = ("time", "timestamp", "time stamp", "elapsed", "elapsed time", "datetime", "zeit")
_CLOCK = re.compile(rf"(?:{'|'.join(_CLOCK_WORDS)}|t(?= |$)) ?(?P<unit>{'|'.join(_SECONDS_IN)})?")
_FIRST_COLUMN_CLOCK = re.compile(r"\b(time|timestamp|date|x value|seconds|millis|micros)\b")


def folded(heading: str) -> str:
    return re.sub(r"[\s_-]+", " ", unicodedata.normalize("NFKC", heading).casefold()).strip()


def columns_headed(name: str, headings: Sequence[str]) -> list[int]:
    """Those spelt just so; failing that, whatever their case and spacing, and then their unit."""
    if exact := [at for at, heading in enumerate(headings) if heading == name]:
        return exact
    name = folded(name)
    alike = [at for at, heading in enumerate(headings) if folded(heading) == name]
    return alike or [at for at, each in enumerate(headings) if _split(each)[0] == name]


def clock_column(headings: Sequence[str], units: Sequence[str], series: set[int]) -> int | None:
    """`units` is the row under the headings, if that holds no data. No series is the clock."""
    words = {at: _split(heading) for at, heading in enumerate(headings) if at not in series}
    named = [
        at
        for at, (word, unit) in words.items()
        # T [°C] is a temperature.
        if _CLOCK.fullmatch(word) and not (word == "t" and unit and unit not in _SECONDS_IN)
    ]
    if named:
        return min(named, key=lambda at: words[at][0] == "t")
    if 0 in words:
        in_time = seconds_in_unit(headings[0], units[0] if units else "") is not None
        if in_time or _FIRST_COLUMN_CLOCK.search(words[0][0]):
            return 0
    return None


def seconds_in_unit(heading: str, under: str) -> float | None:
    """Of a clock whose unit is in its heading, as in `Time [ms]` or `time_ms`, or `under` it."""
    word, unit = _split(heading)
    joined = _CLOCK.fullmatch(word)
    units = (unit, folded(under).strip("[]()"), joined and joined["unit"], word.split(" ")[-1])
    return next((_SECONDS_IN[each] for each in units if each in _SECONDS_IN), None)


def _split(heading: str) -> tuple[str, str]:
    """The name and the unit, both folded."""
    match = _UNIT.search(heading)
    if match is None or (match[1] or "").isdecimal():  # q[0] is an entry.
        return folded(heading), ""
    return folded(heading[: match.start()]), folded(match[1] or match[2] or match[3] or "")
