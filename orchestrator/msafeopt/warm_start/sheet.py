"""The headings and rows of a table of earlier results, and how a CSV file gives them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from itertools import islice
from pathlib import Path

from msafeopt.errors import InputError
from msafeopt.study.parts import Source
from msafeopt.study.sizes import MAX_PAST_TRIALS
from msafeopt_workers.sheets.headings import Headings, WantedHeadings
from msafeopt_workers.sheets.names import folded
from msafeopt_workers.sheets.rows import DELIMITERS, Row, Table, top_rows
from msafeopt_workers.text_files import decode

_SPEAKS_OF_SAFETY = re.compile(r"\b(abort|abbruch|unsafe|violat|tripped|crash|e ?stop|emergency)")


@dataclass(frozen=True)
class Sheet:
    place: str
    headings: Headings
    rows: list[Row]
    zeros: Mapping[int, set[int]] = field(default_factory=dict)
    """By column: the lines where a formula is saved as 0, and may never have been worked out."""

    def columns(self, wanted: WantedHeadings, headings: Mapping[str, str]) -> dict[str, int]:
        """For each name whose heading is there, its place in a row."""
        found = {name: wanted.columns(each, self.headings.cells) for name, each in headings.items()}
        for name, places in found.items():
            if len(places) > 1:
                raise InputError(
                    f"{self.place}:{self.headings.line}: columns {places[0] + 1} and"
                    f" {places[1] + 1} are both headed {headings[name]!r}; rename the one that"
                    " should not be read"
                )
        return {name: places[0] for name, places in found.items() if places}

    def columns_of_safety(self) -> dict[int, str]:
        """Those that are not read, but have a word such as `abort` in, over or under a heading."""
        headings, found = self.headings, {}
        under = [row for row in self.rows[:1] if not any(map(row.at, headings.places))]
        # A title stands over the first column.
        first = next(at for at, cell in enumerate(headings.cells) if cell)
        for row in [*headings.rows, *under]:
            for at, cell in enumerate(row.cells):
                is_title = at == first and row.line < headings.line
                if _SPEAKS_OF_SAFETY.search(folded(cell)) and not is_title:
                    found[at] = cell
        return {at: cell for at, cell in found.items() if at not in headings.places}


def read_csv(path: Path, content: bytes, wanted: WantedHeadings, source: Source) -> Sheet:
    decoded = decode(content, path, source.encoding)
    if source.sheet is not None:
        raise InputError(f"{path}: is not a workbook, so it has no sheets; leave `sheet` out")
    headings = wanted.find(tops := top_rows(decoded.text, DELIMITERS))
    unread = [cell for at, cell in enumerate(headings.cells) if at not in headings.places]
    if decoded.guess and not "".join(unread).isascii():
        # A column may only seem to be absent, and `assume` would then stand in for its values.
        absent = [
            h for h in wanted.optional if not (h.isascii() or wanted.columns(h, headings.cells))
        ]
        headings = replace(headings, lacking=headings.lacking + absent)
    if headings.lacking:
        advice = f" If it is not in {decoded.guess}, give its `encoding`." if decoded.guess else ""
        raise InputError(f"{missing(path, headings, source)}{advice}")
    sample = [row for row in tops[headings.delimiter] if row.line > headings.line]
    table = Table(path, headings.delimiter, headings.cells, sample)
    if headings.delimiter == "," and not re.search(r"\d\.\d", decoded.text):
        # Every row may be longer than the headings for a decimal comma outside quotes.
        table.usual_width = min(table.usual_width, len(headings.cells))
    text = decoded.text.rstrip("\x00").split("\n", headings.line - 1)[-1]
    rows = rows_under(str(path), headings, table.rows(text, headings.line), source)
    return Sheet(str(path), headings, rows)


def rows_under(place: str, headings: Headings, rows: Iterable[Row], source: Source) -> list[Row]:
    """Less the headings again, where two tables were joined."""
    named = (
        row
        for row in headings.rows
        if any(row.at(at) == headings.cells[at] for at in headings.places)
    )
    repeats = [_trimmed(row) for row in named]
    rows = (row for row in rows if row.line > headings.line and _trimmed(row) not in repeats)
    kept = list(islice(rows, MAX_PAST_TRIALS + 1))
    if len(kept) > MAX_PAST_TRIALS:
        raise too_many(place, source)
    return kept


def too_many(place: str, source: Source) -> InputError:
    return InputError(f"{place}: {source.key} takes at most {MAX_PAST_TRIALS:,} experiments")


def missing(path: Path, headings: Headings, source: Source) -> InputError:
    """What the row that came nearest lacks."""
    if not headings.cells:
        return InputError(f"{path}: is empty, or has no headings")
    heading = headings.lacking[0]
    name = next((name for name, each in source.columns.items() if each == heading), heading)
    free = [cell for at, cell in enumerate(headings.cells) if cell and at not in headings.places]
    near = [cell for cell in free if folded(heading) in re.split(r"\W+", folded(cell))]
    near += get_close_matches(heading, [cell[:100] for cell in free], n=1)
    return InputError(
        f"{path}:{headings.line}: no column is headed {heading!r} "
        f"(found: {', '.join(headings.cells)[:300]}). If it has another heading and the same "
        f"unit, write `{source.key}: {{path: ..., columns: "
        f'{{{name}: "{[*near, "HEADING"][0]}"}}}}`.'
    )


def listed(items: Sequence[object]) -> str:
    """The first few, for a message."""
    return ", ".join(map(str, items[:10])) + (", ..." if len(items) > 10 else "")


def _trimmed(row: Row) -> str:
    return "\t".join(row.cells).rstrip()
