"""CSV as scopes, drives and loggers write it."""

import math
import re
from collections.abc import Collection
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from msafeopt_workers.logs.contents import Contents, Series, choices
from msafeopt_workers.logs.csv_layout import CsvClock, Layout, entries_of, seconds_in
from msafeopt_workers.logs.csv_samples import MOST_CHANGES, CsvSamples
from msafeopt_workers.logs.instruments import labview_segments, layout_of
from msafeopt_workers.sheets.cells import date_in_seconds, time_of_day
from msafeopt_workers.sheets.names import name_and_unit
from msafeopt_workers.sheets.rows import DELIMITERS, SPACES, top_rows
from msafeopt_workers.text_files import FileError, decode

Floats = NDArray[np.float64]

_TOP_BYTES = 1_000_000
"""The encoding, the layout and the decimal mark are taken from so much of the file."""
_DATES = ((1e9, 1.0), (1e12, 1e-3), (1e15, 1e-6), (1e18, 1e-9), (1.2e17, 1e-7))
"""A clock at 1 to 4 times this is a date in this unit: since 1970, or in Windows since 1601."""
_SPREADSHEET_DATES = (36_526, 73_051)
"""Days since 1900, from 2000 to 2100."""


def read_csv(
    path: Path, series: Collection[str], settings: Collection[str], clock: str | None
) -> Contents:
    with path.open("rb") as file:
        # Not up to the middle of a letter of several bytes.
        decoded = decode(re.sub(rb"[\x80-\xff]{1,4}\Z", b"", file.read(_TOP_BYTES)), path)
    if not decoded.text.strip():
        raise FileError(f"{path}: is empty")
    layout = _layout(path, decoded.text, series, clock)
    found = Contents()
    if not (columns := _series_columns(path, layout, series, found)):
        return found
    clocks = {at: layout.clock_of(each[0]) for each in columns.values() for at in each}
    times = {at: each.column if each else None for at, each in clocks.items()}
    recorded = {name: set(layout.columns(name)) - {*times, *times.values()} for name in settings}
    samples = CsvSamples(path, layout, times, set().union(*recorded.values()))
    with path.open(encoding=decoded.encoding, errors="replace") as text:
        samples.read(text)

    seconds: dict[CsvClock | None, Floats] = {
        None: np.arange(samples.count if None in clocks.values() else 0.0)
    }
    for name, (at, *_) in columns.items():
        if (own := clocks[at]) and (own not in seconds or own.column is None):
            seconds[own] = _in_seconds(samples, layout, own, at, found)
        found.series[name] = _series(samples, layout, columns[name], own, seconds[own])
        for each in samples.problems.keys() & columns[name]:
            found.problems[name] = samples.problems[each]
    first = seconds[next(iter(clocks.values()))]
    for name in settings:
        if history := _setting(name, recorded[name], samples, layout.delimiter, first):
            found.settings[name] = history
    if None in clocks.values():
        found.notes.append(
            "It has no clock, so its samples are taken to be 1 apart. If a column is one, name it:"
            " `log_names: {time: HEADING}`."
        )
    elif not clock and layout.clock and not any(layout.headings):
        found.notes.append("It has no headings, and its first column is taken to be its clock.")
    if samples.footer:
        found.notes.append(f"From line {samples.footer[0][0]} on it holds no data.")
    return found


def _layout(path: Path, top: str, series: Collection[str], clock: str | None) -> Layout:
    # TwinCAT may separate by colons, which in other files are in times.
    tops = top_rows(top, DELIMITERS + SPACES + (":" if top.startswith("Name:") else ""))
    if not (layout := layout_of(tops, series, clock)):
        raise FileError(f"{path}: has no rows of numbers, and is no ULog or bag")
    if clock:
        # The name may add a unit that the heading lacks, as in `time [ms]`.
        if not (found := layout.columns(clock) or layout.columns(name_and_unit(clock)[0])):
            raise FileError(f"{path}: has no column {clock!r}{choices(clock, layout.headings)}")
        # To name one of an instrument's own clocks is not to put all its channels on that one.
        if layout.headings[at := found[0]] != layout.headings[0]:
            layout.own_clocks = {}
        is_known = layout.clock and at in (layout.clock.column, *layout.later_clocks())
        known = layout.clock if layout.clock and is_known else layout.clock_in(at)
        layout.clock = CsvClock(at, known.unit or seconds_in(clock), known.start)
    return layout


def _series_columns(
    path: Path, layout: Layout, series: Collection[str], found: Contents
) -> dict[str, list[int]]:
    """Each series' columns. Of one that has none, or is in doubt, `found` gains the problem."""
    headings, columns = layout.headings, {}
    place = f"{path}:{max(layout.line, 1)}"
    for name in series:
        same = layout.columns(name)
        if len(same) > 1:
            first, second = (f"{headings[at]!r} (column {at + 1})" for at in same[:2])
            found.problems[name] = f"{place}: {name!r} could be {first} or {second}"
        elif same := same or entries_of(name, headings):
            columns[name] = same
        elif any(headings):
            found.problems[name] = f"{place}: has no column {name!r}{choices(name, headings)}"
        else:
            found.problems[name] = (
                f"{path}: has no headings, so give the number of each series' column, from 1 to"
                f" {len(headings)}, as in `log_names: {{{name}: column {len(headings)}}}`"
            )
    return columns


