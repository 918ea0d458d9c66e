"""Numbers and truth values as spreadsheets write them."""

import re
from collections.abc import Iterable

from msafeopt.errors import InputError
from msafeopt.study.numerals import MINUS_SIGNS, read_number
from msafeopt.study.parts import Source
from msafeopt.study.problems import quoted

_MARKS = {"point": ".", "comma": ","}
_NO_READING = re.compile(r"|-+|\u2013|\u2014|n/?a|n\.a\.|nan|null|none|#[\w/]+[!?]?", re.IGNORECASE)
_TRUE = {"true", "yes", "y", "1", "x", "wahr", "ja", "vrai", "oui", "verdadero", "vero", "sí"}
_FALSE = {"false", "no", "n", "0", "falsch", "nein", "faux", "non", "falso"}


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = (
        rf"[1-9]\d{{0,2}}(?P<group>[{other} '\u2019\xa0\u202f\u2009])\d{{3}}((?P=group)\d{{3}})*"
    )
    return re.compile(rf"[-+]?({grouped}|\d*)([{mark}]\d*)?([eE][-+]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _readings(cell: str) -> dict[str, int | float]:
    """What the cell means under each decimal mark that it can be read with."""
    cell = cell.translate(MINUS_SIGNS)
    readings = {}
    for mark, pattern in _PATTERNS.items():
        if match := pattern.fullmatch(cell):
            digits = cell.replace(match["group"], "") if match["group"] else cell
            if (number := read_number(digits.replace(mark, "."))) is not None:
                readings[mark] = number
    return readings


class Numeric(str):
    """A workbook's cell that holds a number, which no decimal mark can make unclear."""

    __slots__ = ()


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
            advice = "; write it without the %, in the study's unit" if "%" in cell else ""
            raise InputError(f"{quoted(cell)} is not a number{advice}")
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


def has_no_reading(cell: str) -> bool:
    return _NO_READING.fullmatch(cell) is not None


def read_truth(cell: str) -> bool | None:
    if has_no_reading(cell):
        return None
    if cell.casefold() not in _TRUE | _FALSE:
        raise InputError(f"{quoted(cell)} is neither true nor false")
    return cell.casefold() in _TRUE


def says_aborted(cell: str) -> bool:
    """Any words but those for no are the reason for an abort."""
    return not has_no_reading(cell) and cell.casefold() not in _FALSE and read_number(cell) != 0
