"""A result that kept every limit, and rings so clearly that its user should know."""

from typing import Any

import numpy as np

from msafeopt.safety.known import RINGING, Known
from msafeopt.signals.ringing import band_centres
from msafeopt.trial import Trial

NOTE = "rings"
"""In a trial's notes: the series that rang most, and about how long one cycle took."""


def finding(known: Known, trial: Trial) -> list[Any] | None:
    row, curves = known.evidence.rows.get(trial.id), known.local.curves
    if row is None or not known.local.shown[row]:
        return None
    excess = known.ringing[row] - known.most_ringing
    # Twice what is calm. With less, chance peaks of a noisy rig would warn.
    if excess.max(initial=0) <= RINGING:
        return None
    worst = int(excess.argmax())
    for name, ratios in curves.ringing(trial.id).items():
        if worst < ratios.size:
            cycles = band_centres(ratios.shape[1])[worst % ratios.shape[1]]
            return [name, float(f"{np.ptp(curves.clocks[name]) / cycles:.2g}")]
        worst -= ratios.size
    raise AssertionError("every band belongs to a series")


def warning(trial: Trial, series: str, period: float) -> str:
    return (
        f"Trial {trial.id} kept every limit, but {series} rings, with a period of roughly"
        f" {period:g}: the loop is nearer to instability than its limits show. A setting that rings"
        " is not recommended, and the search goes on from calmer ones."
    )
