"""Finding the headings and rows of earlier results in a CSV file."""

import io
import re
from pathlib import Path

from msafeopt.errors import InputError
from msafeopt.study.parts import Source
from msafeopt.study.text import decode
from msafeopt.warm_start.sheet import ROWS_ABOVE_HEADINGS, Sheet, Wanted, clean
from msafeopt_workers.sheets.rows import DELIMITERS, Row, Table, top_rows
from msafeopt_workers.text_files import TextError

_TOP_LINES = 400


def read_csv(path: Path, content: bytes, wanted: Wanted, source: Source) -> Sheet:
    decoded = decode(content, path, source.encoding)
    if source.sheet is not None:
        raise InputError(f"{path}: is not a workbook, so it has no sheets; leave `sheet` out")
    lines = [f"{line}\n" for line in decoded.text.split("\n", _TOP_LINES)[:_TOP_LINES]]
    for delimiter in DELIMITERS:
        top = top_rows(lines, delimiter)
        filled = [_cleaned(Row(line, cells)) for line, cells in enumerate(top, 1) if any(cells)]
        if headings := wanted.among(filled[:ROWS_ABOVE_HEADINGS]):
            break
    else:
        advice = f" If it is not in {decoded.guess}, give its `encoding`." if decoded.guess else ""
        raise InputError(f"{wanted.missing(str(path))}{advice}")
    table = Table(path, delimiter, headings.cells, top[headings.line :])
    if delimiter == "," and not re.search(r"\d\.\d", decoded.text):
        # Every row may be longer than the headings for a decimal comma outside quotes.
        table.usual_width = min(table.usual_width, len(headings.cells))
    blocks = table.blocks(io.StringIO(decoded.text), headings.line - 1)
    try:
        found = (_cleaned(row) for block in blocks for row in table.rows(*block))
        rows = wanted.below(str(path), headings, found)
    except TextError as error:
        raise InputError(str(error)) from None
    misfits = {row.line: why for row in rows if (why := table.misfit(row))}
    return Sheet(str(path), delimiter, headings, wanted.columns(str(path), headings), rows, misfits)


def _cleaned(row: Row) -> Row:
    return Row(row.line, [clean(cell) for cell in row.cells])
