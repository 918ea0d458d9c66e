"""A worksheet's cells as text: merged cells filled in, and doubtful ones marked."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from itertools import islice, product
from typing import Any

from openpyxl.cell.read_only import ReadOnlyCell
from openpyxl.utils.cell import range_boundaries
from openpyxl.worksheet._reader import WorkSheetParser

from msafeopt.study.problems import quoted
from msafeopt.warm_start.cells import RECALCULATE, Doubtful, Numeric
from msafeopt_workers.sheets.cells import clean
from msafeopt_workers.sheets.rows import Row

LAST_COLUMN = 512
_NOT_CALCULATED = Doubtful(f"is a formula that has not been worked out; {RECALCULATE}")
_FORMAT_LITERALS = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')
"""The parts of a number format that are only shown, and do not scale the number."""

Place = tuple[int, int]
"""A line, from 1, and a column, from 0."""


class Worksheet(WorkSheetParser):
    """On openpyxl's own parser, since its sheets give a formula or its result, but never both."""

    def __init__(self, sheet: Any, most_rows: int, *, stale: bool) -> None:
        """`stale` says that the workbook disowns the results that are saved with its formulas."""
        book = sheet.parent
        formats = book._date_formats, book._timedelta_formats
        super().__init__(sheet._get_source(), sheet._shared_strings, True, book.epoch, *formats)
        self._sheet, self._arrays = sheet, list[str]()
        self.formulas: set[Place] = set()
        self.from_above: set[Place] = set()
        self.from_left: set[Place] = set()
        """These two continue a merged cell."""
        filled = (row for row in self._parsed() if row[1])
        self._cells = dict(islice(filled, most_rows))
        self._lines, self.whole = list(self._cells), len(self._cells) < most_rows
        for area in self._arrays:  # Such a formula is stored in the first of its cells.
            self.formulas.update(self._covered(area))
        for line, at in self.formulas if stale or self._disowns_results() else ():
            self._cells.get(line, {})[at] = _NOT_CALCULATED
        for merged in self.merged_cells.mergeCell if self.merged_cells else ():
            self._fill(merged.ref)

    def rows(self, width: int | None = None) -> Iterator[Row]:
        for line, cells in self._cells.items():
            texts = [cells.get(at, "") for at in range(width or max(cells) + 1)]
            if any(texts):
                yield Row(line, texts)

    def is_hidden(self, line: int) -> bool:
        return self.row_dimensions.get(str(line), {}).get("hidden") in ("1", "true")

    def parse_cell(self, element: Any) -> Any:
        cell = super().parse_cell(element)
        cell["text"] = self._text(cell)
        if (formula := element.find("{*}f")) is not None:
            self.formulas.add((cell["row"], cell["column"] - 1))
            if formula.get("t") in ("array", "dataTable") and formula.get("ref"):
                self._arrays.append(formula.get("ref"))
            # A formula whose result is empty text has no value either, but has a type.
            saved = element.find("{*}v") is not None and cell["data_type"] != "n"
            if cell["value"] is None and not saved:
                cell["text"] = _NOT_CALCULATED
        return cell

    def _disowns_results(self) -> bool:
        """One sheet may do so too, in a part that openpyxl passes over."""
        if not (self.whole and self.formulas):
            return False
        mark = rb"""sheetCalcPr[^>]{1,80}?fullCalcOnLoad=["'](1|true)"""
        return re.search(mark, self._sheet._get_source().read()) is not None

    def _parsed(self) -> Iterator[tuple[int, dict[int, str]]]:
        previous = 0
        for line, cells in self.parse():
            if line <= previous:
                raise ValueError(f"row {line} is out of order")
            previous = line
            yield line, {cell["column"] - 1: cell["text"] for cell in cells if cell["text"]}

    def _text(self, cell: Any) -> str:
        value = cell["value"]
        if value is None or isinstance(value, bool):
            return "" if value is None else str(value).lower()
        if value == "#VALUE!" and cell["style_id"] in self.date_formats:
            # This is what openpyxl makes of a number that is too large for a date.
            return Doubtful("is formatted as a date, but is none; give it a number's format")
        if not isinstance(value, int | float):
            return clean(str(value))
        # It holds 0.05 and shows 5%, and either may be the study's unit.
        shown = ReadOnlyCell(self._sheet, 1, 1, value, style_id=cell["style_id"]).number_format
        is_share = "%" in _FORMAT_LITERALS.sub("", shown or "")
        return f"{100 * value:g}%" if is_share else Numeric(repr(value))

    def _covered(self, area: Any) -> list[Place]:
        """The cells of an area such as `B2:C5`, in the lines that hold something of their own."""
        left, top, right, bottom = (int(edge or 0) for edge in range_boundaries(area))
        lines = self._lines[bisect_left(self._lines, top) : bisect_right(self._lines, bottom)]
        return list(product(lines, range(left - 1, min(right, LAST_COLUMN))))

    def _fill(self, area: Any) -> None:
        """Give a merged cell's value to the cells that it covers."""
        left, top = (int(edge or 0) for edge in range_boundaries(area)[:2])
        corner = self._cells.get(top, {})
        value, is_title = corner.get(left - 1, ""), corner.keys() == {left - 1}
        for place in self._covered(area):
            line, at = place
            if place in self.from_above or place in self.from_left:
                raise ValueError(f"merged cells overlap in row {line}")
            if (held := self._cells[line].get(at, value)) != value:
                # LibreOffice can keep what the cells held before they were merged.
                self._cells[line][at] = Doubtful(
                    f"holds {quoted(held)}, hidden by a merged cell that shows {quoted(value)};"
                    " unmerge them, and keep the right value"
                )
            elif not (is_title and line == top):  # That is one remark, however wide it is.
                self._cells[line][at] = value
                self.from_above.update([place] * (line > top))
                self.from_left.update([place] * (at >= left))
                self.formulas.update([place] * ((top, left - 1) in self.formulas))
