"""The rows of a CSV log, read one at a time. Only the columns that are needed are kept."""

import math
import re
from array import array
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path

from msafeopt_workers.logs.contents import LogError, check_count
from msafeopt_workers.logs.csv_cells import is_value, number
from msafeopt_workers.logs.csv_layout import COMMENT, SPACES, Layout, rows_of

MOST_CHANGES = 20
"""A column that changes more often is a signal, though it may have a setting's name."""
_LONGEST_FOOTER = 20
_MOST_COMMENTS = 1_000


class Table:
    """Raises LogError for a row that cannot be placed in time, or whose cells may have shifted."""

    def __init__(
        self,
        path: Path,
        layout: Layout,
        numbers: Collection[int],
        settings: Collection[int],
        mark: str | None,
        read_time: Callable[[str], float],
    ) -> None:
        self._path, self._layout, self._mark, self._read_time = path, layout, mark, read_time
        self.clock = array("d")
        """With no column for it, the rows' numbers."""
        self.columns = {at: array("d") for at in numbers}
        """NaN where a cell holds no number."""
        self.empty = {at: array("I") for at in numbers}
        """The rows in which each column has an empty cell."""
        self.problems: dict[int, str] = {}
        """By column: its first cell that is neither a number nor empty."""
        self.changes: dict[int, list[tuple[int, str]]] = {at: [] for at in settings}
        """By a setting's column: each row in which it takes another value, and that value."""
        self.comments: list[tuple[int, str]] = []
        """Each with the number of rows before it."""
        self.footer: list[tuple[int, str]] = []
        """The lines since the last row of data, and why each is not one."""
        self._line = layout.data_line
        self._numbered = False
        """There is no clock, and the first column holds numbers."""

    def read(self, lines: Iterable[str]) -> None:
        """From the first row of data on."""
        width = len(self._layout.headings)
        for row in rows_of(self._records(iter(lines)), self._layout.delimiter):
            if len(row) != width:
                row = row + [""] * (width - len(row))
            try:
                time = self._time_of(row)
            except ValueError as error:
                self._pass_over(row, str(error))
                continue
            if self.footer:
                self._refuse_footer()
            self._check_width(row, width)
            self._add(row)
            self.clock.append(time)
            check_count(self._path, "a column", len(self.clock))

    def _records(self, lines: Iterator[str]) -> Iterator[str]:
        """The text of each row. Comments are put aside."""
        delimiter, previous = self._layout.delimiter, ""
        open_quote = re.compile(rf'(^|{re.escape(delimiter)}) *"([^"]|"")*$')
        for line in lines:
            self._line += 1
            if COMMENT.match(line):
                if len(self.comments) < _MOST_COMMENTS:
                    self.comments.append((len(self.clock), line))
                continue
            if line.count('"') % 2 and open_quote.search(line):
                line = self._with_rest_of_cell(line, lines)
            if not line.endswith("\n"):
                # A logger that is switched off stops in the middle of a number.
                last, before = rows_of([line.rstrip("\x1a\x00"), previous], delimiter)
                line = line.rpartition(delimiter)[0] if len(last) < len(before) else line
                line = line.rstrip("\x1a\x00")
            previous = line
            yield line

    def _with_rest_of_cell(self, line: str, lines: Iterator[str]) -> str:
        """Text in quotation marks may run over several lines, but no row of data may hide in it."""
        first = self._line
        for more in lines:
            self._line += 1
            cells = more.partition('"')[0].split(self._layout.delimiter)
            if len(cells) > 1 and any(map(is_value, cells)):
                break
            line = f"{line.rstrip()} {more}"
            if line.count('"') % 2 == 0:
                return line
        raise LogError(f"{self._path}:{first}: a quotation mark is not closed")

    def _time_of(self, row: list[str]) -> float:
        """Raises ValueError if the row is not one of data."""
        if (at := self._layout.clock) is not None:
            if math.isnan(time := self._read_time(row[at])):
                raise ValueError("the row has no time")
            return time
        if not self.clock:
            self._numbered = is_value(row[0])
        if not any(is_value(cell) for cell in row) and not self._is_lone_cell(row):
            raise ValueError("the row holds no numbers")
        if self._numbered and 0 not in self.columns and row[0].strip() and not is_value(row[0]):
            raise ValueError(f"{row[0][:40]!r} is not a number")
        return len(self.clock)

    def _is_lone_cell(self, row: list[str]) -> bool:
        """In a file of one column, a word such as OVERLOAD stands for a sample."""
        return len(row) == 1 and row[0].strip() not in ("", self._layout.headings[0])

    def _pass_over(self, row: list[str], why: str) -> None:
        cells = [cell.strip().lstrip("\ufeff") for cell in row]
        if not any(cells) or cells in (self._layout.headings, self._layout.units):
            return
        self.footer.append((self._line, why))
        if len(self.footer) > _LONGEST_FOOTER:
            self._refuse_footer()

    def _refuse_footer(self) -> None:
        line, why = self.footer[0]
        raise LogError(f"{self._path}:{line}: {why}, and more rows follow; mend or remove the line")

    def _check_width(self, row: list[str], width: int) -> None:
        delimiter = self._layout.delimiter
        too_many = any(cell.strip() for cell in row[width:])
        # Between spaces, nothing shows which of the cells is missing.
        if too_many or (delimiter == SPACES and not row[-1]):
            hint = "; are its decimals written with commas?" if delimiter == "," else ""
            raise LogError(
                f"{self._path}:{self._line}: has {sum(map(bool, row))} cells, but there are"
                f" {width} headings{hint}"
            )

    def _add(self, row: list[str]) -> None:
        for at, column in self.columns.items():
            try:
                value = number(row[at], self._mark)
            except ValueError as error:
                value = math.nan
                self.problems.setdefault(at, f"{self._path}:{self._line}: {error}")
            if math.isnan(value) and not row[at].strip():
                self.empty[at].append(len(column))
            column.append(value)
        for at, changes in self.changes.items():
            cell = row[at].strip()
            if cell and len(changes) <= MOST_CHANGES and not (changes and cell == changes[-1][1]):
                changes.append((len(self.clock), cell))
