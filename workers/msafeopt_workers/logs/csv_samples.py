"""The samples of a CSV log. No row that may hold one is passed over in silence."""

import math
import re
from array import array
from collections.abc import Callable, Collection
from contextlib import suppress

import numpy as np

from msafeopt_workers.logs.contents import LogError, check_count
from msafeopt_workers.logs.csv_layout import is_comment, is_label
from msafeopt_workers.logs.instruments import LABVIEW_KEYS
from msafeopt_workers.sheets import cells
from msafeopt_workers.sheets.rows import Row, Table, top_rows

MOST_CHANGES = 20
"""A column that changes more often is a signal, though it may have a setting's name."""
_LONGEST_FOOTER = 20


class Samples:
    """Raises LogError for a row that cannot be placed in time, or whose cells may have shifted."""

    def __init__(
        self,
        table: Table,
        clocks: dict[int, int | None],
        settings: Collection[int],
        above: list[list[str]],
    ) -> None:
        """`clocks` gives each series' column that of its clock. `above` are the rows above."""
        self.path, self._table, self._clocks, self._above = table.path, table, clocks, above
        self._times = {at for at in clocks.values() if at is not None}
        sample = (cell for row in table.sample for cell in row)
        self._mark = cells.decimal_mark(sample, table.delimiter) or "."
        self.readers = {at: self._reader(at) for at in {*clocks, *self._times}}
        self._labview = any(row[:1] == ["Delta_X"] for row in above)
        self._numbered = not self._times and 0 not in clocks and cells.is_value(table.sample[0][0])
        """There is no clock, and the first column holds numbers."""
        self.count = 0
        self.columns = {at: array("d") for at in self.readers}
        """NaN where a cell holds no number."""
        self.empty = {at: bytearray() for at in clocks}
        self.problems: dict[int, str] = {}
        """By column: its first cell that is neither a number nor empty."""
        self.changes: dict[int, list[tuple[int, str]]] = {at: [] for at in settings}
        """By a setting's column: each row in which it takes another value, and that value."""
        self.notes: list[tuple[int, str]] = []
        """The comments, each with the number of rows before it."""
        self.footer: list[tuple[int, str]] = []
        """The lines since the last row of data, and why each is not one."""

    def add(self, line: int, text: str) -> None:
        """A block, which begins at that line."""
        if self.footer or not self._add_at_once(text):
            for row in self._table.rows(line, text):
                self._add_row(row)
        check_count(self.path, "a column", self.count)

    def _add_at_once(self, text: str) -> bool:
        """False, with nothing added, if any row needs a closer look."""
        steady = [at for at, changes in self.changes.items() if len(changes) <= MOST_CHANGES]
        frame = self._table.frame(text, {0, *self.columns, *steady}, self._mark)
        if frame is None or any(frame[at].nunique(dropna=False) > 1 for at in steady):
            return False
        if frame[0].dtype.kind not in "iuf" and (
            self._numbered or self._labview or re.search("(?m)^ *[#%/]", text)
        ):
            return False
        values = {}
        for at, read in self.readers.items():
            try:
                plain = frame[at].dtype.kind in "iufb"
                column = frame[at] if plain else frame[at].map(read, na_action="ignore")
                values[at] = np.asarray(column, dtype=float)
            except (ValueError, AttributeError):
                return False
        empty = {at: np.asarray(frame[at].isna()) for at in self._clocks}
        timed = [np.isfinite(values[at]) for at in self._times] or [~empty[at] for at in empty]
        if not np.all(timed):
            return False
        self._note_settings(top_rows([text.partition("\n")[0]], self._table.delimiter)[0])
        for at, column in values.items():
            self.columns[at].frombytes(column.tobytes())
        for at, column in empty.items():
            self.empty[at] += column.tobytes()
        self.count += len(frame)
        return True

    def _add_row(self, row: Row) -> None:
        row.cells[0] = row.cells[0].lstrip("\ufeff")
        if is_comment(row.cells) or (self._labview and LABVIEW_KEYS.fullmatch(row.cells[0])):
            self.notes.append((self.count, row.text))
            return
        # A logger that is switched off stops in the middle of a number.
        cut = not row.text.endswith("\n") and len(row.cells) < self._table.usual_width
        filled = row.cells[: -1 if cut else None] + [""] * len(self._table.headings)
        if why := self._why_no_data(filled):
            if row.cells not in self._above:
                self._pass_over(row.line, filled, why)
            return
        if self.footer:
            self._refuse_footer()
        if not cut and (misfit := self._table.misfit(row)):
            raise LogError(misfit)
        self._note_settings(filled)
        for at, read in self.readers.items():
            try:
                self.columns[at].append(read(filled[at]) if filled[at] else math.nan)
            except ValueError as error:
                self.columns[at].append(math.nan)
                self.problems.setdefault(at, f"{self.path}:{row.line}: {error}")
        for at, empty in self.empty.items():
            empty.append(not filled[at])
        self.count += 1

    def _why_no_data(self, row: list[str]) -> str | None:
        for at, clock in self._clocks.items():
            # Where each channel has its own clock, some end before the others.
            if clock is None or not (row[at] or row[clock]):
                continue
            try:
                if not math.isfinite(self.readers[clock](row[clock])):
                    return "the row has no time"
            except ValueError as error:
                return str(error)
        if self._times:
            return None if any(row[at] for at in self._times) else "the row has no time"
        if (self._numbered or self._labview) and row[0] and not cells.is_value(row[0]):
            return f"{row[0][:40]!r} is not a number"
        # In a file of one column, a word such as OVERLOAD stands for a sample.
        lone = len(self._table.headings) == 1 and row[0] not in ("", *self._table.headings)
        return None if lone or any(map(cells.is_value, row)) else "the row holds no numbers"

    def _pass_over(self, line: int, row: list[str], why: str) -> None:
        """Even at the end, a number with no time needs a label to show that it is no sample."""
        summary = cells.TOTAL.match(row[0]) or cells.STATISTIC.match(row[0])
        for at, clock in self._clocks.items():
            time = row[clock or 0]
            if cells.is_value(row[at]) and not (is_label(time) or (summary and not time)):
                raise LogError(f"{self.path}:{line}: {why}; mend or remove the line")
        ended = not any(row[at] for at in self.columns) and any(map(cells.is_value, row))
        if not ended:
            self.footer.append((line, why))
        if len(self.footer) > _LONGEST_FOOTER:
            self._refuse_footer()

    def _refuse_footer(self) -> None:
        line, why = self.footer[0]
        raise LogError(f"{self.path}:{line}: {why}, and more rows follow; mend or remove the line")

    def _note_settings(self, row: list[str]) -> None:
        for at, changes in self.changes.items():
            cell = "".join(row[at : at + 1])
            if cell and len(changes) <= MOST_CHANGES and not (changes and cell == changes[-1][1]):
                changes.append((self.count, cell))

    def _reader(self, at: int) -> Callable[[str], float]:
        first = next((row[at] for row in self._table.sample if at < len(row) and row[at]), "0")
        if at in self._times and not cells.readings(first):
            for read in (cells.date_in_seconds, cells.time_of_day):
                with suppress(ValueError):
                    read(first)
                    return read
        return self._number

    def _number(self, cell: str) -> float:
        if cells.NO_READING.fullmatch(word := cell.strip().casefold()):
            return math.nan
        if word in cells.WORDS_FOR_NUMBERS:
            return cells.WORDS_FOR_NUMBERS[word]
        try:
            return cells.number(cell, self._mark)
        except cells.AmbiguousError as error:
            advice = "save the log with decimal points, and no separator of thousands"
            raise ValueError(f"{error}; {advice}") from None
