"""The trials' time series, made ready to draw."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.journal import History, series
from msafeopt.study.parts import Side
from msafeopt.study.readings import is_reading
from msafeopt.trial import Trial
from msafeopt_workers.series import thinned

MOST_PANELS = 8
_CLOCKS = ("time", "t")
_KNOTS = 17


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


def curves(history: History, trial: Trial, most: int) -> dict[str, Curve]:
    """By name, with at most so many samples. Each column of a table is a curve."""
    arrays, found = series.load(history.folder, trial), {}
    clocks = [arrays.pop(name) for name in _CLOCKS if name in arrays and len(arrays) > 1]
    for name, samples in arrays.items():
        fits = (c for c in clocks if c.shape == samples.shape[:1] and np.isfinite(c).all())
        clock, places = next(fits, None), np.linspace(0, len(samples) - 1, _KNOTS)
        knots = places if clock is None else np.interp(places, np.arange(len(clock)), clock)
        table = thinned(np.where(np.abs(samples) < 1e150, samples, np.nan), most)
        for at, column in enumerate(table.reshape(len(table), -1).T):
            if not np.isnan(column).all():
                key = name if table.ndim == 1 else f"{name}[{at}]"
                found[key] = Curve(column, knots, clock is not None)
    return found


def panels(
    history: History, marked: Mapping[int, dict[str, Curve]]
) -> dict[str, list[tuple[str, float]]]:
    """The names to draw, and for each the limits that belong on it: their words, and levels."""
    names = dict.fromkeys(name for each in marked.values() for name in each)
    found = {}
    for name in names:
        pairs = [(history.trials[id], each[name]) for id, each in marked.items() if name in each]
        found[name] = [
            (f"{side.output}: {side.describe()}", sign * side.value)
            for side in history.study.sides.values()
            for sign in _signs(side, pairs)
        ]
    shown = sorted(found, key=lambda name: not found[name])[:MOST_PANELS]
    return {name: found[name] for name in names if name in shown}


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
