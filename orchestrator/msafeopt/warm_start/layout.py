"""What openpyxl's streaming reader leaves out of a workbook, read from the XML itself."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import IO, NamedTuple

_MAIN = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"
_STRICT = "{http://purl.oclc.org/ooxml/spreadsheetml/main}"
_TRUE, _FALSE = ("1", "true"), ("0", "false")


class Area(NamedTuple):
    """A rectangle of cells. Lines count from 1, and columns from 0."""

    lines: range
    columns: range


@dataclass
class Saved:
    """How a workbook was saved."""

    strict: bool = False
    """In Strict Open XML, of which openpyxl sees nothing."""
    stale: bool = False
    """It says that the values stored with its formulas may not be their results."""
    by_excel: bool = False


@dataclass
class Layout:
    """One sheet's structure."""

    merged: list[Area] = field(default_factory=list)
    formulas: list[Area] = field(default_factory=list)
    """An array formula is stored in its first cell only, and fills its whole area."""
    valueless: set[tuple[int, int]] = field(default_factory=set)
    """The line and column of each formula that has no value stored at all."""
    hidden: set[int] = field(default_factory=set)
    """The lines that are hidden, by hand or by a filter."""
    stale: bool = False


class Sweep:
    """Finds the areas that cross each line, for lines that are asked for from the top down."""

    def __init__(self, areas: Iterable[Area]) -> None:
        self._ahead = sorted(areas, key=lambda area: area.lines.start, reverse=True)
        self._open: list[Area] = []

    def crossing(self, line: int) -> list[Area]:
        while self._ahead and self._ahead[-1].lines.start <= line:
            self._open.append(self._ahead.pop())
        self._open = [area for area in self._open if line in area.lines]
        return self._open


def read_saved(workbook_xml: IO[bytes]) -> Saved:
    """openpyxl cannot tell us: it reports `fullCalcOnLoad` as set wherever it is absent."""
    from openpyxl.xml.functions import iterparse

    saved = Saved()
    for _, element in iterparse(workbook_xml):
        if element.tag == f"{_STRICT}workbook":
            saved.strict = True
        elif element.tag == f"{_MAIN}fileVersion":
            saved.by_excel = element.get("appName") == "xl"
        elif element.tag == f"{_MAIN}calcPr":
            manual = element.get("calcMode") == "manual" and element.get("calcOnSave") in _FALSE
            unfinished = element.get("calcCompleted") in _FALSE
            saved.stale = manual or unfinished or element.get("fullCalcOnLoad") in _TRUE
    return saved


def read_layout(sheet_xml: IO[bytes]) -> Layout:
    from openpyxl.utils.cell import coordinate_to_tuple
    from openpyxl.xml.functions import iterparse

    layout, line = Layout(), 0
    for _, element in iterparse(sheet_xml):
        if element.tag == f"{_MAIN}mergeCell":
            layout.merged.append(_area(element.attrib["ref"]))
        elif element.tag == f"{_MAIN}sheetCalcPr":
            layout.stale = element.get("fullCalcOnLoad") in _TRUE
        elif element.tag == f"{_MAIN}row":
            # A row or a cell that does not say where it is follows the one before.
            previous, line, column = line, int(float(element.get("r", line + 1))), -1
            if line <= previous:
                raise ValueError(f"row {line} is out of order")  # openpyxl would skip it.
            if element.get("hidden") in _TRUE:
                layout.hidden.add(line)
            for cell in element:
                name = cell.get("r")
                column = coordinate_to_tuple(name)[1] - 1 if name else column + 1
                if (formula := cell.find(f"{_MAIN}f")) is None:
                    continue
                if formula.get("t") in ("array", "dataTable") and formula.get("ref"):
                    layout.formulas.append(_area(formula.attrib["ref"]))
                else:
                    layout.formulas.append(Area(range(line, line + 1), range(column, column + 1)))
                if cell.find(f"{_MAIN}v") is None and cell.find(f"{_MAIN}is") is None:
                    layout.valueless.add((line, column))
            element.clear()
    return layout


def _area(reference: str) -> Area:
    """From a reference such as `B2:C5`."""
    from openpyxl.utils.cell import range_boundaries

    left, top, right, bottom = range_boundaries(reference)
    if left is None or top is None or right is None or bottom is None:
        raise ValueError(f"{reference} is not a range of cells")
    return Area(range(top, bottom + 1), range(left - 1, right))
