"""CSV as scopes, drives and loggers write it."""

import functools
import itertools
import math
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from msafeopt_workers.clocks import clocks_of, meant_by
from msafeopt_workers.logs.contents import Contents, LogError, Series, choices
from msafeopt_workers.logs.csv_cells import (
    date_in_seconds,
    decimal_mark,
    number,
    readings,
    time_of_day,
)
from msafeopt_workers.logs.csv_headings import columns_headed, folded, seconds_in_unit
from msafeopt_workers.logs.csv_layout import Layout, find_layout, rows_of, settings_in
from msafeopt_workers.logs.csv_rows import MOST_CHANGES, Table
from msafeopt_workers.text_files import TextError, decode

Floats = NDArray[np.float64]

_TOP_BYTES = 1_000_000
"""The encoding, the layout and the decimal mark are taken from so much of the file."""
_LONGEST_LINE = 500_000
_STRAY_ZEROS = 10
"""More zero bytes near the top of a file show that it is not text."""
_DAY = 86_400
_RECENT_DATES = (1e9, 4e9)
"""Seconds since 1970: from 2001 to 2096."""


def read_csv(
    path: Path, series: Collection[str], settings: Collection[str], clock: str | None
) -> Contents:
    top, encoding = _top_of(path)
    layout = find_layout(top, series, clock)
    if layout is None:
        raise LogError(f"{path}: has no headings with numbers under them, and is no ULog or bag")
    if clock and not columns_headed(clock, layout.headings):
        raise LogError(f"{path}: has no column {clock!r}{choices(clock, layout.headings)}")
    found = Contents()
    columns = _series_columns(path, layout, series, found)
    if not columns:
        return found
    own_clocks = {name: _own_clock(layout, each[0]) for name, each in columns.items()}
    numbers = {*itertools.chain(*columns.values()), *own_clocks.values()} - {None}
    recorded = {name: set(columns_headed(name, layout.headings)) - numbers for name in settings}
    mark, read_time = _notation(top, layout)
    table = Table(
        path,
        layout,
        [at for at in numbers if at is not None],
        set(itertools.chain(*recorded.values())),
        mark,
        read_time,
    )
    with path.open(encoding=encoding, errors="replace") as file:
        table.read(itertools.islice(_lines(path, file), layout.data_line, None))

    shared = _shared_clock(table, layout, mark, wraps=read_time is time_of_day)
    for name, each in columns.items():
        found.series[name] = _series(table, layout, each, own_clocks[name], shared)
        for at in table.problems.keys() & {*each, own_clocks[name]}:
            found.problems[name] = table.problems[at]
        if found.series[name].clock is None and not found.notes:
            found.notes.append("It has no clock, so its samples are taken to be 1 apart.")
    for name in settings:
        if history := _setting(name, recorded[name], top, table, layout, shared):
            found.settings[name] = history
    if table.footer:
        found.notes.append(f"From line {table.footer[0][0]} on it holds no data.")
    return found


def _top_of(path: Path) -> tuple[list[str], str]:
    """The first lines, and the encoding."""
    with path.open("rb") as file:
        content = file.read(_TOP_BYTES)
    if len(content) == _TOP_BYTES and b"\x00" not in content[:400]:
        content = content.rpartition(b"\n")[0] or content  # Not through a letter of several bytes.
    try:
        decoded = decode(content, path)
    except TextError as error:
        raise LogError(str(error)) from None
    if not decoded.text.strip():
        raise LogError(f"{path}: is empty")
    if decoded.text.rstrip("\x00")[:1_000].count("\x00") > _STRAY_ZEROS:
        raise LogError(f"{path}: is no CSV file, ULog or bag; export it as CSV")
    with path.open(encoding=decoded.encoding, errors="replace") as text:
        lines = list(itertools.islice(_lines(path, text), decoded.text.count("\n") + 1))
    return [line.lstrip("\ufeff") for line in lines[:2_000]], decoded.encoding


def _lines(path: Path, file: TextIO) -> Iterator[str]:
    while line := file.readline(_LONGEST_LINE):
        if len(line) == _LONGEST_LINE:
            raise LogError(f"{path}: has a line of more than {_LONGEST_LINE:,} characters")
        yield line


def _series_columns(
    path: Path, layout: Layout, series: Collection[str], found: Contents
) -> dict[str, list[int]]:
    """Each series' columns. Of one that has none, or is in doubt, `found` gains the problem."""
    headings, columns = layout.headings, {}
    place = f"{path}:{layout.heading_line + 1}"
    for name in series:
        same = layout.series.get(name, [])
        # As among an evaluator's outputs, `arm` is all of `arm.*`, and `angle` may be `arm.angle`.
        meant = [headings.index(each) for each in meant_by(name, headings)]
        meant = meant or [at for at, each in enumerate(headings) if each.startswith(f"{name}[")]
        parts = [at for at in meant if headings[at].startswith((f"{name}.", f"{name}["))]
        candidates = same or meant
        if not candidates:
            found.problems[name] = f"{place}: has no column {name!r}{choices(name, headings)}"
        elif len(candidates) > 1 and (same or not parts):
            first, second = (f"{headings[at]!r} (column {at + 1})" for at in candidates[:2])
            found.problems[name] = f"{place}: {name!r} could be {first} or {second}"
        else:
            columns[name] = candidates
    return columns


