"""Finding the headings among the titles, notes and units at the top of a table."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

from msafeopt_workers.sheets.cells import is_value
from msafeopt_workers.sheets.names import columns_headed, folded
from msafeopt_workers.sheets.rows import Row

LINES_ABOVE_HEADINGS = 300
_YES_OR_NO = re.compile(r" ?\??( ?[(\[]?(y/n|yes/no|0/1|1/0|true/false)[)\]]?)?\??$")
"""What may follow a heading that is a question, as in `Aborted? (y/n)`."""


@dataclass(frozen=True)
class Headings:
    delimiter: str
    line: int
    """The last line of them. In a file that has none it is 0, and there are no `cells`."""
    cells: list[str]
    rows: Sequence[Row]
    """That line, and those just above it, as they were written."""
    places: set[int]
    """The columns that are wanted."""
    lacking: list[str]
    """The required headings that are not there."""


def _question(name: str, cells: Sequence[str]) -> list[int]:
    return columns_headed(name, cells) or columns_headed(name, [*map(_bare, cells)])


@dataclass(frozen=True)
class WantedHeadings:
    """The headings to look for, and how each is matched with a row's cells."""

    required: Collection[str]
    optional: Collection[str] = ()
    match: Callable[[str, Sequence[str]], list[int]] = _question
    lines: int = 3
    """They may be stacked on so many lines, as under the headings of groups."""

    def columns(self, name: str, cells: Sequence[str]) -> list[int]:
        # A study may have both `K` and `k`. Then only the very spelling will do.
        if sum(folded(other) == folded(name) for other in {*self.required, *self.optional}) > 1:
            return [at for at, cell in enumerate(cells) if cell == name]
        return self.match(name, cells)

    def find(
        self,
        tops: Mapping[str, Sequence[Row]],
        merit: Callable[[Headings], tuple[int, ...] | None] = lambda _: (),
    ) -> Headings:
        """The line that lacks the fewest. `tops` is a file's first rows, by delimiter.

        `merit` may rank those that lack equally few, or rule one out with None. Of equals, the one
        whose data begins first loses no rows, and then the one with most columns loses none.
        """
        ranked, fewest = [], len(self.required)
        for delimiter, rows in tops.items():
            for each in self._candidates(delimiter, rows):
                if len(each.lacking) <= fewest and (own := merit(each)) is not None:
                    fewest = len(each.lacking)
                    # Where something is lacking, the message should show the widest line.
                    width = len(each.cells) if each.lacking else 0
                    rank = -len(each.lacking), own, -_data_line(each, rows), len(each.places), width
                    ranked.append((rank, each))
        nothing = self._stacked(next(iter(tops)), [])
        return max(ranked, key=lambda each: each[0])[1] if ranked else nothing

    def _candidates(self, delimiter: str, rows: Sequence[Row]) -> Iterator[Headings]:
        yield self._stacked(delimiter, [])
        for end, row in enumerate(rows, 1):
            if row.line <= LINES_ABOVE_HEADINGS and words_in(row.cells):
                yield self._stacked(delimiter, rows[max(end - self.lines, 0) : end])

    def _stacked(self, delimiter: str, rows: Sequence[Row]) -> Headings:
        """The last row, with the wanted headings that stand above its gaps."""
        last, names = rows[-1] if rows else Row(0, []), [*self.required, *self.optional]
        cells = list(last.cells)
        for height, row in enumerate(reversed(rows[:-1]), 1):
            # A title or a note must not make readings of a column of row numbers.
            apart = row.line < last.line - height and self._lacking(row.cells)
            is_note = apart or words_in(row.cells) < 2
            for name in (name for name in names if not (is_note and name in self.required)):
                for at in () if self.columns(name, cells) else self.columns(name, row.cells):
                    cells += [""] * (at + 1 - len(cells))
                    cells[at] = cells[at] if _bare(cells[at]) else row.cells[at]
        places = {at for name in names for at in self.columns(name, cells)}
        return Headings(delimiter, last.line, cells, rows, places, self._lacking(cells))

    def _lacking(self, cells: Sequence[str]) -> list[str]:
        return [name for name in self.required if not self.columns(name, cells)]


def _data_line(headings: Headings, rows: Sequence[Row]) -> float:
    """The first to have anything under a wanted heading, other than that heading again."""
    below = (row for row in rows if row.line > headings.line) if headings.places else ()
    for row in below:
        if any(row.at(at) not in ("", headings.cells[at]) for at in headings.places):
            return row.line
    return float("inf")


def words_in(cells: Sequence[str]) -> int:
    return sum(not is_value(cell) for cell in set(cells) - {""})


def _bare(heading: str) -> str:
    return _YES_OR_NO.sub("", folded(heading))
