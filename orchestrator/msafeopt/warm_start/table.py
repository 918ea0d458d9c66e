"""Past experiments from a CSV file or a workbook."""

import logging
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeVar

from msafeopt.errors import InputError
from msafeopt.study import Study
from msafeopt.study.parts import Source
from msafeopt.study.ranges import Range
from msafeopt.trial import Value
from msafeopt.warm_start.cells import Numbers, has_no_reading, read_truth, says_aborted
from msafeopt.warm_start.csv_file import read_csv
from msafeopt.warm_start.past import Past, past_experiment, readings_past_limit
from msafeopt.warm_start.sheet import Row, Sheet, Wanted
from msafeopt.warm_start.workbook import is_workbook, read_workbook

log = logging.getLogger("msafeopt")

T = TypeVar("T")

_SUMMARY = re.compile(
    r"((grand |sub)?totals?|sum|summe|gesamt|average|avg|mean|median|mittelwert|moyenne):?",
    re.IGNORECASE,
)


def read_table(study: Study, source: Source, path: Path) -> list[Past]:
    names = [*study.parameters, *study.contexts, *study.outputs]
    headings = {
        n: source.columns.get(n, n) for n in [*names, *study.reported, "state", "safe", "aborted"]
    }
    required = {name: headings[name] for name in names if name not in source.assume}
    if "aborted" in source.columns:
        required["aborted"] = headings["aborted"]
    read = read_workbook if is_workbook(path) else read_csv
    table = _Table(study, source, read(path, Wanted(required, headings, source.key), source))
    past = [table.experiment(row) for row in table.sheet.rows]
    if table.unread:
        lines = ", ".join(map(str, table.unread[:10])) + ", ..." * (len(table.unread) > 10)
        log.warning("%s: left out the lines that hold no result: %s", path, lines)
    return [experiment for experiment in past if experiment]


class _Table:
    def __init__(self, study: Study, source: Source, sheet: Sheet) -> None:
        self.sheet = sheet
        self.unread: list[int] = []
        self._study = study
        self._assume = source.assume
        self._ranges: dict[str, Range] = {**study.parameters, **study.contexts}
        numeric = [*study.reported, *(name for name, r in self._ranges.items() if r.ordered)]
        cells = (self._cell(row, name) for row in sheet.rows for name in numeric)
        self._numbers = Numbers(cells, sheet.delimiter, source)

    def experiment(self, row: Row) -> Past | None:
        state = self._cell(row, "state").casefold()
        if state in ("running", "interrupted"):
            return None
        if self._is_remark(row):
            self.unread.append(row.line)
            return None
        outputs = {
            name: self._read(row, name, partial(self._output, name))
            for name in self._study.reported
            if not has_no_reading(self._cell(row, name))
        }
        broken = readings_past_limit(self._study, outputs)
        # A row marked unsafe for a reason that its readings do not show is still a violation,
        # unless it is ours: those were judged by limits that the study may since have changed.
        marked_unsafe = self._read(row, "safe", read_truth) is False and state != "completed"
        aborted = says_aborted(self._cell(row, "aborted")) or (marked_unsafe and not broken)
        if not outputs and not aborted and state != "failed":
            self.unread.append(row.line)
            return None
        setting = {name: self._read(row, name, partial(self._value, name)) for name in self._ranges}
        where = f"{self.sheet.place}:{row.line}"
        kept = broken if state == "failed" else outputs
        return past_experiment(self._study, setting, kept, aborted, where)

    def _is_remark(self, row: Row) -> bool:
        """A comment, a footer or a row of totals."""
        filled = [cell for cell in row.cells if cell]
        if any(filled[0] in (r.values or ()) for r in self._ranges.values()):
            return False
        if _SUMMARY.fullmatch(filled[0]) or filled[0].startswith("# "):
            return True
        return len(filled) == 1 and any(letter.isalpha() for letter in filled[0])

    def _output(self, name: str, cell: str) -> Value:
        """A cell that is not one number is refused, unless it plainly holds one past its limit."""
        try:
            return self._numbers.read(cell)
        except InputError:
            plain = cell.startswith(("[", "{", '"')) or not re.search(
                r"\d[,.' ]\d{3}|\d,\d|%", cell
            )
            if plain and readings_past_limit(self._study, {name: cell}):
                return cell
            raise

    def _value(self, name: str, cell: str) -> Value:
        if not cell:
            if name in self._assume:
                return self._assume[name]
            raise InputError("is empty, but the row has a result")
        if self._ranges[name].ordered:
            return self._numbers.read(cell)
        return self._ranges[name].read(cell)

    def _cell(self, row: Row, name: str) -> str:
        return row.cells[self.sheet.columns[name]] if name in self.sheet.columns else ""

    def _read(self, row: Row, name: str, read: Callable[[str], T]) -> T:
        try:
            return read(self._cell(row, name))
        except InputError as error:
            column = self.sheet.columns[name] + 1
            place = f"{self.sheet.place}:{row.line}: column {column} ({name})"
            raise InputError(f"{place}: {error}") from None
