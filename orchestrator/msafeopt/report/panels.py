"""Which series are drawn, and where the limits lie on them."""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.journal import History
from msafeopt.report.responses import Curve, curves_of, rang
from msafeopt.study import Study
from msafeopt.study.measures import needed_for
from msafeopt.study.parts import Side
from msafeopt.study.readings import is_reading
from msafeopt.trial import Trial

MOST_PANELS = 8


class LimitLine(NamedTuple):
    """A limit as a level on a panel."""

    words: str
    level: float
    after: float | None
    before: float | None
    """It holds between these times. None is that end of the response."""


def panels(
    history: History, drawn: Mapping[int, dict[str, Curve]], best: Trial | None = None
) -> dict[str, list[LimitLine]]:
    """The names to draw, and for each the limits that belong on it.

    Where there are too many, the last series that rang comes first, and then those behind the
    limits that `best` is nearest to.
    """
    study = history.study
    found: dict[str, list[LimitLine]] = {}
    names = dict.fromkeys(name for each in drawn.values() for name in each)
    behind: dict[str, list[str]] = {output: [] for output in _by_nearness(history, best)}
    for name in names:
        pairs = [(history.trials[id], each[name]) for id, each in drawn.items() if name in each]
        found[name] = []
        for side in study.sides.values():
            for level in _levels(study, side, name, pairs, names):
                words = f"{side.output}: {side.describe()}"
                found[name].append(LimitLine(words, level, *_window(study, side)))
                behind[side.output].append(name)
    of_best = drawn.get(best.id, {}) if best else {}
    ringing = next(filter(None, map(rang, reversed(history.ended))), None)
    first, others = curves_of(ringing, names)[:1] if ringing else [], []
    for output, on_levels in behind.items():
        read = [each.series for each in needed_for([output], study.measures).values()]
        for group in [curves_of(name, names) for name in read if name] or [on_levels]:
            ranked = sorted(group, key=lambda name: _calmness(of_best.get(name), found[name]))
            first += ranked[:1]
            others += ranked[1:]
    measured = [name for each in study.series for name in curves_of(each, names)]
    added = [name for loop in study.loops.values() for name in curves_of(loop.added, names)]
    wanted = dict.fromkeys([*first, *others, *measured, *names])
    shown = [name for name in wanted if name not in added][:MOST_PANELS]
    return {name: found[name] for name in names if name in shown}


def most_room(side: Side, readings: Iterable[float]) -> float:
    """What room is used up from: the safest reading, or 0 where that is safer still."""
    margins = map(side.margin, [*readings, *[0.0] * (not side.of_band)])
    return max(filter(math.isfinite, margins), default=0.0)


def _by_nearness(history: History, best: Trial | None) -> list[str]:
    """The limited outputs, by the share of their room that `best` leaves. The objectives
    follow the first few, so that many limits do not crowd them out."""
    safe = [trial.outputs for trial in history.ended if trial.safe]

    def room(side: Side) -> float:
        if best and side.output not in best.outputs:
            return math.inf
        most = most_room(side, [each[side.output] for each in safe if side.output in each])
        return side.margin(best.outputs[side.output]) / most if best and most > 0 else 0.0

    limited = [side.output for side in sorted(history.study.sides.values(), key=room)]
    half = MOST_PANELS // 2
    return [*limited[:half], *(aim.output for aim in history.study.objectives), *limited[half:]]


def _calmness(curve: Curve | None, limits: list[LimitLine]) -> float:
    """Among the columns of one series, it is least for the one that decides the measure: the
    nearest to a limit or, where no limit has a level, the one that varies most."""
    if curve is None:
        return np.inf
    gaps = (float(np.nanmin(np.abs(curve.values - limit.level))) for limit in limits)
    return min(gaps, default=-float(np.nanstd(curve.values)))


def _window(study: Study, side: Side) -> tuple[float | None, float | None]:
    measure = study.measures.get(side.output)
    return (measure.after, measure.before) if measure else (None, None)


def _levels(
    study: Study, side: Side, panel: str, pairs: list[tuple[Trial, Curve]], names: Collection[str]
) -> list[float]:
    """Where a limit lies on a panel. That of an integral, or from a moving target, lies nowhere."""
    measure = study.measures.get(side.output)
    if side.output in study.loop_outputs:
        return []
    if measure is None:
        return [sign * side.value for sign in _signs(side, pairs)]
    if isinstance(measure.target, str) or panel not in curves_of(measure.series, names):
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
