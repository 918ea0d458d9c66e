"""The trials' time series, made ready to draw."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.diagnostics import ringing
from msafeopt.journal import History, series
from msafeopt.report.state import violations
from msafeopt.signals.flaws import Flaw
from msafeopt.signals.recording import Recording, start_of
from msafeopt.study import Study
from msafeopt.study.measures import EXTREMES
from msafeopt.trial import Trial
from msafeopt_workers.clocks import called, clocks_of, column_in, is_clock, meant_by


class Curve(NamedTuple):
    times: Floats
    values: Floats
    timed: bool
    """Else its times count samples."""


def curves(history: History, trial: Trial, most: int) -> dict[str, Curve]:
    """By name, with at most so many samples. Each column of a table is a curve."""
    arrays, found = series.load(history.folder, trial), {}
    whole = _as_logged(history.study, arrays)
    whole |= _as_measured(history.study, trial, arrays, whole)
    for name, curve in whole.items():
        values = np.where(np.abs(curve.values) < 1e150, curve.values, np.nan)
        if not np.isnan(values).all():
            kept = _outline(values, most)
            found[name] = Curve(curve.times[kept], values[kept], curve.timed)
    return found


def _as_logged(study: Study, arrays: Mapping[str, Floats]) -> dict[str, Curve]:
    found = {}
    for name, samples in arrays.items():
        if (is_clock(name, arrays) and len(arrays) > 1) or len(samples) < 2 or not samples.size:
            continue
        clocks = (arrays[each] for each in clocks_of(name, arrays))
        fits = (c for c in clocks if c.shape == samples.shape[:1] and np.isfinite(c).all())
        clock = next(fits, None)
        times = np.arange(len(samples), dtype=float) if clock is None else clock
        if clock is not None and study.measures:
            times = times - start_of(clock)
        for at, column in enumerate(samples.reshape(len(samples), -1).T):
            key = name if samples.ndim == 1 else f"{name}[{at}]"
            found[key] = Curve(times, column, clock is not None)
    return found


def _as_measured(
    study: Study, trial: Trial, arrays: Mapping[str, Floats], logged: Mapping[str, Curve]
) -> dict[str, Curve]:
    """The curves that measures read, as they read them: an angle that wraps is unwrapped."""
    recording, found = Recording(study.measures, arrays, trial.outputs, trial.dropped), {}
    # One measure for each series. That of an extreme, if any, since it leaves out the least.
    ranked = sorted(study.measures.values(), key=lambda measure: measure.kind in EXTREMES)
    for measure in {each.series: each for each in ranked if each.series}.values():
        with suppress(Flaw):
            for name, response in recording.read(measure).items():
                for key, column in zip(curves_of(name, logged), response.values.T, strict=False):
                    found[key] = Curve(response.clock, column, logged[key].timed)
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
    arrays = dict.fromkeys(column_in(name)[0] for name in curve_names)
    meant, column = meant_by(series_name, arrays), column_in(series_name)[1]
    found = [name for name in curve_names if column_in(name)[0] in meant]
    if column is None:
        return found
    return called(series_name, curve_names) or found[column:][:1]


def marked_trials(history: History, summary: Mapping[str, Any]) -> dict[str, Trial]:
    """The `start` and the `best` trial, where there are such."""
    return {r: history.trials[summary[r]["id"]] for r in ("start", "best") if summary.get(r)}


def rang(trial: Trial) -> str | None:
    """The series that rang most, if the trial kept its limits and yet rang."""
    return trial.notes[ringing.NOTE][0] if ringing.NOTE in trial.notes else None


def last_troubles(history: History) -> dict[str, Trial]:
    """By role: the last violation with series, and the last trial that rang."""
    found = {
        "last violation": [trial for trial in violations(history) if trial.series],
        "last that rang": list(filter(rang, history.ended)),
    }
    return {role: trials[-1] for role, trials in found.items() if trials}


def telling(history: History, marked: Mapping[str, Trial]) -> list[Trial]:
    """The marked trials, and a few others, that have series."""
    others = [trial for trial in history.ended if trial.series and trial.twin_of is None]
    chosen = [*marked.values(), *others[:: len(others) // 6 + 1], *others[-1:]]
    return list({trial.id: trial for trial in chosen if trial.series}.values())
