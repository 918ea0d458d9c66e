"""Past experiments from a CSV file or a workbook."""

import logging
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

from msafeopt.errors import InputError
from msafeopt.journal.past import Past
from msafeopt.signals.taking import take_measures
from msafeopt.study import Study
from msafeopt.study.numerals import read_number
from msafeopt.study.parts import Prior, Source
from msafeopt.study.sizes import MAX_TABLE_BYTES
from msafeopt.study.text import read_bytes
from msafeopt.trial import Value
from msafeopt.warm_start.cells import (
    RECALCULATE,
    Doubtful,
    Numeric,
    as_truth,
    has_no_reading,
    holds_only_numbers,
    read_number_in,
    read_truth,
    read_word,
    says_aborted,
    says_no,
)
from msafeopt.warm_start.past import (
    broken_while_excited,
    check_simulated,
    past_experiment,
    readings_past_limit,
    several_scenarios,
)
from msafeopt.warm_start.sheet import Sheet, listed, read_csv
from msafeopt_workers.sheets.cells import STATISTIC, TOTAL, clean, decimal_mark
from msafeopt_workers.sheets.headings import WantedHeadings
from msafeopt_workers.sheets.rows import Row
from msafeopt_workers.text_files import WORKBOOK_MARKS

log = logging.getLogger("msafeopt")

T = TypeVar("T")

_COMMENT = re.compile(r"# .*", re.DOTALL)
_WORDS = re.compile(r".*?[^\W\d_].*", re.DOTALL)

_OF_A_TRIAL = ("state", "safe", "aborted", "basis", "scenario", "twin_of")
# What a column `state` may say. Any other word leaves the row to be judged by its readings.
_UNFINISHED = {"running", "interrupted"}
_FAILED = {"failed", "fail", "error", "pruned", "timeout", "cancelled", "canceled"}
_ABORTED = {"aborted", "abort", "unsafe", "tripped", "crashed"}


def read_table(study: Study, source: Source, path: Path) -> list[Past]:
    formulas = {name for name, measure in study.measures.items() if measure.formula}
    worked_out = {*formulas, *study.loop_outputs}
    names = [*study.ranges, *(n for n in study.outputs if n not in worked_out)]
    names += ["scenario"] if study.scenarios and not isinstance(source, Prior) else []
    optional = [*study.readings, *study.loop_outputs, *study.varied, *_OF_A_TRIAL]
    optional += ["id"] if study.loops else []
    headings = {name: clean(source.columns.get(name, name)) for name in [*names, *optional]}
    required = [headings[name] for name in names if name not in source.assume]
    required += [headings["aborted"]] if "aborted" in source.columns else []
    content, wanted = read_bytes(path, MAX_TABLE_BYTES), WantedHeadings(required, headings.values())
    if content.startswith(WORKBOOK_MARKS):
        from msafeopt.warm_start.workbook import read_workbook  # It is slow to load.

        sheet = read_workbook(path, content, wanted, source)
    else:
        sheet = read_csv(path, content, wanted, source)
    columns = sheet.columns(wanted, headings)
    table = _Table(study, source, sheet, columns)
    if table.simulated:
        check_simulated(study, source)
    if lacking := study.lacking(columns, study.outputs):
        raise InputError(
            f"{path}: has no column for {' or '.join(n for n in study.outputs if n in formulas)},"
            f" nor for {', '.join(lacking)} to work it out from"
        )
    past = table.experiments()
    if table.unread:
        log.warning("%s: left out the lines that hold no result: %s", path, listed(table.unread))
    return past