def _in_seconds(
    samples: CsvSamples, layout: Layout, clock: CsvClock, column: int, found: Contents
) -> Floats:
    """By the unit that the file states. A date shows its unit by its size."""
    if clock.column is None:
        times = clock.start + (clock.unit or 1.0) * np.arange(samples.count, dtype=float)
        notes = [(row, text.strip("\n").split(layout.delimiter)) for row, text in samples.notes]
        labview_segments(times, column, notes)
        return times
    times, heading = np.frombuffer(samples.columns[clock.column]), layout.headings[clock.column]
    if samples.readers[clock.column] is time_of_day:
        times[~np.isnan(times)] = np.unwrap(times[~np.isnan(times)], period=86_400)
    if samples.readers[clock.column] in (time_of_day, date_in_seconds):
        return times
    first, name = times[0], heading or f"column {clock.column + 1}"
    dated = next((unit for size, unit in _DATES if size < first < 4 * size), None)
    if dated == 1.0 and np.nanmax(times) - first >= 100 * max(len(times) - 1, 1):
        dated = None  # With such steps, it may count microseconds since a start 20 minutes ago.
    unit = dated if dated == 1e-7 else clock.unit or dated
    if unit is None:
        earliest, latest = _SPREADSHEET_DATES
        if earliest < first < latest and np.nanmax(times) - first < 1:
            raise FileError(
                f"{samples.path}: its clock may be a spreadsheet's dates, in days. Say which"
                f' unit it has: `log_names: {{time: "{name} [d]"}}`, or [s]'
            )
        found.clock_without_unit = name
    return times if unit in (None, 1.0) and not clock.start else clock.start + times * (unit or 1.0)


def _series(
    samples: CsvSamples, layout: Layout, columns: list[int], clock: CsvClock | None, times: Floats
) -> Series:
    """An empty cell is no sample: a slower signal leaves the rows between its own empty."""
    arrays = [np.frombuffer(samples.columns[at]) for at in columns]
    values = arrays[0] if len(arrays) == 1 else np.column_stack(arrays)
    if clock is None:
        return Series(values, None)
    empty = np.all([np.frombuffer(samples.empty[at], dtype=bool) for at in columns], axis=0)
    if empty.any() and not empty.all():
        timed = np.flatnonzero(~np.isnan(times))
        kept = np.flatnonzero(~empty[timed])
        # In PlotJuggler's table, as in the bag behind it, each topic begins and ends by itself.
        if layout.headings[0] != "__time" and clock.column is not None:
            # A signal that begins late or ends early keeps an empty row, which is then a flaw.
            patience, last = 2 * np.diff(kept).max(initial=1), len(timed) - 1
            ends = [0] * int(kept[0] > patience) + [last] * int(last - kept[-1] > patience)
            kept = np.union1d(kept, np.array(ends, dtype=np.intp))
        values, times = values[timed[kept]], times[timed[kept]]
    if (times[1:] <= times[:-1]).all():  # The newest row comes first.
        values, times = values[::-1], times[::-1]
    return Series(values, times)


def _setting(
    name: str, columns: Collection[int], samples: CsvSamples, delimiter: str, times: Floats
) -> list[tuple[float, float | str]]:
    """From a column of its own; failing that, from the notes above the data and the comments."""
    changes = [samples.changes[at] for at in columns if len(samples.changes[at]) <= MOST_CHANGES]
    history = sorted((change for each in changes for change in each), key=lambda each: each[0])
    history = history or [
        (row, value) for row, text in samples.notes for value in _noted(text, name, delimiter)
    ]
    # What is noted above the data or under it, or in a log that runs backwards, holds throughout.
    rows = range(1, 0 if times[-1] < times[0] else len(times))
    since = [times[row] if row in rows else math.nan for row, _ in history]
    return [
        (-math.inf if math.isnan(time) else float(time), value)
        for time, (_, value) in zip(since, history, strict=True)
    ]


def _noted(line: str, name: str, delimiter: str) -> list[str]:
    """The values that a line such as `# kp = 4.5, ki: 2` or `Kp [1/s];4,5` gives a setting."""
    between = re.escape(f"=:{delimiter}")
    unit = r"(?: ?[\[(][^\])]{0,40}[\])])?"
    value = r"""[^\s,;|"'})]+"""
    if delimiter != ",":
        value = rf"[-+]?\d+,\d+(?:[eE][-+]?\d+)?(?![\d.])|{value}"
    pattern = (
        rf"""(?<![\w./-]){re.escape(name)}{unit}["']? ?[{between}][\s"'{between}]*+({value})"""
    )
    line = re.sub(" +", " ", line)
    return re.findall(pattern, line) or re.findall(pattern, line, re.IGNORECASE)
