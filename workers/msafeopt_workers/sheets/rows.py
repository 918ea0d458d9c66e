"""Text with separators, as rows of cells. No row's cells may shift into other columns unseen."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from msafeopt_workers.sheets.cells import clean, is_value
from msafeopt_workers.text_files import FileError

DELIMITERS = ",;\t|"
SPACES = " "
"""As a delimiter, any run of spaces and tabs."""
LONGEST_LINE = 500_000
TOP_LINES, _WIDEST_TOP = 400, 130_000
"""The headings, and what is usual under them, are taken from so many lines, cut to this length."""
_FEWEST_FOR_PANDAS = 10_000_000
"""Bytes. NumPy reads a smaller file in less time than it takes to import pandas."""
_REMARKS = re.compile(r"^$|=|comment|komment|note|remark|bemerk|reason|abort|safe|state", re.I)
"""Headings of columns that rows may leave out at their end, though none shows what they hold."""


@dataclass(slots=True)
class Row:
    line: int
    """Where it begins, from 1."""
    cells: list[str]
    text: str = ""
    """Its last line, as it is written."""
    fault: str = ""
    """Why its cells may be in the wrong columns."""

    def at(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def split(lines: Sequence[str], delimiter: str, first: int = 1) -> Iterator[Row]:
    """All but the empty rows. A stray quotation mark spoils only its own."""
    parsed, done = [*map(_spaced, lines)] if delimiter == SPACES else lines, 0
    while done < len(lines):
        quoted = _quoted(parsed, done, delimiter) if (has_quote := '"' in lines[done]) else None
        length, cells = quoted or (1, parsed[done].replace('"', "").split(delimiter))
        fault = "a quotation mark is misplaced or not closed" if has_quote and not quoted else ""
        if any(cells := [*map(clean, cells)]) or fault:
            yield Row(first + done, cells, lines[done + length - 1], fault)
        done += length


def top_rows(text: str, delimiters: str) -> dict[str, list[Row]]:
    """The first lines, as each delimiter that they may have splits them."""
    lines = [f"{line[:_WIDEST_TOP]}\n" for line in text.split("\n", TOP_LINES)[:TOP_LINES]]
    held = {delimiters[0], SPACES, *"".join(lines)}
    return {each: list(split(lines, each)) for each in delimiters if each in held}


def _quoted(lines: Sequence[str], start: int, delimiter: str) -> tuple[int, list[str]] | None:
    """A row's number of lines, and its cells. None if its quotes may hide other rows."""
    # The added line shows a quotation mark that is still open at the end.
    rest = chain((lines[at] for at in range(start, len(lines))), ["\n"])
    reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True)
    try:
        cells, end = next(reader), start + reader.line_num
    except csv.Error:
        return None
    inside = (line.partition('"')[0].split(delimiter) for line in lines[start + 1 : end])
    hides_row = any(sum(map(is_value, line)) > 1 for line in inside)
    return None if hides_row or end > len(lines) else (end - start, cells)


def _spaced(line: str) -> str:
    return " ".join(line.split()) + "\n"


def _by_numpy(text: str, delimiter: str, types: dict[int, type], mark: str) -> dict[int, Any]:
    numeric = [str(at) for at in types if types[at] is float]
    if numeric and mark == ",":
        if "." in text or delimiter == ",":
            raise ValueError("NumPy knows no decimal comma")
        text = text.replace(",", ".")
    syntax: Any = {"delimiter": delimiter, "quotechar": '"', "comments": None, "ndmin": 1}
    form = [(str(at), kind) for at, kind in types.items()]
    table = np.loadtxt(io.StringIO(text), form, usecols=list(types), **syntax)
    if not all(np.isfinite(table[name]).all() for name in numeric):
        raise ValueError("NaN would pass for an empty cell")
    return {at: table[str(at)] for at in types}


def _by_pandas(text: str, delimiter: str, types: dict[int, type], mark: str) -> dict[int, Any]:
    import pandas as pd

    frame = pd.read_csv(
        io.BytesIO(text.encode()),
        sep=delimiter,
        header=None,
        usecols=list(types),
        dtype=types,
        decimal=mark,
        keep_default_na=False,
        na_values={at: [""] for at in types if types[at] is float},
        skipinitialspace=True,
    )
    return {at: frame[at].to_numpy() for at in types}