class _Table:
    def __init__(self, study: Study, source: Source, sheet: Sheet, columns: dict[str, int]) -> None:
        self.sheet, self._columns = sheet, columns
        self.unread: list[int] = []
        self._study, self._source, self._assume = study, source, source.assume
        self._ranges = study.ranges
        numeric = [*study.readings, *(name for name, r in self._ranges.items() if r.ordered)]
        cells = (self._cell(row, name) for row in sheet.rows for name in numeric)
        self._mark = decimal_mark(
            (c for c in cells if not isinstance(c, Numeric)), sheet.headings.delimiter
        )
        self._flags = {name for name in study.constraints if self._is_flag(name)}
        self._in_doubt = self._lines_that_may_hide_a_violation()
        self.simulated = any(self._cell(row, "basis") == "simulator" for row in sheet.rows)
        """Whether it is, or holds rows of, the trials.csv of a simulator's study."""

    def experiments(self) -> list[Past]:
        """A run's own table may have twins, and a simulator's has other plants than the first."""
        study, rows = self._study, self.sheet.rows
        ours = "basis" in self._columns
        names = dict.fromkeys(filter(None, (self._cell(row, "scenario") for row in rows)))
        if ours and len(names) > 1 and not study.scenarios and "scenario" not in self._ranges:
            raise several_scenarios(self.sheet.place, names)
        found, by_id = list[Past](), dict[str, Past]()
        for row in rows:
            plant = (self._cell(row, n) == self._cell(rows[0], n) for n in study.varied)
            if (self.simulated and not all(plant)) or (past := self._experiment(row)) is None:
                continue
            if ours and (id := self._cell(row, "twin_of")):
                if plain := by_id.get(id):
                    margins = study.loop_outputs.keys() & past.outputs.keys()
                    plain.outputs.update({name: past.outputs[name] for name in margins})
                past = replace(past, outputs=broken_while_excited(study, past.outputs))
                if not (past.outputs or past.aborted):
                    continue
            found.append(past)
            by_id[self._cell(row, "id")] = past
        return found

    def _experiment(self, row: Row) -> Past | None:
        if self._is_remark(row):
            self.unread.append(row.line)
            return None
        if row.fault and any(self._cell(row, name) for name in self._study.readings):
            raise InputError(row.fault)
        state = self._read(row, "state", read_word)
        outputs = {
            name: self._read(row, name, partial(self._output, name))
            for name in (*self._study.readings, *self._study.loop_outputs)
            if not has_no_reading(self._cell(row, name))
        }
        if outputs and self._study.measures:
            outputs = take_measures(self._study, outputs).outputs
        broken = readings_past_limit(self._study, outputs)
        aborted = self._read(row, "aborted", says_aborted) or state in _ABORTED
        # A row marked unsafe for a reason that its readings do not show is still a violation,
        # unless it is ours: those were judged by limits that the study may since have changed.
        ours = state == "completed" and "basis" in self._columns
        if self._read(row, "safe", read_truth) is False and not (ours or broken):
            aborted = True
        if not (broken or aborted):
            if state in _UNFINISHED and not outputs:
                return None
            empty = not outputs and state not in _FAILED
            if empty or state in _UNFINISHED or self._has_label(row, STATISTIC):
                self.unread.append(row.line)
                return None
        setting = {name: self._read(row, name, partial(self._value, name)) for name in self._ranges}
        if self._study.scenarios and (scenario := self._read(row, "scenario", self._scenario)):
            setting["scenario"] = scenario
        where = f"{self.sheet.place}:{row.line}"
        kept = broken if state in _FAILED | _UNFINISHED or row.line in self._in_doubt else outputs
        return past_experiment(self._study, setting, kept, aborted, where)

    def _lines_that_may_hide_a_violation(self) -> set[int]:
        """They are taken for failed trials, which certify nothing. A warning says why."""
        sheet, study, lines = self.sheet, self._study, set[int]()
        terms = {term for measure in study.measures.values() for term in measure.terms}
        for name, at in self._columns.items():
            if zeros := sheet.zeros.get(at):
                only_scored = name in study.readings and name not in {*study.constraints, *terms}
                lines |= set() if only_scored else zeros
                log.warning(
                    "%s: column %d has formulas saved as 0, in lines %s.%s If that is wrong, %s",
                    *(sheet.place, at + 1, listed(sorted(zeros))),
                    *("" if only_scored else " Those rows certify nothing.", RECALCULATE),
                )
        # A run's own table has been judged, and its outputs may have any names.
        for at, heading in ({} if "basis" in self._columns else sheet.columns_of_safety()).items():
            if marked := [row.line for row in sheet.rows if not says_no(row.at(at))]:
                lines.update(marked)
                log.warning(
                    "%s: lines %s certify nothing, for what they have under %r. If it marks aborts,"
                    ' write `%s: {path: ..., columns: {aborted: "%s"}}`; if not, rename it',
                    *(sheet.place, listed(marked), heading[:100], self._source.key, heading[:100]),
                )
        return lines

    def _has_label(self, row: Row, label: re.Pattern[str]) -> bool:
        """Whether the row begins with such a word, which is not one of the study's values."""
        first = next(filter(None, row.cells), "")
        if label.fullmatch(first) is None:
            return False
        values = (value for each in self._ranges.values() for value in each.values or ())
        return all(str(value).casefold() != first.casefold() for value in values)

    def _is_remark(self, row: Row) -> bool:
        """A comment, a footer or a row of totals."""
        if self._has_label(row, TOTAL) or self._has_label(row, _COMMENT):
            return True
        return sum(map(bool, row.cells)) == 1 and self._has_label(row, _WORDS)

    def _is_flag(self, name: str) -> bool:
        """Whether a limited output's column is all yes or no, and its limit allows only one.

        Among numbers a FALSE is no reading: it is what an IF gives when it has no other answer.
        """
        limit = self._study.constraints[name]
        if (limit.margin(0) < 0) == (limit.margin(1) < 0):
            return False
        cells = (self._cell(row, name) for row in self.sheet.rows if not self._is_remark(row))
        return all(as_truth(cell) is not None or has_no_reading(cell) for cell in cells)

    def _output(self, name: str, cell: str) -> Value:
        """A cell that is not one number is refused, unless it plainly holds one past its limit."""
        if name in self._flags and read_number(cell) is None:
            return int(bool(as_truth(cell)))
        try:
            return read_number_in(cell, self._mark, self._source)
        except InputError:
            # A plain number was refused for its decimal mark, which the judge would only guess.
            judged = holds_only_numbers(cell) and read_number(cell) is None
            if judged and readings_past_limit(self._study, {name: cell}):
                return cell
            raise

    def _value(self, name: str, cell: str) -> Value:
        if not cell:
            if name in self._assume:
                return self._assume[name]
            raise InputError("is empty, but the row has a result")
        if self._ranges[name].ordered:
            return read_number_in(cell, self._mark, self._source)
        return self._ranges[name].read(cell)

    def _scenario(self, cell: str) -> str:
        """One that the study lacks is left out later, with a warning."""
        cell = cell or str(self._assume.get("scenario", ""))
        if not cell and not isinstance(self._source, Prior):
            raise InputError("is empty, but the row has a result")
        names = self._study.scenarios
        alike = (name for name in names if name.casefold() == cell.removeprefix("'").casefold())
        return cell if cell in names else next(alike, cell)

    def _cell(self, row: Row, name: str) -> str:
        return row.at(self._columns[name]) if name in self._columns else ""

    def _read(self, row: Row, name: str, read: Callable[[str], T]) -> T:
        cell = self._cell(row, name)
        if isinstance(cell, Doubtful):
            raise self._refusal(row, name, f" {cell.why}")
        try:
            return read(cell)
        except InputError as error:
            raise self._refusal(row, name, f" ({name}): {error}") from None

    def _refusal(self, row: Row, name: str, cause: str) -> InputError:
        column = self._columns[name] + 1
        message = f"{self.sheet.place}:{row.line}: column {column}{cause}"
        if self.sheet.headings.delimiter:
            return InputError(message)
        from openpyxl.utils.cell import get_column_letter

        return InputError(f"{message} (cell {get_column_letter(column)}{row.line})")
