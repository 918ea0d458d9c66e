"""The clock and the first row of data, at the top of a CSV log."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from msafeopt_workers.clocks import CLOCKS, clocks_of
from msafeopt_workers.sheets.cells import ERROR, NO_READING, is_value, readings
from msafeopt_workers.sheets.headings import Headings, WantedHeadings, words_in
from msafeopt_workers.sheets.names import SECONDS_IN, columns_headed, folded, name_and_unit
from msafeopt_workers.sheets.rows import SPACES, Row

COMMENT = re.compile(r"(?:#+|%+|//) *")
_ROWS_UNDER_HEADINGS = 30
_CLOCK_WORDS = "time|timestamp|time stamp|elapsed|elapsed time|datetime|zeit|t(?= |$)"
_CLOCK = re.compile(rf"(?:{_CLOCK_WORDS}) ?(?P<unit>{'|'.join(SECONDS_IN)})?")
_FIRST_COLUMN_CLOCK = re.compile(r"\b(time|timestamp|date|x value|seconds|millis|micros)\b")
_CHANNELS = re.compile(r"|x|(labels?|names?|channels?|signals?)\b.*")
"""How a row begins that names the channels, above other headings."""


@dataclass(frozen=True)
class CsvClock:
    """A sample's time is `start + unit * n`, for the number n in `column`, or else its row's."""

    column: int | None
    unit: float | None = None
    """In seconds. None if the file does not say."""
    start: float = 0.0


@dataclass
class Layout:
    delimiter: str
    headings: list[str]
    """Empty, each, in a file that has none."""
    line: int
    """That of the headings."""
    above: list[Row]
    """All before the data: notes, headings and units."""
    data: list[Row]
    """Its first rows."""
    clock: CsvClock | None = None
    own_clocks: dict[int, CsvClock] = field(default_factory=dict)
    """By column, for those that an instrument gives one."""

    def columns(self, name: str) -> list[int]:
        """By heading, or else by number, as in `column 2`."""
        number = re.fullmatch(r"(?:column )?([1-9]\d{0,4})", folded(name))
        numbered = [int(number[1]) - 1] if number and int(number[1]) <= len(self.headings) else []
        return _headed(name, self.headings) or numbered

    def under(self, column: int) -> list[str]:
        """What stands between its heading and its data."""
        return [row.at(column) for row in self.above if row.line > self.line and row.at(column)]

    def clock_in(self, column: int) -> CsvClock:
        """Its unit may stand in its heading, or in the first or last cell under that."""
        under = self.under(column)
        said = [self.headings[column], *under[:1], *filter(_is_clock, under[-1:])]
        return CsvClock(column, next(filter(None, map(seconds_in, said)), None))

    def later_clocks(self) -> list[int]:
        """The clock's heading is repeated where channels have their own: `time,a,time,b`."""
        if not (self.clock and (heading := self.headings[first := self.clock.column or 0])):
            return []
        return [at for at, each in enumerate(self.headings) if at > first and each == heading]

    def clock_of(self, column: int) -> CsvClock | None:
        """Its own, such as `angle_time`, or else the nearest to its left."""
        if self.clock and (left := [at for at in self.later_clocks() if at < column]):
            return CsvClock(left[-1], self.clock_in(left[-1]).unit or self.clock.unit)
        names = clocks_of(self.headings[column], self.headings)
        if column in self.own_clocks or not names or names[0] in CLOCKS:
            return self.own_clocks.get(column, self.clock)
        own = self.clock_in(self.headings.index(names[0]))
        return self.clock if self.clock and self.clock.column == own.column else own


def _headed(name: str, headings: Sequence[str]) -> list[int]:
    """`rostopic echo -p` puts `field.` before each name."""
    found = columns_headed(name, headings, any_unit=True)
    return found or columns_headed(f"field.{name}", headings)


def entries_of(name: str, headings: Sequence[str]) -> list[int]:
    """The columns of an array."""
    entry = re.compile(rf"(field\.)?{re.escape(name)}(\[\d+\]|[./](\d+|[xyzw]))")
    return [at for at, each in enumerate(headings) if entry.fullmatch(each)]


def find_layout(
    tops: dict[str, list[Row]], series: Collection[str], clock: str | None
) -> Layout | None:
    """`tops` is a file's first rows, by delimiter."""

    def merit(headings: Headings) -> tuple[int, ...] | None:
        """Notes above the table may name a series too. Of equals, the first loses no rows."""
        if (layout := _layout(headings, tops[headings.delimiter], clock)) is None:
            return None
        first = layout.data[0]
        # With the wrong delimiter, `1,5;2,5` has a cell that is no number.
        texts, words = words_in(first.cells), words_in(layout.headings)
        width = min(len(first.cells), len(layout.headings))
        return layout.clock is not None, -first.line, -texts, width, words, layout.line

    bare = {each: [_uncommented(row, each) for row in rows] for each, rows in tops.items()}
    headings = WantedHeadings(series, match=_headed, lines=1).find(bare, merit)
    return _layout(headings, tops[headings.delimiter], clock)


