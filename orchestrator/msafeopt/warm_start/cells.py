"""Numbers and truth values as spreadsheets write them."""

import re
from collections.abc import Iterable
from typing import Self

from msafeopt.errors import InputError
from msafeopt.study.numerals import MINUS_SIGNS, read_number
from msafeopt.study.parts import Source
from msafeopt.study.problems import quoted
from msafeopt_workers.outputs import only_number
from msafeopt_workers.text_files import NO_READING, NUMBER_PATTERNS

_MARKS = {"point": ".", "comma": ","}
_ERROR = re.compile(r"#[^\W\d][\w/]*[!?]?")
"""What a formula that failed shows, such as `#N/A` or `#DIV/0!`."""
_DATE_OR_TIME = re.compile(r"\d+([-/.])\w+\1\d+\b.*|(.* )?\d+:\d\d.*")
_LIST = re.compile(r"[\[{].*|\([^,]*, .*\)", re.DOTALL)
_TRUE = {"true", "yes", "y", "x", "wahr", "ja", "vrai", "oui", "verdadero", "vero", "sí"}
_FALSE = {"false", "no", "n", "falsch", "nein", "faux", "non", "falso"}


def _readings(cell: str) -> dict[str, int | float]:
    """What the cell means under each decimal mark that it can be read with."""
    cell = cell.translate(MINUS_SIGNS)
    readings = {}
    for mark, pattern in NUMBER_PATTERNS.items():
        if match := pattern.fullmatch(cell):
            digits = cell.replace(match["group"], "") if match["group"] else cell
            if (number := read_number(digits.replace(mark, "."))) is not None:
                readings[mark] = number
    return readings


class Numeric(str):
    """A workbook's cell that holds a number, which no decimal mark can make unclear."""

    __slots__ = ()


class Doubtful(str):
    """A workbook's cell whose value we cannot be sure of. It is an error only if it is read."""

    why: str

    def __new__(cls, why: str) -> Self:
        cell = super().__new__(cls, "?")
        cell.why = why
        return cell


class Numbers:
    """Reads the numbers of one file, whose other cells may show what `1,234` means."""

    def __init__(self, cells: Iterable[str], delimiter: str, source: Source) -> None:
        self._stated, self._key = source.decimal, source.key
        cells = (cell for cell in cells if not isinstance(cell, Numeric))
        self._marks = {mark for r in map(_readings, set(cells)) if len(r) == 1 for mark in r}
        if not self._marks and delimiter == ",":
            self._marks = {"."}

    def read(self, cell: str) -> int | float:
        if isinstance(cell, Numeric) and (number := read_number(cell)) is not None:
            return number
        readings = _readings(cell)
        if not readings:
            raise InputError(not_a_number(cell))
        if self._stated:
            if _MARKS[self._stated] not in readings:
                raise InputError(f"{quoted(cell)} is not a number with a decimal {self._stated}")
            return readings[_MARKS[self._stated]]
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        # Only a decimal mark is inferred. To be wrong about thousands is to be wrong 1,000-fold.
        mark = "," if "," in cell else "."
        if self._marks == {mark}:
            return readings[mark]
        low, high = sorted(readings.values(), key=abs)
        raise InputError(
            f"{quoted(cell)} could be {low:g} or {high:g}. Say which mark is the decimal one: "
            f"`{self._key}: {{path: ..., decimal: comma}}`, or `point`"
        )


def not_a_number(cell: str) -> str:
    """The message for text that should have been one."""
    advice = ""
    if "%" in cell:
        advice = "; write it without the %, in the study's unit"
    elif _DATE_OR_TIME.fullmatch(cell):
        advice = ", but a date or a time; enter it again as a number, in the study's unit"
    elif re.match(r"[-+]?[\d.,]+\s*[^\W\d]", cell):
        advice = "; write the number alone, in the study's unit"
    return f"{quoted(cell)} is not a number{advice}"


def holds_only_numbers(cell: str) -> bool:
    """Whether it is a list of readings, or one in quotes, or an infinity: no date, and no unit."""
    if _LIST.fullmatch(cell):
        return True
    if cell.startswith('"'):
        cell = re.sub(r"\\[nrt]", "", cell.strip('"'))
    return only_number(cell) is not None


def is_error(cell: str) -> bool:
    return _ERROR.fullmatch(cell) is not None


def has_no_reading(cell: str) -> bool:
    return is_error(cell) or NO_READING.fullmatch(cell) is not None


def as_truth(cell: str) -> bool | None:
    """What a word for yes or no says, or a 1 or a 0 however it is written. Else None."""
    numbers = set(_readings(cell).values())
    if cell.casefold() in _FALSE or numbers == {0}:
        return False
    return True if cell.casefold() in _TRUE or 1 in numbers else None


def read_word(cell: str) -> str:
    """A cell that says how an experiment went. An error there may stand for a violation."""
    if is_error(cell):
        raise InputError(f"{quoted(cell)} is an error, so the row may or may not have been safe")
    return "" if has_no_reading(cell) else cell.casefold()


def read_truth(cell: str) -> bool | None:
    if read_word(cell) and as_truth(cell) is None:
        raise InputError(f"{quoted(cell)} is neither true nor false")
    return as_truth(cell)


def says_aborted(cell: str) -> bool:
    """Any words but those for no are the reason for an abort."""
    return bool(read_word(cell)) and as_truth(cell) is not False
