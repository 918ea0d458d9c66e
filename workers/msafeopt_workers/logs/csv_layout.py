"""Finding the headings, the clock and the first row of data at the top of a CSV log."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

from msafeopt_workers.clocks import clocks_of
from msafeopt_workers.sheets.cells import ERROR, NO_READING, is_value, readings
from msafeopt_workers.sheets.headings import SECONDS_IN, columns_headed, folded, name_and_unit

LINES_ABOVE_HEADINGS, LINES_UNDER_HEADINGS = 300, 30
COMMENT = re.compile(r"(?:#+|%+|//) *")
_LETTER = re.compile(r"(?<!\d)[^\W\d]")
"""But not the e of an exponent."""
_CLOCK_WORDS = "time|timestamp|time stamp|elapsed|elapsed time|datetime|zeit|t(?= |$)"
_CLOCK = re.compile(rf"(?:{_CLOCK_WORDS}) ?(?P<unit>{'|'.join(SECONDS_IN)})?")
_FIRST_COLUMN_CLOCK = re.compile(r"\b(time|timestamp|date|x value|seconds|millis|micros)\b")


@dataclass(frozen=True)
class Clock:
    """A sample's time is `start + unit * n`, for the number n in `column`, or else its row's."""

    column: int | None
    unit: float | None = None
    """In seconds. None if the file does not say."""
    start: float = 0.0


@dataclass(frozen=True)
class Layout:
    delimiter: str
    headings: list[str]
    """Empty, each, in a file that has none."""
    heading_line: int
    data_line: int
    """Both count from 0."""
    clock: Clock | None
    own_clocks: dict[int, Clock] = field(default_factory=dict)
    """By column, for those that an instrument gives one."""
    ends: Collection[int] = ()
    """The numbers of cells, under that of the headings, at which the instrument may end a row."""
    units: Sequence[str] = ()
    """The row under the headings, unless that is data."""

    def columns(self, name: str) -> list[int]:
        """By heading, or else by number, as in `column 2`."""
        if found := columns_headed(name, self.headings, any_unit=True):
            return found
        numbered = re.fullmatch(r"(?:column )?([1-9]\d{0,4})", folded(name))
        if numbered and int(numbered[1]) <= len(self.headings):
            return [int(numbered[1]) - 1]
        return columns_headed(f"field.{name}", self.headings)  # As `rostopic echo -p` has it.

    def named_clock(self, name: str) -> Clock | None:
        """The name may add a unit that the heading lacks, as in `time [ms]`."""
        if not (found := self.columns(name) or self.columns(name_and_unit(name)[0])):
            return None
        known = self.clock if self.clock and self.clock.column == found[0] else Clock(found[0])
        unit = known.unit or seconds_in(self.headings[found[0]]) or seconds_in(name)
        return replace(known, unit=unit)

    def clock_of(self, column: int) -> Clock | None:
        """A series may have its own, such as `angle_time`."""
        names = clocks_of(self.headings[column], self.headings)
        if column in self.own_clocks or not names or names[0] in ("time", "t"):
            return self.own_clocks.get(column, self.clock)
        at = self.headings.index(names[0])
        own = Clock(at, seconds_in("".join(self.units[at : at + 1])))
        return self.clock if self.clock and self.clock.column == at else own


def is_comment(row: Sequence[str]) -> bool:
    """A spreadsheet saves a cell that is too narrow as `########`, and a failed one as `#N/A`."""
    first = row[0] if row else ""
    spoilt = re.fullmatch("##+", first) or (ERROR.fullmatch(first) and first.isupper())
    return bool(COMMENT.match(first)) and not (spoilt and any(map(is_value, row[1:])))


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


class Top:
    """The first lines of a file, split by one delimiter."""

    def __init__(self, rows: list[list[str]], delimiter: str) -> None:
        self.rows, self.delimiter = rows, delimiter
        self._values = [{at for at, cell in enumerate(row) if is_value(cell)} for row in rows]
        """For each line, the columns in which it has a number or a time."""

    def layouts(self, wanted: Collection[str], clock: str | None) -> Iterator[Layout]:
        """One for each line that has words, and data under it."""
        for line, row in enumerate(self.rows[:LINES_ABOVE_HEADINGS]):
            # NumPy, among others, writes the headings as a comment.
            if is_comment(row):
                first = COMMENT.sub("", row[0], 1)
                row = [first, *row[1:]] if first or self.delimiter != " " else row[1:]
            words = (cell for cell in row if not is_value(cell))
            if 0 not in self._values[line] and any(map(_LETTER.search, words)):
                yield from filter(None, [self._headed(line, row, wanted, clock)])

    def first_data(self, after: int, clock: int = 0, series: Collection[int] = ()) -> int | None:
        """Also where its time is spoilt: such a row is to be reported, and not passed over."""
        for line in range(after + 1, min(after + 1 + LINES_UNDER_HEADINGS, len(self.rows))):
            row, values = self.rows[line], self._values[line]
            has_sample = values.intersection(series) if series else values
            timed = clock in values or (has_sample and not is_label("".join(row[clock:][:1])))
            if timed and not is_comment(row):
                return line
        return None

    def without_headings(self) -> Layout | None:
        """Rows of numbers, under any shorter notes. A first column that rises evenly is a clock."""
        lines = [at for at, row in enumerate(self.rows) if 0 in self._values[at]]
        if not lines:
            return None
        first = self.rows[lines[0]]
        if any(len(row) >= len(first) and not is_comment(row) for row in self.rows[: lines[0]]):
            return None
        times = [min(readings(self.rows[at][0]).values(), key=abs, default=0) for at in lines]
        steps = [later - earlier for earlier, later in pairwise(times)] or [0]
        rises = not readings(first[0]) or max(steps) < 3 * min(steps)
        clock = Clock(0) if rises and len(self._values[lines[0]]) > 1 else None
        return Layout(self.delimiter, [""] * len(first), -1, lines[0], clock)

    def _headed(
        self, line: int, headings: list[str], wanted: Collection[str], clock: str | None
    ) -> Layout | None:
        series = {at for name in wanted for at in columns_headed(name, headings, any_unit=True)}
        named = columns_headed(name_and_unit(clock)[0], headings, any_unit=True) if clock else []
        column = named[0] if named else _clock_column(headings, series)
        data = self.first_data(line, column or 0, series)
        if data is None or (self.delimiter == " " and len(self.rows[data]) != len(headings)):
            return None
        # A clock's unit may stand under its heading, and its heading under the channels' names.
        at = column or 0
        under = [row[at] for row in self.rows[line + 1 : data] if at < len(row) and row[at]]
        unit = seconds_in(headings[at]) or (seconds_in(under[0]) if under else None)
        if not unit and under and _CLOCK.fullmatch(name_and_unit(under[-1])[0]):
            column, unit = at, seconds_in(under[-1])
        has_clock = column is not None or (unit and at not in series)
        shared, units = (
            Clock(at, unit) if has_clock else None,
            self.rows[line + 1] * (line + 1 < data),
        )
        return Layout(self.delimiter, headings, line, data, shared, units=units)


def _clock_column(headings: Sequence[str], series: set[int]) -> int | None:
    words = {at: name_and_unit(each) for at, each in enumerate(headings) if at not in series}
    named = [
        at
        for at, (word, unit) in words.items()
        # T [°C] is a temperature.
        if _CLOCK.fullmatch(word) and not (word == "t" and unit and unit not in SECONDS_IN)
    ]
    if named:
        return min(named, key=lambda at: words[at][0] == "t")
    return 0 if 0 in words and _FIRST_COLUMN_CLOCK.search(words[0][0]) else None
