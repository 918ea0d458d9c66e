"""The layouts of instruments whose files cannot be understood from their headings alone."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from msafeopt_workers.logs.csv_layout import Clock, Layout, Top
from msafeopt_workers.sheets.cells import number, readings, time_of_day

LABVIEW_KEYS = re.compile(
    r"Channels|Samples|Date|Time|Notes|[XY]_\w+|X0|Delta_X|UUT_\S+|Test_\w+|\*\*\*\w+\*\*\*"
)
"""How the lines begin that LabVIEW may write again above each segment of a recording."""


def instrument_layout(top: Top) -> Layout | None:
    for recognise in (_labview, _twincat, _rigol, _tektronix):
        if layout := recognise(top):
            return layout
    return None


def _labelled(top: Top) -> dict[str, int]:
    """The first line that begins with each word."""
    return {row[0]: at for at, row in reversed(list(enumerate(top.rows))) if len(row) > 1}


def _labview(top: Top) -> Layout | None:
    """A channel's clock is the nearest `X_Value` to its left, or if that is empty, `Delta_X`."""
    lines = _labelled(top)
    if not {"X_Value", "X0", "Delta_X"} <= lines.keys():
        return None
    if (data := top.first_data(line := lines["X_Value"])) is None:
        return None
    headings, starts, steps = (top.rows[lines[key]] for key in ("X_Value", "X0", "Delta_X"))
    if top.rows[data][0]:
        clocks = _clocks_to_the_left(headings, "X_Value", 1.0)
    else:
        pairs = enumerate(zip(starts, steps, strict=False))
        clocks = {at: Clock(None, _plain(dx), _plain(x0)) for at, (x0, dx) in pairs if at and dx}
    return Layout(top.delimiter, headings, line, data, None, clocks, _ends(clocks))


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


def _twincat(top: Top) -> Layout | None:
    """Each `Name` heads a clock in milliseconds, for the channels to its right."""
    lines = _labelled(top)
    named = [at for at, row in enumerate(top.rows) if row[:1] == ["Name"]]
    if not named or not lines.keys() & {"SampleTime[ms]", "Starttime of export"}:
        return None
    if (data := top.first_data(line := named[:2][-1])) is None:
        return None
    headings = top.rows[line]
    if top.delimiter == " " and "SymbolName" in lines:
        headings = _names_between_spaces(headings, top.rows[lines["SymbolName"]])
    clocks = _clocks_to_the_left(headings, "Name", 1e-3)
    return Layout(top.delimiter, headings, line, data, None, clocks, _ends(clocks))


def _names_between_spaces(names: list[str], symbols: list[str]) -> list[str]:
    """Where names hold spaces too, nothing shows which is whose, so the PLC's symbols stand in."""
    ours, theirs = (re.split(r"\b(?:Symbol)?Name\b", " ".join(row))[1:] for row in (names, symbols))
    groups = [(a.split(), b.split()) for a, b in zip(ours, theirs, strict=False)]
    return [name for a, b in groups for name in ("Name", *(a if len(a) == len(b) else b))]


def _rigol(top: Top) -> Layout | None:
    """`X` is in seconds, unless it counts samples, from a `Start` by an `Increment`."""
    headings, under = top.rows[0], top.rows[:2][-1]
    if headings[:1] != ["X"] or not any(re.match(r"CH ?\d|Increment", each) for each in headings):
        return None
    if (data := top.first_data(0)) is None:
        return None
    given = dict(zip(headings, under, strict=False))
    if not (readings(given.get("Start", "")) and readings(given.get("Increment", ""))):
        # With a row of units, the headings do say it all.
        return Layout(top.delimiter, headings, 0, data, Clock(0, 1.0)) if data == 1 else None
    clock = Clock(0, _plain(given["Increment"]), _plain(given["Start"]))
    return Layout(top.delimiter, headings[: headings.index("Start")], 0, data, clock)


def _tektronix(top: Top) -> Layout | None:
    """For each channel: three columns of settings, its clock, its samples and an empty one."""
    first = top.rows[0]
    if first[:1] != ["Record Length"] or len(first) < 5 or not readings(first[3]):
        return None
    headings, clocks = [""] * len(first), {}
    for at in range(4, len(first), 6):
        clocks[at] = Clock(at - 1, 1.0)
        sources = (row[at - 3] for row in top.rows if row[at:] and row[at - 4] == "Source")
        headings[at] = next(sources, "")
    return Layout(top.delimiter, headings, -1, 0, None, clocks)


def _clocks_to_the_left(headings: list[str], heading: str, unit: float) -> dict[int, Clock]:
    clocks, clock = {}, Clock(0, unit)
    for at, each in enumerate(headings):
        clocks[at] = clock = Clock(at, unit) if each == heading else clock
    return clocks


def _ends(clocks: dict[int, Clock]) -> set[int]:
    """Channels that have run out of samples are left out at a row's end, each with its clock."""
    return {clock.column for clock in clocks.values() if clock.column}


def _plain(cell: str) -> float:
    """Instruments write no separators of thousands."""
    return number(cell, "," if "," in cell else ".")
