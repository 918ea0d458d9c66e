"""What a rig would log of a trial, and how a study works its numbers out from that."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
SLIGHT, HEAVY = 0.005, 0.03
"""Standard deviations of a sample's noise, as shares of its signal's `size`."""
JITTER = 0.02
"""An experiment begins early or late by up to this share of its length."""


@dataclass(frozen=True)
class Signal:
    size: float
    """About how far it moves, and at most its limit. 0 for a setpoint, which has no noise."""
    rest: float = 0.0
    """Its value until the experiment begins."""
    columns: int = 1


SETPOINT = Signal(0.0)


@dataclass(frozen=True)
class Logging:
    """A simulator's *log* has a row for each period, and the signals' columns in their order."""

    period: float
    signals: Mapping[str, Signal]
    measures: Mapping[str, Mapping[str, Any]]
    """As in a study file. They give `cost` and each limited output."""

    def series(
        self, log: Floats, rng: np.random.Generator, noise: float, jitter: float
    ) -> dict[str, Floats]:
        """Each signal, and the clock `time` that they share.

        A series begins with the rig at rest, where every setpoint is met. So a longer wait moves
        the curves in time, and hardly changes the measures.
        """
        times = self.period * np.arange(1, len(log) + 1)
        wait = rng.uniform(0, 2 * jitter) * times[-1]
        resting = np.arange(0, wait, self.period)
        # The last sample at rest is one period before the first row, however long the wait.
        series = {"time": np.concatenate([resting, [wait], wait + times])}
        edges = np.cumsum([signal.columns for signal in self.signals.values()])
        blocks = np.split(log, edges[:-1], axis=1)
        for (name, signal), block in zip(self.signals.items(), blocks, strict=True):
            samples = np.vstack([np.full((len(resting) + 1, signal.columns), signal.rest), block])
            samples += noise * signal.size * rng.normal(size=samples.shape)
            series[name] = samples[:, 0] if signal.columns == 1 else samples
        return series


def rms(samples: Floats) -> float:
    return float(np.sqrt(np.mean(samples**2)))


def peak(samples: Floats) -> float:
    return float(np.abs(samples).max())
