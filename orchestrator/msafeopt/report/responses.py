"""The trials' time series, made ready to draw."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.journal import History, series
from msafeopt.study import Study
from msafeopt.signals.recording import start_of
from msafeopt.study.parts import Side
from msafeopt.study.readings import is_reading
from msafeopt.trial import Trial
from msafeopt_workers.clocks import clocks_of, is_clock, meant_by
from msafeopt_workers.series import thinned

MOST_PANELS = 8
_KNOTS = 17
_COLUMN = re.compile(r"\[\d+\]$")


@dataclass(frozen=True)
class Curve:
    values: Floats
    knots: Floats
    """The times at even steps from its first sample to its last."""
    timed: bool
    """Else they count samples."""

    @property
    def times(self) -> Floats:
        samples, knots = (np.linspace(0, 1, len(each)) for each in (self.values, self.knots))
        return np.asarray(np.interp(samples, knots, self.knots))


class Limit(NamedTuple):
    """A limit as a level on a panel."""

    words: str
    level: float
    after: float | None
    before: float | None
    """It holds between these times. None is that end of the response."""


def curves(history: History, trial: Trial, most: int) -> dict[str, Curve]:
    """By name, with at most so many samples. Each column of a table is a curve."""
    arrays, found = series.load(history.folder, trial), {}
    for name, samples in arrays.items():
        if (is_clock(name, arrays) and len(arrays) > 1) or len(samples) < 2 or not samples.size:
            continue
        clocks = (arrays[each] for each in clocks_of(name, arrays))
        fits = (c for c in clocks if c.shape == samples.shape[:1] and np.isfinite(c).all())
        clock, places = next(fits, None), np.linspace(0, len(samples) - 1, _KNOTS)
        knots = places if clock is None else np.interp(places, np.arange(len(clock)), clock)
        if clock is not None and history.study.measures:
            knots = knots - start_of(clock)
        table = thinned(np.where(np.abs(samples) < 1e150, samples, np.nan), most)
        for at, column in enumerate(table.reshape(len(table), -1).T):
            if not np.isnan(column).all():
                key = name if table.ndim == 1 else f"{name}[{at}]"
                found[key] = Curve(column, knots, clock is not None)
    return found


def curves_of(series_name: str, curve_names: Collection[str]) -> list[str]:
    """The curves that are the columns of a series, as a measure names it, in their order."""
    arrays = meant_by(series_name, dict.fromkeys(_COLUMN.sub("", name) for name in curve_names))
    return [name for name in curve_names if _COLUMN.sub("", name) in arrays]


def panels(history: History, marked: Mapping[int, dict[str, Curve]]) -> dict[str, list[Limit]]:
    """The names to draw, and for each the limits that belong on it."""
    names = dict.fromkeys(name for each in marked.values() for name in each)
    found = {}
    for name in names:
        pairs = [(history.trials[id], each[name]) for id, each in marked.items() if name in each]
        found[name] = [
            Limit(f"{side.output}: {side.describe()}", level, *_window(history.study, side))
            for side in history.study.sides.values()
            for level in _levels(history.study, side, name, pairs)
        ]
    measured = {name for name in found if any(_is_of(each, name) for each in history.study.series)}
    shown = sorted(found, key=lambda name: (not found[name], name not in measured))[:MOST_PANELS]
    return {name: found[name] for name in names if name in shown}


def _is_of(series_name: str, panel: str) -> bool:
    return bool(meant_by(series_name, [panel, _COLUMN.sub("", panel)]))


def _window(study: Study, side: Side) -> tuple[float | None, float | None]:
    measure = study.measures.get(side.output)
    return (measure.after, measure.before) if measure else (None, None)


def _levels(study: Study, side: Side, panel: str, pairs: list[tuple[Trial, Curve]]) -> list[float]:
    """Where a limit lies on a panel. That of an integral, or from a moving target, lies nowhere."""
    measure = study.measures.get(side.output)
    if measure is None:
        return [sign * side.value for sign in _signs(side, pairs)]
    if isinstance(measure.target, str) or not _is_of(measure.series, panel):
        return []
    if measure.kind in ("max", "min"):
        return [measure.target + side.value]
    if measure.kind == "peak":
        return [measure.target + side.value, measure.target - side.value]
    if measure.kind == "overshoot":
        starts = [np.interp(measure.after or 0, curve.times, curve.values) for _, curve in pairs]
        step = measure.target - float(np.median(starts))
        past = side.value * (step / 100 if measure.percent else float(np.sign(step)))
        return [measure.target + past] if np.isfinite(past) else []
    return []


def _signs(side: Side, pairs: list[tuple[Trial, Curve]]) -> list[int]:
    """A limit belongs on the series whose peak it reads. If in either direction, on both sides."""
    pairs = [(trial, c) for trial, c in pairs if is_reading(trial.outputs.get(side.output))]
    readings = np.array([trial.outputs[side.output] for trial, _ in pairs], dtype=float)
    lows, highs = (np.array([end(c.values) for _, c in pairs]) for end in (np.nanmin, np.nanmax))

    def reads(peaks: Floats) -> bool:
        slack = 0.05 * max(abs(side.value), float(np.abs(readings).max(initial=0)))
        return bool(readings.any() and (np.abs(peaks - readings) <= slack).all())

    if side.sign < 0:
        return [1] * reads(lows)
    if reads(np.maximum(highs, -lows)) and (lows < 0).any():
        return [1, -1]
    return [1] * (reads(highs) or reads(np.maximum(highs, 0)))


def telling(history: History, marked: Mapping[str, Trial]) -> list[Trial]:
    """The marked trials, and a few others, that have series."""
    others = [trial for trial in history.ended if trial.series]
    chosen = [*marked.values(), *others[:: len(others) // 6 + 1], *others[-1:]]
    return list({trial.id: trial for trial in chosen if trial.series}.values())
