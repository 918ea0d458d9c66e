"""Finding the headings and rows in a CSV file, however a spreadsheet saved it."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from msafeopt.errors import InputError
from msafeopt.study.parts import Source
from msafeopt.study.sizes import MAX_LINE_LENGTH, MAX_TABLE_BYTES
from msafeopt.study.text import decode, read_bytes
from msafeopt.warm_start.sheet import ROWS_ABOVE_HEADINGS, Headings, Row, Sheet, Wanted, clean
from msafeopt_workers.text_files import CODE_PAGES, DELIMITERS


def read_csv(path: Path, wanted: Wanted, source: Source) -> Sheet:
    for text in _decodings(path, source.encoding):
        if source.sheet is not None:
            raise InputError(f"{path}: is not a workbook, so it has no sheets; leave `sheet` out")
        for delimiter in DELIMITERS:
            if headings := wanted.among(_top_rows(text, delimiter)):
                columns = wanted.columns(str(path), headings)
                rows = _rows_below(path, text, delimiter, headings, wanted)
                return Sheet(str(path), delimiter, columns, rows)
    raise wanted.missing(str(path))


def _decodings(path: Path, encoding: str | None) -> Iterator[str]:
    """The likeliest reading first. Where that is a guess, the headings settle which is right."""
    content = read_bytes(path, MAX_TABLE_BYTES)
    decoded = decode(content, path, encoding)
    if max(map(len, io.StringIO(decoded.text)), default=0) > MAX_LINE_LENGTH:
        raise InputError(f"{path}: has a line of more than {MAX_LINE_LENGTH:,} characters")
    yield decoded.text
    for page in (*CODE_PAGES, "mac-roman", "cp850") if decoded.guess else ():
        try:
            yield decode(content, path, page).text
        except InputError:
            continue


def _rows(text: str, delimiter: str, strict: bool) -> Iterator[Row]:
    reader = csv.reader(
        io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict
    )
    line = 1
    try:
        for cells in reader:
            # A sheet that was formatted to its end is saved with a million empty rows.
            if any(cells) and any(cleaned := [clean(cell) for cell in cells]):
                yield Row(line, cleaned)
            line = reader.line_num + 1
    except csv.Error:
        raise csv.Error(line) from None


def _top_rows(text: str, delimiter: str) -> Iterator[Row]:
    try:
        yield from islice(_rows(text[:1_000_000], delimiter, False), ROWS_ABOVE_HEADINGS)
    except csv.Error:
        return


def _rows_below(
    path: Path, text: str, delimiter: str, headings: Headings, wanted: Wanted
) -> list[Row]:
    # Padding after a closing quotation mark is harmless, but the strict reader refuses it.
    text = re.sub(rf'"[ \xa0]+(?=[{re.escape(delimiter)}\n]|\Z)', '"', text)
    text = "\n" * (headings.line - 1) + text.split("\n", headings.line - 1)[-1]
    try:
        rows = wanted.below(str(path), headings, _rows(text, delimiter, True))
    except csv.Error as error:
        raise InputError(f"{path}:{error}: a quotation mark is misplaced or not closed") from None
    width = len(headings.cells)
    named = max(index for index, cell in enumerate(headings.cells) if cell) + 1
    # An unquoted decimal comma lengthens a row and shifts its cells, even if the last are empty.
    may_shift = delimiter == "," and (
        len({len(row.cells) for row in rows}) > 1 or not re.search(r"\d\.\d", text)
    )
    for row in rows:
        if len(row.cells) > width and (may_shift or any(row.cells[named:])):
            raise InputError(
                f"{path}:{row.line}: has {len(row.cells)} cells, but there are {width} headings. "
                f"A number or text with {delimiter!r} in it must be in quotes."
            )
    return [Row(row.line, row.cells + [""] * (width - len(row.cells))) for row in rows]
