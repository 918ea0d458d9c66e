"""Finding the sheet, headings and rows in an Excel workbook."""

import io
import logging
import warnings
import zipfile
from itertools import islice
from pathlib import Path
from typing import Any

from msafeopt.errors import InputError
from msafeopt.study.parts import Source
from msafeopt.study.problems import quoted, suggestion
from msafeopt.study.sizes import MAX_TABLE_BYTES, MAX_WORKBOOK_BYTES
from msafeopt.study.text import read_bytes
from msafeopt.warm_start.cells import Doubtful, Numeric
from msafeopt.warm_start.grid import LAST_COLUMN, RECALCULATE, GridRow, grid_rows
from msafeopt.warm_start.layout import Layout, read_layout, read_saved
from msafeopt.warm_start.sheet import ROWS_ABOVE_HEADINGS, Headings, Row, Sheet, Wanted, listed

log = logging.getLogger("msafeopt")

_MOST_PARTS = 2_000
_SMALL_PARTS = 10_000_000
"""All but the sheets and their texts are parsed whole, into many times their size."""


def is_workbook(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
    except OSError:
        return False


def read_workbook(path: Path, wanted: Wanted, source: Source) -> Sheet:
    content = read_bytes(path, MAX_TABLE_BYTES)
    try:
        _check_size(path, content)
        with warnings.catch_warnings(action="ignore"):
            return _read(path, content, wanted, source)
    except InputError:
        raise
    except Exception as error:  # A damaged file can make the parser raise anything.
        raise InputError(
            f"{path}: cannot be read as an .xlsx workbook ({quoted(str(error))}). If it is in an"
            " older or another format, or has a password, save it as plain .xlsx or as CSV"
        ) from None


def _check_size(path: Path, content: bytes) -> None:
    """`zipfile` unpacks no part beyond the size that the archive states for it."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = archive.infolist()
    large = ("xl/worksheets/", "xl/sharedStrings", "xl/media/", "xl/calcChain")
    small = sum(part.file_size for part in parts if not part.filename.startswith(large))
    total = sum(part.file_size for part in parts)
    if total > MAX_WORKBOOK_BYTES or small > _SMALL_PARTS or len(parts) > _MOST_PARTS:
        raise InputError(
            f"{path}: is too large once unpacked ({total / 1e6:,.0f} MB in {len(parts):,} parts);"
            " copy the results to a new workbook, or save them as CSV"
        )


class _Book:
    """A workbook's sheets, as openpyxl streams them, and what their XML says besides."""

    def __init__(self, path: Path, content: bytes) -> None:
        from openpyxl.reader.excel import ExcelReader  # Slow to load, and seldom needed.

        reader = ExcelReader(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
        reader.read()
        self._archive = reader.archive
        self.saved = read_saved(self._archive.open(reader.parser.workbook_part_name))
        if self.saved.strict:
            raise InputError(
                f"{path}: is a Strict Open XML workbook; save it as plain .xlsx or as CSV"
            )
        self.sheets: dict[str, Any] = {sheet.title: sheet for sheet in reader.wb.worksheets}
        self._parts = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
        self._layouts: dict[str, Layout] = {}

    def layout(self, name: str) -> Layout:
        if name not in self._layouts:
            layout = self._layouts[name] = read_layout(self._archive.open(self._parts[name]))
            layout.stale |= self.saved.stale
        return self._layouts[name]

    def headings(self, name: str, wanted: Wanted) -> Headings | None:
        top = list(islice(grid_rows(self.sheets[name], Layout()), ROWS_ABOVE_HEADINGS))
        # The layout takes a pass over the whole sheet, which may be a long log of something else.
        if wanted.all_in(top):
            top = list(islice(grid_rows(self.sheets[name], self.layout(name)), ROWS_ABOVE_HEADINGS))
        return wanted.among(top)


def _read(path: Path, content: bytes, wanted: Wanted, source: Source) -> Sheet:
    book = _Book(path, content)
    name, headings = _find_table(path, book, wanted, source)
    place, layout = f"{path}[{name}]", book.layout(name)
    if any(at >= LAST_COLUMN for at in wanted.places(headings)):
        raise InputError(f"{place}: the study's columns must be among the first {LAST_COLUMN}")
    width = min(len(headings.cells), LAST_COLUMN)
    rows = wanted.below(place, headings, grid_rows(book.sheets[name], layout, width))
    for row in rows:
        row.cells.extend([""] * (width - len(row.cells)))
    columns = wanted.columns(place, _without_widened(headings, rows))
    read = set(columns.values())
    rows = [row for row in rows if not _continues_experiment(row, read)]
    if not book.saved.by_excel:
        for at in sorted(read):
            _doubt_zeros(place, rows, at)
    if hidden := [row.line for row in rows if row.line in layout.hidden]:
        log.warning("%s: read the hidden or filtered lines too: %s", place, listed(hidden))
    return Sheet(place, "", columns, [Row(row.line, row.cells) for row in rows])


def _find_table(path: Path, book: _Book, wanted: Wanted, source: Source) -> tuple[str, Headings]:
    """The name of the one sheet that is meant, and its headings."""
    names = list(book.sheets)
    if source.sheet is not None:
        names = [name for name in names if name.strip().casefold() == source.sheet.casefold()][:1]
        if not names:
            advice = suggestion(source.sheet, book.sheets)
            raise InputError(f"{path}: has no sheet {quoted(source.sheet)}; {advice}")
    found = {name: headings for name in names if (headings := book.headings(name, wanted))}
    if not found:
        raise wanted.missing(str(path))
    shown = [name for name in found if book.sheets[name].sheet_state == "visible"] or list(found)
    if len(shown) > 1:
        raise InputError(
            f"{path}: the sheets {', '.join(map(quoted, shown[:10]))} all have the study's"
            f" columns. Name one: `{source.key}: {{path: ..., sheet: {quoted(shown[0])}}}`"
        )
    if hidden := [quoted(name) for name in found if name not in shown]:
        message = "%s: left out hidden sheets that have the study's columns: %s. `sheet` names one"
        log.warning(message, path, listed(hidden))
    return shown[0], found[shown[0]]


def _without_widened(headings: Headings, rows: list[GridRow]) -> Headings:
    """A heading that is merged across columns heads one, unless the others hold values too."""
    cells = list(headings.cells)
    for heading_row in headings.rows:
        for at in heading_row.from_left if isinstance(heading_row, GridRow) else ():
            if at >= len(cells) or cells[at] != heading_row.cells[at]:
                continue
            if all(not row.cells[at] or at in row.from_left for row in rows):
                cells[at] = ""
    return Headings(headings.line, cells, headings.rows)


def _continues_experiment(row: GridRow, read: set[int]) -> bool:
    """Whether all that we read of the row is merged with the row above, so that it is no repeat."""
    filled = {at for at in read if row.cells[at]}
    return bool(filled) and filled <= row.from_above


def _doubt_zeros(place: str, rows: list[GridRow], at: int) -> None:
    """XlsxWriter stores 0 with each formula, and marks the workbook as not calculated.

    LibreOffice drops that mark and keeps the zeros. Only a formula with some other result shows
    that the column has been calculated.
    """
    calculated = [row for row in rows if at in row.formulas]
    zeros = [r for r in calculated if isinstance(r.cells[at], Numeric) and float(r.cells[at]) == 0]
    if not zeros:
        return
    if len(zeros) < len(calculated):
        message = "%s: column %d has formulas saved as 0, in lines %s. If that is wrong, %s"
        log.warning(message, place, at + 1, listed([row.line for row in zeros]), RECALCULATE)
        return
    doubtful = Doubtful(
        "is a formula saved as 0, like all in its column, so it may never have been worked out."
        " Recalculate the workbook (LibreOffice: Data > Calculate > Recalculate Hard) and save it."
        " If they are truly all 0, put values in place of the formulas"
    )
    for row in zeros:
        row.cells[at] = doubtful
