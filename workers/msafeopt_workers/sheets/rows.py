"""Text with separators, as rows of cells. No row's cells may shift into other columns unseen."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TextIO

from msafeopt_workers.sheets.cells import is_value
from msafeopt_workers.text_files import TextError

DELIMITERS = ",;\t|"
SPACES = " "
"""As a delimiter, any run of spaces and tabs."""
LONGEST_LINE = 500_000
_BLOCK = 500_000
"""Characters. A larger block takes more memory, and is hardly faster."""
_REMARKS = re.compile(r"^$|=|comment|komment|note|remark|bemerk|reason|abort|safe|state", re.I)
"""Headings of columns that rows may leave out at their end, though none shows what they hold."""


@dataclass(frozen=True)
class Row:
    line: int
    """Where it begins, from 1."""
    cells: list[str]
    text: str = field(default="", kw_only=True)
    """Its last line, as it is written."""


def top_rows(lines: Sequence[str], delimiter: str) -> list[list[str]]:
    """One for each line. Notes may hold anything, so a stray quotation mark spoils only its own.

    A row with a cell of several lines is followed by empty rows.
    """
    lines = [re.sub(" +", " ", line)[: csv.field_size_limit() - 1] for line in lines]
    rows: list[list[str]] = []
    while (at := len(rows)) < len(lines):
        try:
            length, cells = next(_split(lines[at : at + 5], delimiter))
        except csv.Error:
            length, cells = next(_split([lines[at].replace('"', "")], delimiter))
        rows += [cells] + [[]] * (length - 1)
    return rows


def _split(lines: Sequence[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's number of lines, and its cells. Raises csv.Error if quotes may hide a row."""
    # The added line shows a quotation mark that is still open at the end.
    lines = [*(map(_spaced, lines) if delimiter == SPACES else lines), "\n"]
    reader, done = _reader(lines, delimiter), 0
    while done < len(lines) - 1:
        cells = next(reader)
        inside = (line.partition('"')[0] for line in lines[done + 1 : reader.line_num])
        hides_row = any(sum(map(is_value, line.split(delimiter))) > 1 for line in inside)
        if hides_row or reader.line_num == len(lines):
            raise csv.Error
        yield reader.line_num - done, [cell.strip() for cell in cells]
        done = reader.line_num


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _spaced(line: str) -> str:
    return " ".join(line.split()) + "\n"


class Table:
    """The rows under these headings. `sample` is the first of them, which show what is usual."""

    def __init__(
        self, path: Path, delimiter: str, headings: Sequence[str], sample: Sequence[list[str]]
    ) -> None:
        self.path, self.delimiter, self.headings = path, delimiter, headings
        self.sample = [row for row in sample if any(map(is_value, row))]
        widths = Counter([len(row) for row in self.sample] or [len(headings)])
        self.usual_width = widths.most_common(1)[0][0]
        self.ends: Collection[int] = ()
        """The smaller numbers of cells that this kind of file is known to have."""
        self._last_number = max(filter(self._holds_numbers, range(len(headings))), default=0)

    def blocks(self, file: TextIO, skipped: int) -> Iterator[tuple[int, str]]:
        """The text after so many lines, a block at a time, and the line at which each begins."""
        for _ in range(skipped):
            file.readline(2 * LONGEST_LINE)
        while text := file.read(_BLOCK) + file.readline(LONGEST_LINE):
            # A block must not end inside a cell.
            for _ in range(100 if '"' in text and text.count('"') % 2 else 0):
                text += (more := file.readline(LONGEST_LINE))
                if more.count('"') % 2:
                    break
            yield skipped + 1, text.rstrip("\x00\x1a")
            skipped += text.count("\n")

    def rows(self, line: int, text: str) -> Iterator[Row]:
        """A block's rows, less the empty ones."""
        lines = io.StringIO(text).readlines()
        if max(map(len, lines), default=0) >= LONGEST_LINE:
            raise TextError(f"{self.path}: has a line of more than {LONGEST_LINE:,} characters")
        first = line
        try:
            for length, cells in _split(lines, self.delimiter):
                if any(cells):
                    yield Row(line, cells, text=lines[line - first + length - 1])
                line += length
        except csv.Error as error:
            why = (
                "a cell is too long"
                if error.args
                else "a quotation mark is misplaced or not closed"
            )
            raise TextError(f"{self.path}:{line}: {why}") from None

    def frame(self, text: str, columns: Collection[int], mark: str) -> Any:
        """Those columns of a block as a DataFrame, which is many times faster than its rows.

        None unless all its rows are alike, since pandas fills a short row in silence.
        """
        import pandas as pd

        if not text.endswith("\n"):
            return None
        if self.delimiter == SPACES:
            text = "".join(map(_spaced, io.StringIO(text)))
        content, top = text.encode(), text[: text.find("\n") + 1]
        first = Row(0, top_rows([top], self.delimiter)[0])
        width, delimiter = len(first.cells), self.delimiter.encode()
        shape = content.translate(None, bytes(set(range(1, 256)) - {*delimiter, *b"\n"}))
        count = len(shape) // max(width, 1)
        if (
            not top.strip()
            or shape != (delimiter * (width - 1) + b"\n") * count
            or self.misfit(first)
        ):
            return None
        spare = range(len(self.headings), width)
        last = [self._last_number] if self._last_number < width < self._width else []
        try:
            frame = pd.read_csv(
                io.BytesIO(content),
                sep=self.delimiter,
                header=None,
                usecols={at for at in (*columns, *last, *spare) if at < width},
                decimal=mark,
                keep_default_na=False,
                na_values=[""],
                skipinitialspace=True,
                low_memory=False,
            )
        except ValueError:
            return None
        alike = len(frame) == count and all(frame[at].isna().all() for at in spare)
        alike &= all(frame[at].dtype.kind in "iuf" and frame[at].notna().all() for at in last)
        # A separator in quotes could make up for one that is missing.
        if alike and '"' in text:
            alike = set(map(len, _reader(io.StringIO(text), self.delimiter))) == {width}
        return frame.reindex(columns=list(columns)) if alike else None

    def misfit(self, row: Row) -> str | None:
        """Why a row of data has too many or too few cells, if it has."""
        count, named = len(row.cells), len(self.headings)
        if count < (width := self._width):
            # It may leave out the remarks at its end. Its last number shows that it lacks no more.
            if count in self.ends or is_value("".join(row.cells[self._last_number :][:1])):
                return None
            advice = "an empty cell needs its separator too"
        # A decimal comma outside quotes lengthens its row, even where the last cell is empty.
        elif any(row.cells[named:]) or (count > width and self.delimiter == ","):
            advice = f"a number or text with {self.delimiter!r} in it must be in quotes"
        else:
            return None
        expected = f"there are {named} headings" if count != named else f"others have {width}"
        return f"{self.path}:{row.line}: has {count} cells, but {expected}; {advice}"

    @property
    def _width(self) -> int:
        """Rows may end in a separator that the headings lack."""
        return max(len(self.headings), self.usual_width)

    def _holds_numbers(self, at: int) -> bool:
        if filled := [row[at] for row in self.sample if at < len(row) and row[at]]:
            return 2 * sum(map(is_value, filled)) > len(filled)
        unseen = all(len(row) <= at for row in self.sample)
        return unseen and not _REMARKS.search(self.headings[at])
