"""The samples of a CSV log. No row that may hold one is passed over in silence."""

import math
import re
from array import array
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from msafeopt_workers.logs.contents import check_count
from msafeopt_workers.logs.csv_layout import Layout, is_comment, is_label, is_sample
from msafeopt_workers.logs.instruments import LABVIEW_KEYS
from msafeopt_workers.sheets import cells
from msafeopt_workers.sheets.rows import LONGEST_LINE, Row, Table
from msafeopt_workers.text_files import FileError

MOST_CHANGES = 20
"""A column that changes more often is a signal, though it may have a setting's name."""
_LONGEST_FOOTER = 20
_PLAIN = {mark: re.compile(rf"-?\d+([{mark}]\d*)?([eE][-+]?\d\d?)?") for mark in ".,"}
_BLOCK = 500_000
"""Characters. A larger block takes more memory, and is hardly faster."""


class CsvSamples:
    """Raises FileError for a row that cannot be placed in time, or whose cells may have shifted."""

    def __init__(
        self, path: Path, layout: Layout, clocks: dict[int, int | None], settings: Collection[int]
    ) -> None:
        """`clocks` gives each series' column that of its clock."""
        self.path, self._layout, self._clocks = path, layout, clocks
        self._table = Table(path, layout.delimiter, layout.headings, layout.data)
        # Channels that have run out of samples are left out at a row's end, each with its clock.
        self._table.ends = layout.later_clocks()
        self._times = {at for at in clocks.values() if at is not None}
        self._mark = self._mark_in({*clocks, *self._times}) or self._mark_in() or "."
        self.readers = {at: self._reader(at) for at in {*clocks, *self._times}}
        self._labview = any(row.at(0) == "Delta_X" for row in layout.above)
        self._numbered = (
            not self._times and 0 not in clocks and cells.is_value(layout.data[0].at(0))
        )
        """There is no clock, and the first column holds numbers."""
        self.count = 0
        self.columns = {at: array("d") for at in self.readers}
        """NaN where a cell holds no number."""
        self.empty = {at: bytearray() for at in clocks}
        self.problems: dict[int, str] = {}
        """By column: its first cell that is neither a number nor empty."""
        self.changes: dict[int, list[tuple[int, str]]] = {at: [] for at in settings}
        """By a setting's column: each row in which it takes another value, and that value."""
        self.notes = [(0, row.text) for row in layout.above if row.line != layout.line]
        """The notes and comments, each with the number of rows before it."""
        self.footer: list[tuple[int, str]] = []
        """The lines since the last row of data, and why each is not one."""

    def read(self, file: TextIO) -> None:
        for _ in range((line := self._layout.data[0].line) - 1):
            file.readline(2 * LONGEST_LINE)
        while block := _next_block(file):
            if self.footer or not self._add_at_once(block):
                for row in self._table.rows(block, line):
                    self._add_row(row)
            check_count(self.path, "a column", self.count)
            line += block.count("\n")
        if not self.count:
            raise FileError(f"{self.path}: has no rows of numbers")

    def _add_at_once(self, block: str) -> bool:
        """False, with nothing added, if any row needs a closer look."""
        steady = [at for at, changes in self.changes.items() if len(changes) <= MOST_CHANGES]
        types: dict[int, type] = {0: float if self._numbered or self._labview else object}
        types |= dict.fromkeys(steady, object)
        types |= {at: float if by == self._number else object for at, by in self.readers.items()}
        columns = self._table.columns(block, types, self._mark)
        if columns is None or any(len(set(columns[at])) > 1 for at in steady):
            return False
        if columns[0].dtype == object and not self._begin_as_data(set(columns[0])):
            return False
        try:
            values = {at: _numbers(columns[at], read) for at, read in self.readers.items()}
        except ValueError:
            return False
        if not all(np.isfinite(values[at]).all() for at in self._times or self._clocks):
            return False
        self._note_settings(next(self._table.rows(block.partition("\n")[0])))
        for at, column in values.items():
            self.columns[at].frombytes(column.tobytes())
        for at, empty in self.empty.items():
            blank = np.isnan(values[at])
            if columns[at].dtype == object:  # A cell that says NaN is not empty.
                blank[blank] = [not cell.strip() for cell in columns[at][blank]]
            empty += blank.tobytes()
        self.count += len(columns[0])
        return True

    def _begin_as_data(self, firsts: Collection[str]) -> bool:
        """Whether none of these first cells can be that of a comment or a note."""
        if self._numbered or self._labview:
            return all(map(cells.is_value, filter(None, firsts)))
        return not re.search("\n[ \ufeff]*[#%/]", "\n".join(["", *firsts]))

    def _add_row(self, row: Row) -> None:
        # In a file of one column, `########` or a word such as OVERLOAD stands for a sample.
        lone = len(self._layout.headings) == 1 and row.cells != self._layout.headings
        comment = is_comment(row) and not (lone and is_sample(row.at(0)))
        if comment or (self._labview and LABVIEW_KEYS.fullmatch(row.at(0))):
            self.notes.append((self.count, row.text))
            return
        # A logger that is switched off stops in the middle of a number.
        if not row.text.endswith("\n") and len(row.cells) < self._table.usual_width:
            row = Row(row.line, row.cells[:-1])
        if why := not lone and self._why_no_data(row):
            if all(row.cells != above.cells for above in self._layout.above):
                self._pass_over(row, why)
            return
        if self.footer:
            self._refuse_footer()
        if row.fault:
            raise FileError(row.fault)
        self._note_settings(row)
        for at, read in self.readers.items():
            try:
                self.columns[at].append(read(row.at(at)) if row.at(at) else math.nan)
            except ValueError as error:
                self.columns[at].append(math.nan)
                self.problems.setdefault(at, f"{self.path}:{row.line}: {error}")
        for at, empty in self.empty.items():
            empty.append(not row.at(at))
        self.count += 1

    def _why_no_data(self, row: Row) -> str | None:
        for at, clock in self._clocks.items():
            # Where each channel has its own clock, some end before the others.
            if clock is None or not (row.at(at) or row.at(clock)):
                continue
            try:
                if not math.isfinite(self.readers[clock](row.at(clock))):
                    return "the row has no time"
            except ValueError as error:
                return str(error)
        if self._times:
            return None if any(map(row.at, self._times)) else "the row has no time"
        if (self._numbered or self._labview) and row.at(0) and not cells.is_value(row.at(0)):
            return f"{row.at(0)[:40]!r} is not a number"
        return None if any(map(cells.is_value, row.cells)) else "the row holds no numbers"

    def _pass_over(self, row: Row, why: str) -> None:
        """Even at the end, a number with no time needs a label to show that it is no sample."""
        summary = cells.TOTAL.match(row.at(0)) or cells.STATISTIC.match(row.at(0))
        for at, clock in self._clocks.items():
            time = row.at(clock or 0)
            if is_sample(row.at(at)) and not (is_label(time) or (summary and not time)):
                raise FileError(f"{self.path}:{row.line}: {why}; mend or remove the line")
        ended = not any(map(row.at, self.columns)) and any(map(cells.is_value, row.cells))
        if not ended:
            self.footer.append((row.line, why))
        elif row.fault:
            raise FileError(row.fault)
        if len(self.footer) > _LONGEST_FOOTER:
            self._refuse_footer()

    def _refuse_footer(self) -> None:
        line, why = self.footer[0]
        raise FileError(f"{self.path}:{line}: {why}, and more rows follow; mend or remove the line")

    def _note_settings(self, row: Row) -> None:
        for at, changes in self.changes.items():
            cell = row.at(at)
            if cell and len(changes) <= MOST_CHANGES and not (changes and cell == changes[-1][1]):
                changes.append((self.count, cell))

    def _mark_in(self, columns: Collection[int] = ()) -> str | None:
        """The decimal mark that these columns show, or with none given, that all do."""
        rows = (map(row.at, columns) if columns else row.cells for row in self._table.sample)
        return cells.decimal_mark((cell for row in rows for cell in row), self._table.delimiter)

    def _reader(self, at: int) -> Callable[[str], float]:
        first = next((row.at(at) for row in self._table.sample if row.at(at)), "0")
        if at in self._times and not cells.readings(first):
            for read in (cells.date_in_seconds, cells.time_of_day):
                with suppress(ValueError):
                    read(first)
                    return read
        return self._number

    def _number(self, cell: str) -> float:
        if _PLAIN[self._mark].fullmatch(cell):  # Nearly all are, and this is far faster.
            return float(cell.replace(",", "."))
        if cells.NO_READING.fullmatch(word := cell.strip().casefold()):
            return math.nan
        if word in cells.WORDS_FOR_NUMBERS:
            return cells.WORDS_FOR_NUMBERS[word]
        try:
            return cells.number(cell, self._mark)
        except cells.AmbiguousError as error:
            advice = "save the log with decimal points, and no separator of thousands"
            raise ValueError(f"{error}; {advice}") from None


def _numbers(column: Any, read: Callable[[str], float]) -> NDArray[np.float64]:
    """NaN for an empty cell. Raises ValueError."""
    if column.dtype == object:
        return np.fromiter((read(c) if c else math.nan for c in map(str.strip, column)), float)
    return np.asarray(column)


def _next_block(file: TextIO) -> str:
    """Whole lines, which do not end inside a cell."""
    block = file.read(_BLOCK) + file.readline(LONGEST_LINE)
    for _ in range(100 if '"' in block and block.count('"') % 2 else 0):
        block += (more := file.readline(LONGEST_LINE))
        if more.count('"') % 2:
            break
    return block.rstrip("\x00\x1a")
