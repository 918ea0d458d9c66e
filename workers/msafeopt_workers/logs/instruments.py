"""The clocks of instruments whose files cannot be understood from their headings alone."""

import re
from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from msafeopt_workers.logs.csv_layout import CsvClock, Layout, find_layout, layout_under
from msafeopt_workers.sheets.cells import number, readings, time_of_day
from msafeopt_workers.sheets.rows import SPACES, Row

LABVIEW_KEYS = re.compile(
    r"Channels|Samples|Date|Time|Notes|[XY]_\w+|X0|Delta_X|UUT_\S+|Test_\w+|\*\*\*\w+\*\*\*"
)
"""How the lines begin that LabVIEW may write again above each segment of a recording."""


def layout_of(
    tops: dict[str, list[Row]], series: Collection[str], clock: str | None
) -> Layout | None:
    """Of any log. `tops` is its first rows, by delimiter."""
    for delimiter, rows in tops.items():
        if layout := _tektronix(rows, delimiter) or _twincat(rows, delimiter):
            return layout
    if layout := find_layout(tops, series, clock):
        noted = {row.at(0): row for row in reversed(layout.above)}
        if layout.headings[0] == "X_Value" and {"X0", "Delta_X"} <= noted.keys():
            _labview(layout, noted["X0"], noted["Delta_X"])
        elif layout.headings[0] == "X" and layout.line == 1:
            _rigol(layout)
    return layout


def _labview(layout: Layout, starts: Row, steps: Row) -> None:
    """Where `X_Value` is empty, each channel has a start and a step."""
    if layout.data[0].at(0):
        layout.clock = CsvClock(0, 1.0)
        return
    for at, (start, step) in enumerate(zip(starts.cells, steps.cells, strict=False)):
        if at and step:
            layout.own_clocks[at] = CsvClock(None, _plain(step), _plain(start))


def labview_segments(
    clock: NDArray[np.float64], column: int, notes: Sequence[tuple[int, list[str]]]
) -> None:
    """Move each later segment to its own `X0`, or if that is as before, to its `Time` of day.

    `notes` are the lines that hold no data, each with the number of rows before it.
    """
    said = [(row, cells[0], cells[column]) for row, cells in notes if cells[column:]]
    starts = {row: _plain(cell) for row, key, cell in said if key == "X0"}
    times = {row: cell for row, key, cell in said if key == "Time"}
    rows = [row for row in starts if row < len(clock)]
    for row, end in zip(rows[1:], [*rows[2:], len(clock)], strict=False):
        later = starts[row] - starts[0]
        if not later and {0, row} <= times.keys():
            later = (time_of_day(times[row]) - time_of_day(times[0])) % 86_400
        clock[row:end] += starts[0] + later - clock[row]


def _rigol(layout: Layout) -> None:
    """`X` is in seconds, unless it counts samples, from a `Start` by an `Increment`."""
    given = dict(zip(layout.headings, layout.above[-1].cells, strict=False))
    if readings(given.get("Start", "")) and readings(given.get("Increment", "")):
        layout.clock = CsvClock(0, _plain(given["Increment"]), _plain(given["Start"]))
        del layout.headings[layout.headings.index("Start") :]
    elif not layout.clock and any(re.match(r"CH ?\d", each) for each in layout.headings):
        layout.clock = CsvClock(0, 1.0)


def _twincat(rows: list[Row], delimiter: str) -> Layout | None:
    """Each `Name` heads a clock in milliseconds, for the channels to its right."""
    noted = {row.at(0): row for row in rows if row.cells[1:]}
    if "Name" not in noted or not noted.keys() & {"SampleTime[ms]", "Starttime of export"}:
        return None
    names = noted["Name"]
    if delimiter == SPACES and "SymbolName" in noted:
        names.cells = _names_between_spaces(names.cells, noted["SymbolName"].cells)
    if layout := layout_under(names, rows, delimiter, 0):
        layout.clock = CsvClock(0, 1e-3)
    return layout


def _names_between_spaces(names: list[str], symbols: list[str]) -> list[str]:
    """Where names hold spaces too, nothing shows which is whose, so the PLC's symbols stand in."""
    ours, theirs = (re.split(r"\b(?:Symbol)?Name\b", " ".join(row))[1:] for row in (names, symbols))
    groups = [(a.split(), b.split()) for a, b in zip(ours, theirs, strict=False)]
    return [name for a, b in groups for name in ("Name", *(a if len(a) == len(b) else b))]


def _tektronix(rows: list[Row], delimiter: str) -> Layout | None:
    """For each channel: three columns of settings, its clock, its samples and an empty one."""
    if not (rows and rows[0].at(0) == "Record Length" and readings(rows[0].at(3))):
        return None
    layout = Layout(delimiter, [""] * len(rows[0].cells), 0, [], rows)
    for at in range(4, len(layout.headings), 6):
        layout.own_clocks[at] = CsvClock(at - 1, 1.0)
        sources = (row.at(at - 3) for row in rows if row.at(at - 4) == "Source")
        layout.headings[at] = next(sources, "")
    return layout


def _plain(cell: str) -> float:
    """Instruments write no separators of thousands."""
    return number(cell, "," if "," in cell else ".")