def _own_clock(layout: Layout, column: int) -> int | None:
    """The column of a series' own clock, such as `angle_time`, if it has one."""
    clocks = clocks_of(layout.headings[column], layout.headings)
    at = layout.headings.index(clocks[0]) if clocks else None
    return None if at == layout.clock or clocks[:1] in (["time"], ["t"]) else at


def _notation(top: Sequence[str], layout: Layout) -> tuple[str | None, Callable[[str], float]]:
    """The decimal mark, and how to read a cell of the clock."""
    rows = list(rows_of(top[layout.data_line :][:200], layout.delimiter))
    mark = decimal_mark(itertools.chain(*rows), layout.delimiter)
    if layout.clock is not None and not readings(first := rows[0][layout.clock]):
        for read in (date_in_seconds, time_of_day):
            with suppress(ValueError):
                read(first)
                return mark, read
    return mark, functools.partial(number, mark=mark)


def _shared_clock(table: Table, layout: Layout, mark: str | None, *, wraps: bool) -> Floats | None:
    clock: Floats = np.asarray(table.clock)
    if wraps:
        return np.unwrap(clock, period=_DAY)
    # Rigol's scopes only count the samples, and give the clock's start and step as two "units".
    units = dict(zip(map(folded, layout.headings), layout.units, strict=False))
    if readings(units.get("start", "")) and readings(units.get("increment", "")):
        return number(units["start"], mark) + number(units["increment"], mark) * clock
    return None if layout.clock is None else _in_seconds(clock, layout, layout.clock)


def _in_seconds(clock: Floats, layout: Layout, column: int) -> Floats:
    """By the unit that the column states. A date shows its unit by its size."""
    under = layout.units[column] if column < len(layout.units) else ""
    unit = seconds_in_unit(layout.headings[column], under)
    if unit is None:
        earliest, latest = _RECENT_DATES
        fitting = (each for each in (1e-3, 1e-6, 1e-9) if earliest < clock[0] * each < latest)
        unit = next(fitting, 1.0)
    return clock * unit


def _series(
    table: Table, layout: Layout, columns: list[int], own: int | None, shared: Floats | None
) -> Series:
    values = np.column_stack([table.columns[at] for at in columns])
    clock = shared if own is None else _in_seconds(np.asarray(table.columns[own]), layout, own)
    if clock is not None:
        if own is None:
            sampled = _sampled(len(values), table.empty[columns[0]])
        else:
            sampled = np.delete(np.arange(len(values)), table.empty[own])
        values, clock = values[sampled], clock[sampled]
        if (np.diff(clock) <= 0).all():  # The newest row comes first.
            values, clock = values[::-1], clock[::-1]
    return Series(values[:, 0] if len(columns) == 1 else values, clock)


def _sampled(rows: int, empty: Sequence[int]) -> NDArray[np.intp]:
    """The rows in which a series has a sample: a slower signal leaves the others empty.

    If it begins late or ends early, one empty row stays there, and is then reported as NaN.
    """
    sampled = np.delete(np.arange(rows), empty)
    if not sampled.size:
        return np.arange(rows)
    patience = 2 * np.diff(sampled).max(initial=1)
    first = [0] if sampled[0] > patience else []
    last = [rows - 1] if rows - 1 - sampled[-1] > patience else []
    return np.concatenate([first, sampled, last]).astype(np.intp)


def _setting(
    name: str,
    columns: Collection[int],
    top: Sequence[str],
    table: Table,
    layout: Layout,
    clock: Floats | None,
) -> list[tuple[float, float | str]]:
    """From a column of its own; failing that, from the notes above the data and the comments."""
    changes = [table.changes[at] for at in columns if len(table.changes[at]) <= MOST_CHANGES]
    if not any(changes):
        above = [(0, line) for line in top[: layout.data_line]]
        del above[layout.heading_line]
        notes = [*above, *table.comments]
        changes = [
            [(row, v) for row, line in notes for v in settings_in(line, name, layout.delimiter)]
        ]
    times = np.asarray(table.clock) if clock is None else clock
    # What is noted above the data, or under it, is said of the whole log.
    return [
        (float(times[row]) if 0 < row < len(times) else -math.inf, value)
        for row, value in sorted(itertools.chain(*changes), key=lambda change: change[0])
    ]
