"""A table's headings and rows, whatever kind of file holds them."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import islice

from msafeopt.errors import InputError
from msafeopt.study.sizes import MAX_PAST_TRIALS

ROWS_ABOVE_HEADINGS = 50


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Sheet:
    place: str
    delimiter: str
    columns: dict[str, int]
    """For each name that has a column, its place in a row."""
    rows: list[Row]
    """All but the empty ones, each at least as long as the headings."""


class Wanted:
    """`required` and `optional` give each name's heading. Case, spacing and order do not count."""

    def __init__(self, required: Mapping[str, str], optional: Mapping[str, str], key: str) -> None:
        self._required, self._all, self._key = required, {**optional, **required}, key
        self._nearest = -1, Row(1, [])

    def among(self, rows: Iterable[Row]) -> Row | None:
        """The first row that has every required heading."""
        for row in rows:
            found = sum(bool(_matches(h, row, self._all)) for h in self._required.values())
            if found == len(self._required):
                return row
            if (found, len(row.cells)) > (self._nearest[0], len(self._nearest[1].cells)):
                self._nearest = found, row
        return None

    def columns(self, place: str, headings: Row) -> dict[str, int]:
        columns = {}
        for name, heading in self._all.items():
            places = _matches(heading, headings, self._all)
            if len(places) > 1:
                raise InputError(
                    f"{place}:{headings.line}: columns {places[0] + 1} and {places[1] + 1} are both"
                    f" headed {heading!r}; rename the one that should not be read"
                )
            if places:
                columns[name] = places[0]
        return columns

    def below(self, place: str, headings: Row, rows: Iterable[Row]) -> list[Row]:
        kept = list(islice((r for r in rows if r.cells != headings.cells), MAX_PAST_TRIALS + 1))
        if len(kept) > MAX_PAST_TRIALS:
            raise InputError(f"{place}: {self._key} takes at most {MAX_PAST_TRIALS:,} experiments")
        return kept

    def missing(self, place: str) -> InputError:
        """What the row that came nearest lacks."""
        headings, required = self._nearest[1], self._required
        if not headings.cells:
            return InputError(f"{place}: is empty")
        name, heading = next(
            (n, h) for n, h in required.items() if not _matches(h, headings, required)
        )
        free = [cell for cell in headings.cells if cell and cell not in required.values()]
        near = [cell for cell in free if _folded(heading) in re.split(r"\W+", _folded(cell))]
        near += get_close_matches(heading, [cell[:100] for cell in free], n=1)
        return InputError(
            f"{place}:{headings.line}: no column is headed {heading!r} "
            f"(found: {', '.join(headings.cells)[:300]}). If it has another heading and the same "
            f"unit, write `{self._key}: {{path: ..., columns: "
            f'{{{name}: "{[*near, "HEADING"][0]}"}}}}`.'
        )


def clean(cell: str) -> str:
    """Without the padding, and the guards that keep a spreadsheet from computing a cell."""
    cell = unicodedata.normalize("NFC", cell).replace("\u200b", "").strip().lstrip("\ufeff")
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return re.sub(r"(^|(?<=;))'(?=\s*[-+=@\d])", "", cell) if "'" in cell else cell


def _folded(heading: str) -> str:
    return re.sub(r"[\s_-]+", " ", unicodedata.normalize("NFKC", heading).casefold()).strip()


def _matches(heading: str, row: Row, wanted: Mapping[str, str]) -> list[int]:
    heading = unicodedata.normalize("NFC", heading)
    exact = [index for index, cell in enumerate(row.cells) if cell == heading]
    # A study may have both `K` and `k`. Then only the very spelling will do.
    folded = _folded(heading)
    if sum(_folded(other) == folded for other in set(wanted.values())) > 1:
        return exact
    return exact or [index for index, cell in enumerate(row.cells) if _folded(cell) == folded]
