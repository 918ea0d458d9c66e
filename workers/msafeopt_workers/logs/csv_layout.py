"""Finding the separator, the headings and the first row of data at the top of a CSV log."""

import csv
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

from msafeopt_workers.logs.csv_cells import is_value
from msafeopt_workers.logs.csv_headings import clock_column, columns_headed
from msafeopt_workers.text_files import DELIMITERS, NO_READING

LINES_ABOVE_HEADINGS = 300
LINES_UNDER_HEADINGS = 30
"""Units, types and the like, between the headings and the data."""
COMMENT = re.compile(r"(?:#+(?!N/A|[A-Z/0]+[!?])|%+|//) *")
"""How a comment begins. A spreadsheet's error, such as `#DIV/0!`, is none."""
_LETTER = re.compile(r"(?<!\d)[^\W\d]")
"""But not the e of an exponent."""
SPACES = " "
"""As a delimiter, any run of spaces and tabs."""


@dataclass(frozen=True)
class Layout:
    delimiter: str
    headings: list[str]
    units: list[str]
    """The row under the headings, unless that is data."""
    heading_line: int
    data_line: int
    """Both count from 0."""
    series: dict[str, list[int]]
    """The columns that have each wanted name, for those that any has."""
    clock: int | None

    @property
    def merit(self) -> tuple[int, bool, int, int]:
        """Notes above the table may name a series too, but not all of them, or further away."""
        distance = self.data_line - self.heading_line if self.series else 0
        return len(self.series), self.clock is not None, -distance, sum(map(bool, self.headings))


def rows_of(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """One row for each line, so that a stray quotation mark cannot swallow the next lines."""
    for line in lines:
        if '"' in line:
            yield next(csv.reader([line.strip("\n ")], delimiter=delimiter, skipinitialspace=True))
        else:
            yield line.split() if delimiter == SPACES else line.rstrip("\n").split(delimiter)


def find_layout(lines: Sequence[str], wanted: Collection[str], clock: str | None) -> Layout | None:
    """The likeliest reading of these lines, of all that have headings with data under them."""
    lines = lines[: LINES_ABOVE_HEADINGS + LINES_UNDER_HEADINGS]
    # NumPy, among others, writes the headings as a comment.
    comments = {at for at, line in enumerate(lines) if COMMENT.match(line)}
    bare = [COMMENT.sub("", line, 1) if at in comments else line for at, line in enumerate(lines)]
    layouts = []
    for delimiter in DELIMITERS + SPACES:
        top = _Top(bare, comments, delimiter)
        for line in range(min(len(lines), LINES_ABOVE_HEADINGS)):
            if layout := top.headed_by(line, wanted, clock):
                layouts.append(layout)
    return max(layouts, key=lambda layout: layout.merit, default=None)


class _Top:
    """The first lines of a file, split by one delimiter."""

    def __init__(self, lines: Sequence[str], comments: set[int], delimiter: str) -> None:
        self._delimiter, self._comments = delimiter, comments
        self._rows = [[cell.strip() for cell in row] for row in rows_of(lines, delimiter)]
        self._values = [{at for at, c in enumerate(row) if is_value(c)} for row in self._rows]
        """For each line, the columns in which it has a number or a time."""

    def headed_by(self, line: int, wanted: Collection[str], clock: str | None) -> Layout | None:
        """None if that line has no words, or no data under it."""
        rows, headings = self._rows, self._rows[line]
        last = min(line + LINES_UNDER_HEADINGS, len(rows) - 1)
        below = [at for at in range(line + 1, last + 1) if any(rows[at])]
        words = [cell for at, cell in enumerate(headings) if at not in self._values[line]]
        if not below or not any(map(_LETTER.search, words)):
            return None
        series = {name: found for name in wanted if (found := columns_headed(name, headings))}
        taken = {at for columns in series.values() for at in columns}
        units = [] if 0 in self._values[below[0]] else rows[below[0]]
        named = columns_headed(clock, headings) if clock else []
        clock_at = named[0] if named else clock_column(headings, units, taken)
        data = [at for at in below if self._is_data(at, clock_at or 0, taken)]
        if not data or (self._delimiter == SPACES and len(rows[data[0]]) != len(headings)):
            return None
        units = rows[below[0]] if below[0] < data[0] else []
        return Layout(self._delimiter, headings, units, line, data[0], series, clock_at)

    def _is_data(self, line: int, clock: int, series: set[int]) -> bool:
        """Also where its time is spoilt: such a row is to be reported, and not passed over."""
        values = self._values[line]
        if line in self._comments or not values:
            return False
        cell = "".join(self._rows[line][clock : clock + 1])
        # As in `SampleTime[ms],1`.
        is_label = re.fullmatch(r"[^\W\d]\D*", cell) and not NO_READING.fullmatch(cell)
        return clock in values or (bool(values & series or not series) and not is_label)


def settings_in(line: str, name: str, delimiter: str) -> list[str]:
    """The values that a line such as `# kp = 4.5, ki: 2` or `Kp [1/s];4,5` gives a setting."""
    between = re.escape(f"=:{delimiter}")
    unit = r"(?: *[\[(][^\])]*[\])])?"
    value = r"""[^\s,;|"'})]+"""
    if delimiter != ",":
        value = rf"[-+]?\d+,\d+(?:[eE][-+]?\d+)?(?![\d.])|{value}"
    pattern = rf"""(?<![\w./-]){re.escape(name)}{unit}["']? *[{between}][\s"'{between}]*({value})"""
    return re.findall(pattern, line) or re.findall(pattern, line, re.IGNORECASE)
