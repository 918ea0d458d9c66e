"""Every trial's curves, packed small enough for one page."""

import base64
from collections.abc import Mapping
from typing import Any

import numpy as np

from msafeopt.journal import History
from msafeopt.report.pages.style import label
from msafeopt.report.responses import Curve, curves, panels, telling
from msafeopt.trial import Trial

_SAMPLES = 2_400_000
"""In all. Each takes two bytes."""
_FINEST, _COARSEST = 4_096, 32
_GAP = 65_535

Packed = dict[str, list[Any]]


class Responses:
    """It keeps what it has packed, for a page that is made again and again."""

    def __init__(self) -> None:
        self._packed: dict[tuple[int, str | None, int], Packed] = {}

    def of(self, history: History, marked: Mapping[str, Trial]) -> dict[str, Any] | None:
        fine = {trial.id: curves(history, trial, _FINEST) for trial in telling(history, marked)}
        if not (shown := panels(history, fine)):
            return None
        trials = [trial for trial in history.ended if trial.series]
        trials = trials[-_SAMPLES // (4 * _COARSEST * len(shown)) :]
        # A power of two, so that it seldom changes as the study grows.
        most = min(2 ** int(np.log2(_SAMPLES / len(trials) / len(shown))), _FINEST // 4)
        keyed = {(trial.id, trial.series_file, most): trial for trial in trials}
        self._packed = {
            key: self._packed.get(key) or _pack(curves(history, trial, most))
            for key, trial in keyed.items()
        }
        packed = {id: each for (id, *_), each in self._packed.items()}
        packed |= {id: _pack(each) for id, each in fine.items()}
        timed = {name for each in fine.values() for name, curve in each.items() if curve.timed}
        return {
            "panels": [
                {
                    "name": label(name),
                    "across": "time" if name in timed else "sample",
                    "limits": [[label(words), level] for words, level in limits],
                }
                for name, limits in shown.items()
            ],
            "marked": {role: trial.id for role, trial in marked.items()},
            "trials": {id: [each.get(name) for name in shown] for id, each in packed.items()},
        }


def _pack(found: Mapping[str, Curve]) -> Packed:
    packed = {}
    for name, curve in found.items():
        low, high = float(np.nanmin(curve.values)), float(np.nanmax(curve.values))
        unit = (high - low) / (_GAP - 1) or 1.0
        counts = np.nan_to_num(np.round((curve.values - low) / unit), nan=_GAP).astype("<u2")
        even = np.allclose(np.diff(curve.knots, 2), 0, atol=1e-4 * np.ptp(curve.knots))
        knots = curve.knots[[0, -1]] if even else curve.knots
        packed[name] = [low, unit, knots.tolist(), base64.b64encode(counts.tobytes()).decode()]
    return packed
