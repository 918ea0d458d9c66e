"""What a cell of earlier results says, or why it cannot be believed."""

import re
from typing import Self

from msafeopt.errors import InputError
from msafeopt.study.parts import Source
from msafeopt.study.problems import quoted
from msafeopt_workers.outputs import only_number
from msafeopt_workers.sheets.cells import ERROR, NO_READING, AmbiguousError, number, readings

RECALCULATE = (
    "recalculate the whole workbook and save it (Excel: Ctrl+Alt+F9. LibreOffice: Data > Calculate"
    " > Recalculate Hard, since opening it is not enough), or put values in place of the formulas"
)
_MARKS = {"point": ".", "comma": ","}
_DATE_OR_TIME = re.compile(r"\d+([-/.])\w+\1\d+\b.*|(.* )?\d+:\d\d.*")
_LIST = re.compile(r"[\[{].*|\([^,]*, .*\)", re.DOTALL)
_TRUE = {"true", "yes", "y", "x", "wahr", "ja", "vrai", "oui", "verdadero", "vero", "sí"}
_FALSE = {"false", "no", "n", "falsch", "nein", "faux", "non", "falso"}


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


def read_number_in(cell: str, mark: str | None, source: Source) -> float:
    """`mark` is the decimal mark that the table's cells show, which the source may overrule."""
    if not (found := readings(cell)):
        raise InputError(not_a_number(cell))
    if isinstance(cell, Numeric):
        return found["."]
    if source.decimal:
        if _MARKS[source.decimal] not in found:
            raise InputError(f"{quoted(cell)} is not a number with a decimal {source.decimal}")
        return found[_MARKS[source.decimal]]
    try:
        return number(cell, mark)
    except AmbiguousError as error:
        raise InputError(
            f"{error}. Say which mark is the decimal one: "
            f"`{source.key}: {{path: ..., decimal: comma}}`, or `point`"
        ) from None


def not_a_number(cell: str) -> str:
    """The message for text that should have been one."""
    advice = ""
    if "%" in cell:
        advice = "; write it without the %, in the study's unit"
    elif _DATE_OR_TIME.fullmatch(cell[:100]):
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


def has_no_reading(cell: str) -> bool:
    return bool(ERROR.fullmatch(cell) or NO_READING.fullmatch(cell))


def as_truth(cell: str) -> bool | None:
    """What a word for yes or no says, or a 1 or a 0 however it is written. Else None."""
    numbers = set(readings(cell).values())
    if cell.casefold() in _FALSE or numbers == {0}:
        return False
    return True if cell.casefold() in _TRUE or 1 in numbers else None


def read_word(cell: str) -> str:
    """A cell that says how an experiment went. An error there may stand for a violation."""
    if ERROR.fullmatch(cell):
        raise InputError(f"{quoted(cell)} is an error, so the row may or may not have been safe")
    return "" if has_no_reading(cell) else cell.casefold()


def read_truth(cell: str) -> bool | None:
    if read_word(cell) and as_truth(cell) is None:
        raise InputError(f"{quoted(cell)} is neither true nor false")
    return as_truth(cell)


def says_no(cell: str) -> bool:
    return NO_READING.fullmatch(cell) is not None or as_truth(cell) is False


def says_aborted(cell: str) -> bool:
    """Any words but those for no are the reason for an abort."""
    return not says_no(read_word(cell))
