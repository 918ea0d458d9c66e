"""A worksheet's cells as rows of text: merged cells filled in, and doubtful ones marked."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from msafeopt.study.problems import quoted
from msafeopt.warm_start.cells import Doubtful, Numeric
from msafeopt.warm_start.layout import Area, Layout, Sweep
from msafeopt.warm_start.sheet import Row, clean

LAST_ROW, LAST_COLUMN = 1_048_576, 512
RECALCULATE = (
    "recalculate the whole workbook and save it (Excel: Ctrl+Alt+F9. LibreOffice: Data > Calculate"
    " > Recalculate Hard, since opening it is not enough), or put values in place of the formulas"
)
_NOT_CALCULATED = Doubtful(f"is a formula that has not been worked out; {RECALCULATE}")
_FORMAT_LITERALS = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')
"""The parts of a number format that are only shown, and do not scale the number."""


@dataclass(frozen=True)
class GridRow(Row):
    """A row, and the columns whose values were not simply typed into it."""

    formulas: set[int] = field(default_factory=set)
    from_above: set[int] = field(default_factory=set)
    """These continue a merged cell that began on an earlier line."""
    from_left: set[int] = field(default_factory=set)
    """These continue a merged cell that began in an earlier column."""


def grid_rows(sheet: Any, layout: Layout, width: int | None = None) -> Iterator[GridRow]:
    """The rows of an openpyxl sheet that hold something of their own."""
    sheet.reset_dimensions()  # Some programs state a wrong size.
    formulas, merged = Sweep(layout.formulas), _Merged(layout.merged, width or LAST_COLUMN)
    for line, cells in enumerate(islice(sheet.iter_rows(max_col=width), LAST_ROW), 1):
        if not cells:
            continue
        row = GridRow(line, [_text(cell) for cell in cells])
        for area in formulas.crossing(line):
            row.formulas.update(area.columns[: max(0, len(cells) - area.columns.start)])
        for at in row.formulas:
            # A formula whose result is empty text has no value either, but has a type.
            no_number = cells[at].value is None and cells[at].data_type == "n"
            if layout.stale or no_number or (line, at) in layout.valueless:
                row.cells[at] = _NOT_CALCULATED
        if any(row.cells):
            merged.fill(row)
            while not row.cells[-1]:
                row.cells.pop()
            yield row


class _Merged:
    """Gives each merged cell's value to the cells that it covers, from the top row down."""

    def __init__(self, areas: list[Area], width: int) -> None:
        self._areas, self._width = Sweep(areas), width
        self._values: dict[Area, str] = {}
        self._formulas: set[Area] = set()

    def fill(self, row: GridRow) -> None:
        areas = [a for a in self._areas.crossing(row.line) if a.columns.start < self._width]
        if sum(len(self._columns(area)) for area in areas) > self._width:
            raise ValueError(f"merged cells overlap in row {row.line}")
        alone = sum(map(bool, row.cells)) == 1
        for area in areas:
            columns = self._columns(area)
            row.cells.extend([""] * (columns.stop - len(row.cells)))
            if row.line == area.lines.start:
                self._values[area] = row.cells[columns.start]
                if columns.start in row.formulas:
                    self._formulas.add(area)
                if alone and len(areas) == 1:
                    continue  # A title or a footer, which is one remark however wide it is.
            if area in self._formulas:
                row.formulas.update(columns)
            value = self._values.get(area, "")
            for at in columns:
                if row.cells[at] not in ("", value):
                    # LibreOffice can keep what the cells held before they were merged.
                    row.cells[at] = Doubtful(
                        f"holds {quoted(row.cells[at])}, hidden by a merged cell that shows"
                        f" {quoted(value)}; unmerge them, and keep the right value"
                    )
                    continue
                row.cells[at] = value
                if row.line > area.lines.start:
                    row.from_above.add(at)
                if at > columns.start:
                    row.from_left.add(at)

    def _columns(self, area: Area) -> range:
        return range(area.columns.start, min(area.columns.stop, self._width))


def _text(cell: Any) -> str:
    value = cell.value
    if value is None or isinstance(value, bool):
        return "" if value is None else str(value).lower()
    if cell.data_type == "e" and value == "#VALUE!" and _has_date_format(cell):
        # This is what openpyxl makes of a number that is too large for a date.
        return Doubtful("is formatted as a date, but is none; give it a number's format")
    if not isinstance(value, int | float):
        return clean(str(value))
    # It holds 0.05 and shows 5%, and either may be the study's unit.
    shown_as_share = "%" in _FORMAT_LITERALS.sub("", cell.number_format)
    return f"{100 * value:g}%" if shown_as_share else Numeric(repr(value))


def _has_date_format(cell: Any) -> bool:
    from openpyxl.styles.numbers import is_date_format

    return bool(is_date_format(cell.number_format))
