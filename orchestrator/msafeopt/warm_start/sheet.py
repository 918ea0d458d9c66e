"""The headings and rows of a table of earlier results, whatever kind of file holds them."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import islice

from msafeopt.errors import InputError
from msafeopt.study.sizes import MAX_PAST_TRIALS
from msafeopt_workers.sheets.headings import columns_headed, folded
from msafeopt_workers.sheets.rows import Row

ROWS_ABOVE_HEADINGS = 50
_HEADING_LINES = 3
"""Headings may be stacked on so many lines, as under the headings of groups."""
_YES_OR_NO = re.compile(r" ?\??( ?[(\[]?(y/n|yes/no|0/1|1/0|true/false)[)\]]?)?\??$")
"""What may follow a heading that is a question, as in `Aborted? (y/n)`."""


@dataclass(frozen=True)
class Headings(Row):
    """Each column's heading. `line` is the last line of them."""

    rows: Sequence[Row]
    """That line, and those just above it, as they were written."""


@dataclass(frozen=True)
class Sheet:
    place: str
    delimiter: str
    """Empty for a workbook."""
    headings: Headings
    columns: dict[str, int]
    """For each name that has a column, its place in a row."""
    rows: list[Row]
    """All but the empty ones."""
    misfits: Mapping[int, str] = field(default_factory=dict)
    """By line: why its cells may be in the wrong columns."""
    zeros: Mapping[int, set[int]] = field(default_factory=dict)
    """By column: the lines where a formula is saved as 0, and may never have been worked out."""


class Wanted:
    """`required` and `optional` give each name's heading. Case, spacing and order do not count."""

    def __init__(self, required: Mapping[str, str], optional: Mapping[str, str], key: str) -> None:
        self._required, self._all, self._key = required, {**optional, **required}, key
        self._nearest = -1, Row(1, [])

    def all_in(self, rows: Iterable[Row]) -> bool:
        """Whether every required heading is somewhere in these rows."""
        cells = {cell for row in rows for cell in row.cells}
        return self._count(Row(0, list(cells))) == len(self._required)

    def places(self, row: Row) -> set[int]:
        """Where a row has a heading that is wanted."""
        return {at for heading in self._all.values() for at in _matches(heading, row, self._all)}

    def among(self, rows: Iterable[Row]) -> Headings | None:
        """The first line, or stack of lines, that has every required heading."""
        above: list[Row] = []
        headings = None
        for row in rows:
            if headings and not self._goes_on(headings, row):
                break
            if above and above[-1].line < row.line - 1 and not headings:
                above = []
            above = [*above, row][-_HEADING_LINES:]
            stacked = self._stacked(above)
            found = self._count(stacked)
            if found == len(self._required):
                headings = stacked
            elif (found, len(row.cells)) > (self._nearest[0], len(self._nearest[1].cells)):
                self._nearest = found, stacked
        return headings

    def _count(self, row: Row) -> int:
        return sum(bool(_matches(heading, row, self._all)) for heading in self._required.values())

    def _stacked(self, rows: Sequence[Row]) -> Headings:
        """The last row, with the wanted headings that stand above its gaps."""
        stacked = Headings(rows[-1].line, list(rows[-1].cells), rows)
        for row in reversed(rows[:-1]):
            lacking = [h for h in self._all.values() if not _matches(h, stacked, self._all)]
            if len(set(row.cells) - {""}) == 1:
                # It may be a title, which must not make readings of a column of row numbers.
                lacking = [h for h in lacking if h not in self._required.values()]
            for at in (at for heading in lacking for at in _matches(heading, row, self._all)):
                stacked.cells.extend([""] * (at + 1 - len(stacked.cells)))
                if not _bare(stacked.cells[at]):
                    stacked.cells[at] = row.cells[at]
        return stacked

    def _goes_on(self, headings: Headings, row: Row) -> bool:
        """Whether the row under the headings adds to them, and holds no values in their columns."""
        taken = self.places(headings)
        under = {at for at in taken if at < len(row.cells) and row.cells[at]}
        if any(row.cells[at] != headings.cells[at] for at in under):
            return False
        return bool(self.places(row) - taken)

    def columns(self, place: str, headings: Headings) -> dict[str, int]:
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

    def below(self, place: str, headings: Headings, rows: Iterable[Row]) -> list[Row]:
        """The rows under the headings, less the headings again where two tables were joined."""
        repeats = [_trimmed(row) for row in headings.rows if self.places(row)]
        rows = (row for row in rows if row.line > headings.line and _trimmed(row) not in repeats)
        kept = list(islice(rows, MAX_PAST_TRIALS + 1))
        if len(kept) > MAX_PAST_TRIALS:
            raise self.too_many(place)
        return kept

    def too_many(self, place: str) -> InputError:
        return InputError(f"{place}: {self._key} takes at most {MAX_PAST_TRIALS:,} experiments")

    def missing(self, place: str) -> InputError:
        """What the row that came nearest lacks."""
        headings, required = self._nearest[1], self._required
        if not headings.cells:
            return InputError(f"{place}: is empty")
        name, heading = next(
            (n, h) for n, h in required.items() if not _matches(h, headings, required)
        )
        free = [cell for cell in headings.cells if cell and cell not in required.values()]
        near = [cell for cell in free if folded(heading) in re.split(r"\W+", folded(cell))]
        near += get_close_matches(heading, [cell[:100] for cell in free], n=1)
        return InputError(
            f"{place}:{headings.line}: no column is headed {heading!r} "
            f"(found: {', '.join(headings.cells)[:300]}). If it has another heading and the same "
            f"unit, write `{self._key}: {{path: ..., columns: "
            f'{{{name}: "{[*near, "HEADING"][0]}"}}}}`.'
        )


def listed(items: Sequence[object]) -> str:
    """The first few, for a message."""
    return ", ".join(map(str, items[:10])) + (", ..." if len(items) > 10 else "")


def clean(cell: str) -> str:
    """Without the padding, and the guards that keep a spreadsheet from computing a cell."""
    cell = unicodedata.normalize("NFC", cell).replace("\u200b", "").strip().lstrip("\ufeff")
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return re.sub(r"(^|(?<=;))'(?=\s*+[-+=@\d])", "", cell) if "'" in cell else cell


def _matches(heading: str, row: Row, wanted: Mapping[str, str]) -> list[int]:
    heading = unicodedata.normalize("NFC", heading)
    # A study may have both `K` and `k`. Then only the very spelling will do.
    if sum(folded(other) == folded(heading) for other in set(wanted.values())) > 1:
        return [at for at, cell in enumerate(row.cells) if cell == heading]
    return columns_headed(heading, row.cells) or columns_headed(heading, [*map(_bare, row.cells)])


def _trimmed(row: Row) -> str:
    return "\t".join(row.cells).rstrip()


def _bare(heading: str) -> str:
    return _YES_OR_NO.sub("", folded(heading))
