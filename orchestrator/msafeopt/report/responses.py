"""The trials' time series, made ready to draw."""

import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.journal import History, series
from msafeopt.report.state import violations
from msafeopt.signals.recording import start_of
from msafeopt.trial import Trial
from msafeopt_workers.clocks import clocks_of, is_clock, meant_by

_COLUMN = re.compile(r"\[\d+\]$")


class Curve(NamedTuple):
    times: Floats
    values: Floats
    timed: bool
    """Else its times count samples."""


def curves(history: History, trial: Trial, most: int) -> dict[str, Curve]:
    """By name, with at most so many samples. Each column of a table is a curve."""
    arrays, found = series.load(history.folder, trial), {}
    for name, samples in arrays.items():
        if (is_clock(name, arrays) and len(arrays) > 1) or len(samples) < 2 or not samples.size:
            continue
        clocks = (arrays[each] for each in clocks_of(name, arrays))
        fits = (c for c in clocks if c.shape == samples.shape[:1] and np.isfinite(c).all())
        clock = next(fits, None)
        times = np.arange(len(samples), dtype=float) if clock is None else clock
        if clock is not None and history.study.measures:
            times = times - start_of(clock)
        table = np.where(np.abs(samples) < 1e150, samples, np.nan)
        for at, column in enumerate(table.reshape(len(table), -1).T):
            if not np.isnan(column).all():
                key, kept = name if table.ndim == 1 else f"{name}[{at}]", _outline(column, most)
                found[key] = Curve(times[kept], column[kept], clock is not None)
    return found


def _outline(values: Floats, most: int) -> list[int] | slice:
    """Which samples to draw: both ends, and the least and the greatest of each stretch."""
    if len(values) <= most:
        return slice(None)
    length = -(-len(values) // (most // 2 - 1))
    stretches = np.pad(values, (0, -len(values) % length), mode="edge").reshape(-1, length)
    starts = length * np.arange(len(stretches))
    least = starts + np.nan_to_num(stretches, nan=np.inf).argmin(axis=1)
    greatest = starts + np.nan_to_num(stretches, nan=-np.inf).argmax(axis=1)
    return sorted({0, *least.tolist(), *greatest.tolist(), len(values) - 1})


def curves_of(series_name: str, curve_names: Collection[str]) -> list[str]:
    """The curves that are the columns of a series, as a measure names it, in their order."""
    if _COLUMN.search(series_name):
        return meant_by(series_name, curve_names)
    arrays = meant_by(series_name, dict.fromkeys(_COLUMN.sub("", name) for name in curve_names))
    return [name for name in curve_names if _COLUMN.sub("", name) in arrays]


def marked_trials(history: History, summary: Mapping[str, Any]) -> dict[str, Trial]:
    """The `start` and the `best` trial, where there are such."""
    return {r: history.trials[summary[r]["id"]] for r in ("start", "best") if summary.get(r)}


def last_violation(history: History) -> dict[str, Trial]:
    """Under its role, if there is one with series."""
    drawn = [trial for trial in violations(history) if trial.series]
    return {"last violation": drawn[-1]} if drawn else {}


def telling(history: History, marked: Mapping[str, Trial]) -> list[Trial]:
    """The marked trials, and a few others, that have series."""
    others = [trial for trial in history.ended if trial.series]
    chosen = [*marked.values(), *others[:: len(others) // 6 + 1], *others[-1:]]
    return list({trial.id: trial for trial in chosen if trial.series}.values())