def _uncommented(row: Row, delimiter: str) -> Row:
    """NumPy, among others, writes the headings as a comment."""
    if not is_comment(row):
        return row
    first = COMMENT.sub("", row.cells[0], 1)
    return Row(row.line, [first, *row.cells[1:]] if first or delimiter != SPACES else row.cells[1:])


def _layout(headings: Headings, rows: list[Row], clock: str | None) -> Layout | None:
    """None if no data follows that these could be the headings of."""
    if not headings.cells:
        return _without_headings(headings.delimiter, rows)
    cells, series = headings.cells, headings.places
    if is_value(cells[0]):
        return None
    named = columns_headed(name_and_unit(clock)[0], cells, any_unit=True) if clock else []
    column = named[0] if named else _clock_column(cells, series)
    layout = layout_under(Row(headings.line, cells), rows, headings.delimiter, column or 0, series)
    if not layout or (layout.delimiter == SPACES and len(layout.data[0].cells) != len(cells)):
        return None
    # A first column is a clock too if it has a unit of time, or is called one under its heading.
    lower = [] if layout.above[-1].line == layout.line else layout.above[-1].cells
    timed = layout.clock_in(0).unit or any(map(_is_clock, lower[:1]))
    if column is not None or (timed and 0 not in series):
        layout.clock = layout.clock_in(column or 0)
    # `Trigger,angle` above `time,speed` is a note, and `Label,angle` above `time,CH1` is not.
    if column is None and any(map(_is_clock, lower)) and not _CHANNELS.fullmatch(folded(cells[0])):
        return None
    return layout


def layout_under(
    headings: Row, rows: list[Row], delimiter: str, clock: int, series: Collection[int] = ()
) -> Layout | None:
    """Data begins at the first sample, also one whose time is spoilt: that is to be reported."""
    below = [at for at, row in enumerate(rows) if row.line > headings.line]
    for at in below[:_ROWS_UNDER_HEADINGS]:
        time, samples = rows[at].at(clock), map(rows[at].at, series) if series else rows[at].cells
        timed = is_value(time) or (not is_label(time) and any(map(is_sample, samples)))
        if timed and not is_comment(rows[at]):
            return Layout(delimiter, headings.cells, headings.line, rows[:at], rows[at:])
    return None


def _without_headings(delimiter: str, rows: list[Row]) -> Layout | None:
    """Rows of numbers, under any shorter notes. A first column that rises evenly is a clock."""
    if not (data := [row for row in rows if is_value(row.at(0))]):
        return None
    first, above = data[0].cells, rows[: rows.index(data[0])]
    if any(len(row.cells) >= len(first) and not is_comment(row) for row in above):
        return None
    times = [min(readings(row.at(0)).values(), key=abs, default=0) for row in data]
    steps = [later - earlier for earlier, later in pairwise(times)] or [0]
    rises = not readings(first[0]) or max(steps) < 3 * min(steps)
    clock = CsvClock(0) if rises and any(map(is_value, first[1:])) else None
    return Layout(delimiter, [""] * len(first), 0, above, rows[len(above) :], clock)


def is_comment(row: Row) -> bool:
    if not COMMENT.match(row.at(0)):
        return False
    others = [cell for cell in row.cells[1:] if cell]
    has_samples = any(map(is_value, others)) or (others and all(map(is_sample, others)))
    return not (is_sample(row.at(0)) and has_samples)


def is_sample(cell: str) -> bool:
    """A spreadsheet saves a number too wide for its cell as `########`, or an error as `#N/A`."""
    spoilt = re.fullmatch("##+", cell) or (ERROR.fullmatch(cell) and cell.isupper())
    return bool(spoilt) or is_value(cell)


def is_label(cell: str) -> bool:
    """Whether a row with this in place of its time is a note, and no sample with a spoilt time."""
    fault = NO_READING.fullmatch(cell) or re.search(r"(?i)^err|invalid|overfl|^nat$", cell)
    return re.fullmatch(r"[^\W\d]\D*", cell) is not None and not fault


def seconds_in(heading: str) -> float | None:
    """Of a clock that is headed `Time [ms]`, `time_ms` or `Second`."""
    word, unit = name_and_unit(heading)
    joined = _CLOCK.fullmatch(word)
    # A last word of one letter, as in `axis d`, is seldom a unit.
    last = word.strip("[]()").split(" ")[-1]
    units = (unit, joined and joined["unit"], last if last not in ("d", "h") else None)
    return next((SECONDS_IN[each] for each in units if each in SECONDS_IN), None)


def _is_clock(heading: str) -> bool:
    word, unit = name_and_unit(heading)
    # T [°C] is a temperature.
    return bool(_CLOCK.fullmatch(word)) and not (word == "t" and unit and unit not in SECONDS_IN)


def _clock_column(headings: Sequence[str], series: Collection[int]) -> int | None:
    words = {at: name_and_unit(each)[0] for at, each in enumerate(headings) if at not in series}
    if named := [at for at in words if _is_clock(headings[at])]:
        return min(named, key=lambda at: words[at] == "t")
    return 0 if _FIRST_COLUMN_CLOCK.search(words.get(0, "")) else None
