"""Finding the sheet, headings and rows in an Excel workbook."""

import io
import logging
import warnings
import zipfile
from dataclasses import replace
from itertools import islice
from pathlib import Path

from openpyxl.reader.excel import ExcelReader
from openpyxl.xml.functions import fromstring

from msafeopt.errors import InputError
from msafeopt.study.parts import Source
from msafeopt.study.problems import quoted, suggestion
from msafeopt.study.sizes import MAX_PAST_TRIALS, MAX_WORKBOOK_BYTES
from msafeopt.warm_start.cells import Doubtful, Numeric
from msafeopt.warm_start.sheet import Sheet, listed, missing, rows_under, too_many
from msafeopt.warm_start.worksheet import LAST_COLUMN, Worksheet
from msafeopt_workers.sheets.headings import LINES_ABOVE_HEADINGS, Headings, WantedHeadings
from msafeopt_workers.sheets.rows import TOP_LINES, Row

log = logging.getLogger("msafeopt")

_MOST_PARTS = 2_000
_SMALL_PARTS = 10_000_000
"""All but the sheets and their texts are parsed whole, into many times their size."""


def read_workbook(path: Path, content: bytes, wanted: WantedHeadings, source: Source) -> Sheet:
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


def _read(path: Path, content: bytes, wanted: WantedHeadings, source: Source) -> Sheet:
    reader = ExcelReader(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
    reader.read()
    # openpyxl cannot say how it was saved: it takes an absent `fullCalcOnLoad` to be set.
    saved = fromstring(reader.archive.read(reader.parser.workbook_part_name))
    if "purl.oclc.org" in saved.tag:
        raise InputError(f"{path}: is a Strict Open XML workbook; save it as plain .xlsx or as CSV")
    said = {pair for part in saved for pair in part.attrib.items()}
    said = {(key, {"true": "1", "false": "0"}.get(value, value)) for key, value in said}
    manual = {("calcMode", "manual"), ("calcOnSave", "0")} <= said
    stale = manual or bool({("calcCompleted", "0"), ("fullCalcOnLoad", "1")} & said)

    name, sheet, headings = _find_table(path, reader, wanted, source, stale=stale)
    place = f"{path}[{name}]"
    if any(at >= LAST_COLUMN for at in headings.places):
        raise InputError(f"{place}: the study's columns must be among the first {LAST_COLUMN}")
    width = min(max(len(row.cells) for row in headings.rows), LAST_COLUMN)
    rows = rows_under(place, headings, sheet.rows(width), source)
    headings = _without_widened(headings, sheet, rows)
    rows = [row for row in rows if not _continues_experiment(row, sheet, headings.places)]
    if hidden := [row.line for row in rows if sheet.is_hidden(row.line)]:
        log.warning("%s: read the hidden or filtered lines too: %s", place, listed(hidden))
    by_excel = ("appName", "xl") in said
    zeros = {} if by_excel else {at: _zeros(rows, sheet, at) for at in headings.places}
    return Sheet(place, headings, rows, zeros)


def _find_table(
    path: Path, reader: ExcelReader, wanted: WantedHeadings, source: Source, *, stale: bool
) -> tuple[str, Worksheet, Headings]:
    """The one sheet that is meant, with its name and its headings."""
    sheets = {sheet.title: sheet for sheet in reader.wb.worksheets}
    names = list(sheets)
    if source.sheet is not None:
        names = [name for name in names if name.strip().casefold() == source.sheet.casefold()][:1]
        if not names:
            advice = suggestion(source.sheet, sheets)
            raise InputError(f"{path}: has no sheet {quoted(source.sheet)}; {advice}")
    found, nearest = {}, []
    for name in names:
        sheet = Worksheet(sheets[name], LINES_ABOVE_HEADINGS, stale=stale)
        # The rest is read only where it is of use, since it may be a long log of something else.
        cells = list({cell for row in sheet.rows() for cell in row.cells})
        if all(wanted.columns(heading, cells) for heading in wanted.required):
            sheet = Worksheet(sheets[name], 3 * MAX_PAST_TRIALS, stale=stale)
            if not sheet.whole:
                raise too_many(f"{path}[{name}]", source)
        nearest.append(headings := wanted.find({"": list(islice(sheet.rows(), TOP_LINES))}))
        if not headings.lacking:
            found[name] = sheet, headings
    if not found:
        headings = min(nearest, key=lambda each: (len(each.lacking), -len(each.cells)))
        raise missing(path, headings, source)
    shown = [name for name in found if sheets[name].sheet_state == "visible"] or list(found)
    if len(shown) > 1:
        raise InputError(
            f"{path}: the sheets {', '.join(map(quoted, shown[:10]))} all have the study's"
            f" columns. Name one: `{source.key}: {{path: ..., sheet: {quoted(shown[0])}}}`"
        )
    if hidden := [quoted(name) for name in found if name not in shown]:
        message = "%s: left out hidden sheets that have the study's columns: %s. `sheet` names one"
        log.warning(message, path, listed(hidden))
    return shown[0], *found[shown[0]]


def _without_widened(headings: Headings, sheet: Worksheet, rows: list[Row]) -> Headings:
    """A heading that is merged across columns heads one, unless the others hold values too."""
    cells = list(headings.cells)
    for at in headings.places:
        own = (row.at(at) for row in rows if (row.line, at) not in sheet.from_left)
        if any((top.line, at) in sheet.from_left for top in headings.rows) and not any(own):
            cells[at] = "" if cells[at] == headings.cells[at - 1] else cells[at]
    return replace(headings, cells=cells)


def _continues_experiment(row: Row, sheet: Worksheet, read: set[int]) -> bool:
    """Whether all that we read of the row is merged with the row above, so that it is no repeat."""
    filled = {(row.line, at) for at in read if row.cells[at]}
    return bool(filled) and filled <= sheet.from_above


def _zeros(rows: list[Row], sheet: Worksheet, at: int) -> set[int]:
    """The lines of the column's formulas that are saved as 0. If all are, they become errors.

    XlsxWriter stores 0 with each formula, and marks the workbook as not calculated. LibreOffice
    drops that mark and keeps the zeros, also beside the formulas that are added later.
    """
    calculated = [row for row in rows if (row.line, at) in sheet.formulas]
    zeros = [r for r in calculated if isinstance(r.cells[at], Numeric) and float(r.cells[at]) == 0]
    if len(zeros) < len(calculated):
        return {row.line for row in zeros}
    for row in zeros:
        row.cells[at] = Doubtful(
            "is a formula saved as 0, like all in its column, so it may never have been worked out."
            " Recalculate the workbook (LibreOffice: Data > Calculate > Recalculate Hard) and save"
            " it. If they are truly all 0, put values in place of the formulas"
        )
    return set()