class Table:
    """The rows under these headings. `sample` is the first of them, which show what is usual."""

    def __init__(
        self, path: Path, delimiter: str, headings: Sequence[str], sample: Sequence[Row]
    ) -> None:
        self.path, self.delimiter, self.headings = path, delimiter, headings
        self.sample = [row for row in sample if any(map(is_value, row.cells))]
        widths = Counter([len(row.cells) for row in self.sample] or [len(headings)])
        self.usual_width = widths.most_common(1)[0][0]
        self.ends: Collection[int] = ()
        """The smaller numbers of cells that this kind of file is known to have."""
        self._last_number = max(filter(self._holds_numbers, range(len(headings))), default=0)

    def rows(self, text: str, first: int = 1) -> Iterator[Row]:
        """Raises FileError where rows may be lost. One that is too long or short has a `fault`."""
        lines = io.StringIO(text).readlines()
        if max(map(len, lines), default=0) >= LONGEST_LINE:
            raise FileError(f"{self.path}: has a line of more than {LONGEST_LINE:,} characters")
        for row in split(lines, self.delimiter, first):
            if row.fault:
                raise FileError(f"{self.path}:{row.line}: {row.fault}")
            row.fault = self._misfit(row)
            yield row

    def columns(self, text: str, types: dict[int, type], mark: str) -> dict[int, Any] | None:
        """Those columns as arrays, which is many times faster than rows.

        A type is `object` for text, or `float`, with NaN for an empty cell. Where a cell is more
        than a plain number, all come as text.
        None unless each line is a whole row, all are alike, and none has a fault.
        """
        if self.delimiter == SPACES and text.endswith("\n"):
            text = "".join(map(_spaced, io.StringIO(text)))
        first = next(split([text.partition("\n")[0]], self.delimiter), None)
        width = len(first.cells) if first else 0
        if not first or max(types) >= width or self._misfit(first) or not self._alike(width, text):
            return None
        spare = [*range(len(self.headings), width)]
        last = [self._last_number] if width < self._width and width not in self.ends else []
        types = types | dict.fromkeys(spare + last, object)
        # A worker's node may lack pandas.
        is_long = self.path.stat().st_size >= _FEWEST_FOR_PANDAS and find_spec("pandas")
        load = _by_pandas if is_long else _by_numpy
        all_text: dict[int, type] = dict.fromkeys(types, object)
        for kinds in (types, all_text):
            with suppress(ValueError):
                columns = load(text, self.delimiter, kinds, mark)
                break
        else:
            return None
        fits = not any("".join(columns[at]).strip() for at in spare)
        fits &= all(is_value(cell) for at in last for cell in set(columns[at]))
        return columns if fits and len(columns[max(types)]) == text.count("\n") else None

    def _alike(self, width: int, text: str) -> bool:
        """Whether each line is whole, and has so many cells."""
        lines, delimiter = text.count("\n"), self.delimiter
        if not text.endswith("\n") or "\0" in text:  # pandas ends a cell at a zero byte.
            return False
        if '"' in text:
            with suppress(csv.Error):
                rows = csv.reader(io.StringIO(text), delimiter=delimiter, strict=True)
                # NumPy takes a quotation mark after a space for a part of the cell.
                return ' "' not in text and [*map(len, rows)] == [width] * lines
            return False
        line = (delimiter * (width - 1) + "\n").encode()
        others = bytes(set(range(256)) - {*line, ord(delimiter)})
        return text.encode().translate(None, others) == line * lines

    def _misfit(self, row: Row) -> str:
        count, named = len(row.cells), len(self.headings)
        if count < (width := self._width):
            # It may leave out the remarks at its end. Its last number shows that it lacks no more.
            if count in self.ends or is_value(row.at(self._last_number)):
                return ""
            advice = "an empty cell needs its separator too"
        # A decimal comma outside quotes lengthens its row, even where the last cell is empty.
        elif any(row.cells[named:]) or (count > width and self.delimiter == ","):
            advice = f"a number or text with {self.delimiter!r} in it must be in quotes"
        else:
            return ""
        expected = f"there are {named} headings" if count != named else f"others have {width}"
        return f"{self.path}:{row.line}: has {count} cells, but {expected}; {advice}"

    @property
    def _width(self) -> int:
        """Rows may end in a separator that the headings lack."""
        return max(len(self.headings), self.usual_width)

    def _holds_numbers(self, at: int) -> bool:
        if filled := [row.at(at) for row in self.sample if row.at(at)]:
            return 2 * sum(map(is_value, filled)) > len(filled)
        unseen = all(len(row.cells) <= at for row in self.sample)
        return unseen and not _REMARKS.search(self.headings[at])
