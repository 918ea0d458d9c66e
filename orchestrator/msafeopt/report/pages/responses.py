"""Every trial's curves, and their predictions, packed small enough for one page."""

import base64
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.explain.insight import Prediction
from msafeopt.journal import History
from msafeopt.optimizer import Optimizer
from msafeopt.report.pages.predictions import (
    longest_step,
    predictions,
    was_predicted,
    worth_predicting,
)
from msafeopt.report.pages.style import label, named
from msafeopt.report.panels import panels
from msafeopt.report.responses import Curve, curves, curves_of, last_troubles, telling
from msafeopt.trial import Trial

_SAMPLES = 250_000
"""In all. Each takes two bytes, and its time two more unless they are evenly spaced."""
_FINEST, _FINE, _COARSEST = 4_096, 1_024, 64
"""In a curve: of a trial that the page opens on, and at most and at least of any other."""
_GAP = 65_535

Packed = dict[str, list[Any]]
"""By the name of a curve."""


class PackedResponses:
    """It keeps what it has packed, for a page that is made again and again."""

    def __init__(self) -> None:
        self._packed: dict[tuple[int, str | None, int], Packed] = {}
        self._predictions: dict[int, tuple[Packed, Packed]] = {}
        """By trial: what was predicted, and the simulator's response."""

    def of(
        self, history: History, final: Optimizer, marked: Mapping[str, Trial]
    ) -> dict[str, Any] | None:
        roles = {**marked, **last_troubles(history), **longest_step(history)}
        fine = {trial.id: curves(history, trial, _FINEST) for trial in telling(history, roles)}
        if not (shown := panels(history, fine, marked.get("best"))):
            return None
        trials = [trial for trial in history.ended if trial.series]
        packed = self._measured(history, trials, len(shown))
        packed |= {t.id: _pack_curves(fine[t.id]) for t in roles.values() if t.id in fine}
        latest = next((trial for trial in reversed(trials) if trial.twin_of is None), trials[-1])
        self._predict(history, final, [*roles.values(), latest], packed)
        held = self._predictions.items()
        predicted = {id: each for id, (each, _) in held if was_predicted(history.trials[id])}
        timed = {name for each in fine.values() for name, curve in each.items() if curve.timed}
        return {
            "panels": [
                {
                    "name": label(name),
                    "across": "time" if name in timed else "sample",
                    "limits": [limit._asdict() | {"words": label(limit.words)} for limit in limits],
                }
                for name, limits in shown.items()
            ],
            "marked": {role: trial.id for role, trial in roles.items()},
            "latest": latest.id,
            "names": {id: named(history.trials[id]) for id in packed},
            "trials": {id: [each.get(name) for name in shown] for id, each in packed.items()},
            "all_predicted": sum(map(was_predicted, trials)) == len(predicted),
            "predictions": _by_panel(predicted, shown),
            "simulations": _by_panel({id: each for id, (_, each) in held}, shown),
        }

    def _measured(
        self, history: History, trials: Sequence[Trial], panel_count: int
    ) -> dict[int, Packed]:
        trials = trials[-_SAMPLES // (2 * _COARSEST * panel_count) :]
        # A power of two, so that it seldom changes as the study grows.
        most = min(2 ** int(np.log2(_SAMPLES / len(trials) / panel_count)), _FINE)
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
        plain = [trial for trial in first if trial.from_series and trial.twin_of is None]
        wanted += [trial for trial in plain if history.prior and not was_predicted(trial)]
        new = {trial.id: trial for trial in wanted if trial.id not in self._predictions}
        for trial, found in predictions(history, final, list(new.values())) if new else ():
            self._predictions[trial.id] = _pack_prediction(found, measured.get(trial.id, ()))
        self._predictions = {trial.id: self._predictions[trial.id] for trial in wanted}


def _by_panel(packed: Mapping[int, Packed], panel_names: Collection[str]) -> dict[int, list[Any]]:
    return {id: [each.get(name) for name in panel_names] for id, each in packed.items() if each}


def _pack_curves(found: Mapping[str, Curve]) -> Packed:
    """Of each: its times, or only the first and the last of even ones, and its values."""
    packed = {}
    for name, (times, values, _) in found.items():
        even = np.linspace(times[0], times[-1], len(times))
        ends_will_do = np.abs(times - even).max() <= np.ptp(times) / _GAP
        packed[name] = [_pack(times[[0, -1]] if ends_will_do else times), _pack(values)]
    return packed


def _pack_prediction(found: Prediction, curve_names: Collection[str]) -> tuple[Packed, Packed]:
    """For each measured curve: the times, the mean, the lower bound and the upper bound. And the
    times and the simulator's values."""
    predicted: Packed = {}
    simulated: Packed = {}
    for series, each in found.series.items():
        names = curves_of(series, curve_names)
        predicted |= _pack_lines(names, each.time, [each.mean, each.lower, each.upper])
        if series in found.simulated:
            simulated |= _pack_lines(names, each.time, [found.simulated[series]])
    return predicted, simulated


def _pack_lines(column_names: Sequence[str], time: Floats, lines: Sequence[Floats]) -> Packed:
    table = np.array(lines).reshape(len(lines), len(time), -1)
    if len(column_names) != table.shape[2] or not np.isfinite(table).all():
        return {}
    return {
        name: [_pack(values) for values in (time, *table[:, :, column])]
        for column, name in enumerate(column_names)
    }


def _pack(values: Floats) -> list[Any]:
    """The least value, a unit, and each value as a count of units above the least."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    unit = (high - low) / (_GAP - 1) or 1.0
    counts = np.nan_to_num(np.round((values - low) / unit), nan=_GAP).astype("<u2")
    return [low, unit, base64.b64encode(counts.tobytes()).decode()]
