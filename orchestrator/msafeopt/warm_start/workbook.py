"""Finding the sheet, headings and rows in an Excel workbook."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from msafeopt.errors import InputError
from msafeopt.study.parts import Source
from msafeopt.study.problems import quoted, suggestion
from msafeopt.study.sizes import MAX_TABLE_BYTES, MAX_WORKBOOK_BYTES
from msafeopt.study.text import read_bytes
from msafeopt.warm_start.cells import Numeric
from msafeopt.warm_start.sheet import ROWS_ABOVE_HEADINGS, Row, Sheet, Wanted, clean

_LAST_ROW, _LAST_COLUMN, _MOST_PARTS = 1_048_576, 512, 2_000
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


def _read(path: Path, content: bytes, wanted: Wanted, source: Source) -> Sheet:
    sheets = _sheets(content, values=True)
    if source.sheet is not None:
        named = [name for name in sheets if name.strip().casefold() == source.sheet.casefold()]
        if not named:
            advice = suggestion(source.sheet, sheets)
            raise InputError(f"{path}: has no sheet {quoted(source.sheet)}; {advice}")
        sheets = {named[0]: sheets[named[0]]}
    tops = ((name, islice(_rows(sheet), ROWS_ABOVE_HEADINGS)) for name, sheet in sheets.items())
    found = {name: headings for name, top in tops if (headings := wanted.among(top))}
    found = {n: h for n, h in found.items() if sheets[n].sheet_state == "visible"} or found
    if not found:
        raise wanted.missing(str(path))
    if len(found) > 1:
        raise InputError(
            f"{path}: the sheets {', '.join(map(quoted, list(found)[:10]))} all have the study's"
            f" columns. Name one: `{source.key}: {{path: ..., sheet: {quoted(next(iter(found)))}}}`"
        )
    [(name, headings)] = found.items()
    place, width = f"{path}[{name}]", len(headings.cells)
    columns = wanted.columns(place, headings)
    rows = wanted.below(place, headings, _rows(sheets[name], headings.line + 1, width))
    rows = [Row(row.line, row.cells + [""] * (width - len(row.cells))) for row in rows]
    if blank := {(r.line, at) for r in rows for at in columns.values() if not r.cells[at]}:
        _check_formulas(place, _sheets(content, values=False)[name], sheets[name], blank)
    return Sheet(place, "", columns, rows)


def _sheets(content: bytes, *, values: bool) -> dict[str, Any]:
    import openpyxl  # Slow to load, and seldom needed.

    book = openpyxl.load_workbook(io.BytesIO(content), True, data_only=values, keep_links=False)
    return {sheet.title: sheet for sheet in book.worksheets}


def _cells(sheet: Any, first: int, width: int | None) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # Some programs state a wrong size.
    return enumerate(islice(sheet.iter_rows(min_row=first, max_col=width), _LAST_ROW), first)


def _rows(sheet: Any, first: int = 1, width: int | None = None) -> Iterator[Row]:
    for line, cells in _cells(sheet, first, width):
        texts = [_text(cell) for cell in cells[:_LAST_COLUMN]]
        while texts and not texts[-1]:
            texts.pop()
        if texts:
            yield Row(line, texts)


def _text(cell: Any) -> str:
    value = cell.value
    if value is None or isinstance(value, bool):
        return "" if value is None else str(value).lower()
    if not isinstance(value, int | float):
        return clean(str(value))
    # It holds 0.05 and shows 5%, and either may be the study's unit.
    shown_as_share = "%" in cell.number_format.replace('"%"', "").replace("\\%", "")
    return f"{100 * value:g}%" if shown_as_share else Numeric(repr(value))


def _check_formulas(place: str, formulas: Any, values: Any, blank: set[tuple[int, int]]) -> None:
    """A program that writes a formula may leave its value out, which could hide a violation."""
    width, last = max(at for _, at in blank) + 1, max(line for line, _ in blank)
    pairs = zip(_cells(formulas, 1, width), _cells(values, 1, width), strict=True)
    for (line, cells), (_, read) in islice(pairs, last):
        for at, cell in enumerate(cells):
            if (line, at) in blank and cell.data_type == "f" and read[at].data_type == "n":
                raise InputError(
                    f"{place}:{line}: column {at + 1} is a formula that has not been worked out;"
                    " open the workbook in a spreadsheet program, and save it"
                )
