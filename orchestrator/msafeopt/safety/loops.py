"""What a measured loop adds to the certificate.

A loop's *distance* is how near L comes to -1 at any frequency: one over its sensitivity. By
Rouché's theorem a stable loop stays stable while 1 + L turns by less than half a turn at every
frequency. The distance alone would not do, since a loop that has passed -1 is far from it again.
"""

from typing import NamedTuple

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.model.local.model import LocalModel
from msafeopt.safety.known import CLOSE, Known

MOST_TURN = 1.3
"""Radians that 1 + L may turn, from where it was measured."""
KEPT_DISTANCE, KEPT_WHEN_CLOSE = 0.4, 0.75
"""Of the measured distance, what a move must leave at worst; and once it would leave `CLOSE`."""
SCATTER = 0.05
"""Of the least distance: kept clear, so that a second measurement keeps the limit too."""


class Stability(NamedTuple):
    """By point, for the loop that is worst."""

    slack: Floats
    """What is expected to be left to the limit on sensitivity, as a share of the most there is."""
    least_slack: Floats
    """And what is left at worst."""
    excess: Floats
    """The most by which it fails the certificate. It is -1 where the loop was measured."""


def stability(known: Known, model: LocalModel, inputs: Floats, beta: float) -> Stability:
    found = [np.outer([1, 1, -1], np.ones(len(inputs)))]
    for name, forecast in model.loop_forecasts(inputs, beta).items():
        mean, worst, reference = (np.abs(1 + gains).min(axis=1) for gains in forecast[1:])
        turn = np.abs(np.angle((1 + forecast.worst) / (1 + forecast.reference))).max(axis=1)
        kept = np.clip(CLOSE / reference, KEPT_DISTANCE, KEPT_WHEN_CLOSE)
        excess = np.maximum(turn / MOST_TURN - 1, (kept - worst / reference) / (1 - kept))
        least = max(1 / known.most_sensitivity[name], CLOSE)
        slacks = [
            (each / model.allowances[name] - (1 + SCATTER) * least) / (1 - least)
            for each in (mean, worst)
        ]
        found.append(np.array([*slacks, excess]))
    slack, least_slack, excess = np.swapaxes(found, 0, 1)
    return Stability(slack.min(axis=0), least_slack.min(axis=0), excess.max(axis=0))
