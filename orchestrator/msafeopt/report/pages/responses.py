"""Every trial's curves, and their predictions, packed small enough for one page."""

import base64
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.journal import History
from msafeopt.optimizer import Optimizer
from msafeopt.optimizer.insight import PredictedSeries
from msafeopt.report.pages.predictions import (
    departures,
    most_telling,
    predictions,
    was_predicted,
    worth_predicting,
)
from msafeopt.report.pages.style import label
from msafeopt.report.responses import Curve, curves, curves_of, panels, telling
from msafeopt.trial import Trial

_SAMPLES = 2_400_000
"""In all. Each takes two bytes."""
_FINEST, _COARSEST = 4_096, 32
_GAP = 65_535

Packed = dict[str, list[Any]]
"""By the name of a curve."""


class Responses:
    """It keeps what it has packed, for a page that is made again and again."""

    def __init__(self) -> None:
        self._packed: dict[tuple[int, str | None, int], Packed] = {}
        self._predicted: dict[int, Packed] = {}

    def of(
        self, history: History, final: Optimizer, marked: Mapping[str, Trial]
    ) -> dict[str, Any] | None:
        departed, roles = departures(history), {**marked, **most_telling(history)}
        fine = {trial.id: curves(history, trial, _FINEST) for trial in telling(history, roles)}
        if not (shown := panels(history, fine)):
            return None
        trials = [trial for trial in history.ended if trial.series]
        packed = self._measured(history, trials, len(shown))
        packed |= {id: _pack_curves(each) for id, each in fine.items()}
        self._predict(history, final, [*roles.values(), trials[-1]], packed)
        timed = {name for each in fine.values() for name, curve in each.items() if curve.timed}
        return {
            "panels": [
                {
                    "name": label(name),
                    "across": "time" if name in timed else "sample",
                    "limits": [limit._asdict() | {"words": label(limit.words)} for limit in limits],
                    "departures": {
                        id: time
                        for id, (series, time) in departed.items()
                        if name in curves_of(series, packed.get(id, ()))
                    },
                }
                for name, limits in shown.items()
            ],
            "marked": {role: trial.id for role, trial in roles.items()},
            "latest": trials[-1].id,
            "trials": {id: [each.get(name) for name in shown] for id, each in packed.items()},
            "all_predicted": sum(map(was_predicted, trials)) == len(self._predicted),
            "predictions": {
                id: [each.get(name) for name in shown]
                for id, each in self._predicted.items()
                if each
            },
        }

    def _measured(
        self, history: History, trials: Sequence[Trial], panel_count: int
    ) -> dict[int, Packed]:
        trials = trials[-_SAMPLES // (4 * _COARSEST * panel_count) :]
        # A power of two, so that it seldom changes as the study grows.
        most = min(2 ** int(np.log2(_SAMPLES / len(trials) / panel_count)), _FINEST // 4)
        keyed = {(trial.id, trial.series_file, most): trial for trial in trials}
        self._packed = {
            key: self._packed.get(key) or _pack_curves(curves(history, trial, most))
            for key, trial in keyed.items()
        }
        return {id: each for (id, *_), each in self._packed.items()}

    def _predict(
        self,
        history: History,
        final: Optimizer,
        first: Sequence[Trial],
        measured: Mapping[int, Packed],
    ) -> None:
        """What was predicted for a trial never changes, so each is worked out once."""
        wanted = worth_predicting(history, first)
        new = [trial for trial in wanted if trial.id not in self._predicted]
        for trial, series in predictions(history, final, new):
            self._predicted[trial.id] = _pack_predictions(series, measured.get(trial.id, ()))
        self._predicted = {trial.id: self._predicted[trial.id] for trial in wanted}


def _pack_curves(found: Mapping[str, Curve]) -> Packed:
    """Of each: the knots of its clock, and its values."""
    packed = {}
    for name, curve in found.items():
        even = np.allclose(np.diff(curve.knots, 2), 0, atol=1e-4 * np.ptp(curve.knots))
        knots = curve.knots[[0, -1]] if even else curve.knots
        packed[name] = [knots.tolist(), _pack(curve.values)]
    return packed


def _pack_predictions(found: Mapping[str, PredictedSeries], curve_names: Collection[str]) -> Packed:
    """For each measured curve: the times, the mean, the lower bound and the upper bound."""
    packed = {}
    for series, each in found.items():
        lines = np.array([each.mean, each.lower, each.upper]).reshape(3, len(each.time), -1)
        names = curves_of(series, curve_names)
        if len(names) == lines.shape[2] and np.isfinite(lines).all():
            for column, name in enumerate(names):
                packed[name] = [_pack(values) for values in (each.time, *lines[:, :, column])]
    return packed


def _pack(values: Floats) -> list[Any]:
    """The least value, a unit, and each value as a count of units above the least."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    unit = (high - low) / (_GAP - 1) or 1.0
    counts = np.nan_to_num(np.round((values - low) / unit), nan=_GAP).astype("<u2")
    return [low, unit, base64.b64encode(counts.tobytes()).decode()]
