"""What a setting would do to a measured loop.

    log L(x) = log L(r) + the simulator's change since r + a process's change since r

L is the loop gain at each frequency, and r the nearest setting at which it was measured. The plant
cancels in such a change, so a lag that the simulator lacks does no harm. And a gain only shifts
log L, so the process has little to learn.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats
from msafeopt.model.length import length_of
from msafeopt.model.local.process import LEFT_OVER, SIMULATOR_ERROR, Process, Slope, stretches
from msafeopt.model.metric import E_FOLDS
from msafeopt.signals.loops.margins import margins
from msafeopt.signals.loops.response import Complex, FrequencyResponse

OF_LOOPS = Slope(median=0.06, spread=1.0)
"""One gain changes log L by at most its own change, and at each frequency a few share that."""
LEAST_SD, LEAST_SD_GUIDED = 0.35, 0.2
"""Of a move's length, alone and with a simulator. A few noisy measurements can make the process far
too sure: without this, a plant that is unstable without control has fallen."""
BLURRED = 0.3
"""Where a measurement's log L is this uncertain, half of its change is believed. There L is so
large or so small that it has no bearing on the margins."""


class LoopForecast(NamedTuple):
    """Loop gains, (count, frequencies)."""

    frequencies: Floats
    mean: Complex
    worst: Complex
    """At each frequency, as near to -1 as the bound allows."""
    reference: Complex
    """As measured at the nearest of the settings."""

    def margins(self, gains: Complex) -> dict[str, Floats]:
        exact = np.zeros(len(self.frequencies))
        return margins(FrequencyResponse(self.frequencies, 1 / (1 + gains + 1e-9), exact), 0)


class LoopModel:
    def __init__(
        self,
        inputs: Floats,
        responses: Sequence[FrequencyResponse],
        simulator: "LoopModel | None" = None,
    ) -> None:
        """`inputs` are (count, features), in factors of e. The first gives the frequencies."""
        self.inputs, self._simulator = inputs, simulator
        self.frequencies = frequencies = responses[0].frequencies
        # Where a measurement does not reach, it is taken to be like the first.
        sensitivities = np.array([_at(frequencies, each, each.sensitivity) for each in responses])
        sensitivities = np.where(np.isnan(sensitivities), sensitivities[0], sensitivities)
        sds = np.nan_to_num([_at(frequencies, each, each.sd) for each in responses], nan=1)
        self._gains = 1 / (sensitivities + 1e-9) - 1
        blur = sds / (np.abs(sensitivities * (1 - sensitivities)) + 1e-12)
        self._belief = 1 / (1 + (blur**2 + blur[0] ** 2) / BLURRED**2)
        self._simulated_there = self._simulated(inputs)

    def forecast(self, inputs: Floats, beta: float) -> LoopForecast:
        """Its bound is `beta` standard deviations wide."""
        references = cdist(inputs, self.inputs).argmin(axis=1)
        origins, measured = self.inputs[references], self.gains[references]
        ends, sds = self._process.predict(inputs, origins)
        simulated = self._simulated(inputs) - self._simulated_there[references]
        change = _as_complex(ends) - self._fitted[references] + simulated
        sd = np.hypot(np.abs(_as_complex(sds)) / np.sqrt(2), SIMULATOR_ERROR * np.abs(simulated))
        lengths = length_of((inputs - origins) / E_FOLDS)[:, None]
        least = lengths * (LEAST_SD_GUIDED if self._simulator else LEAST_SD)
        mean = measured * np.exp(change)
        worst = nearer(mean, beta * np.maximum(sd, least))
        return LoopForecast(self.frequencies, mean, worst, measured)

    @cached_property
    def gains(self) -> Complex:
        """As they were measured, less the noise that the process finds in them."""
        return np.asarray(self._gains * np.exp(self._fitted - self._changes))

    @cached_property
    def _fitted(self) -> Complex:
        return _as_complex(self._process.mean(self.inputs))

    @cached_property
    def _changes(self) -> Complex:
        simulated = self._simulated_there
        ratios = self._gains / self._gains[0] * np.exp(simulated[0] - simulated)
        return np.asarray(self._belief * np.log(ratios + 1e-300))

    @cached_property
    def _process(self) -> Process:
        slope = OF_LOOPS._replace(median=OF_LOOPS.median * (LEFT_OVER if self._simulator else 1))
        values = np.hstack([self._changes.real, self._changes.imag])
        return Process(self.inputs, values, 1.0, stretches(values.shape[1], 2), slope)

    def _simulated(self, inputs: Floats) -> Complex:
        """The simulator's log L, less some level, at this model's frequencies."""
        if (simulator := self._simulator) is None:
            return np.zeros((len(inputs), 1), dtype=complex)
        theirs = simulator.frequencies
        nearest = np.interp(self.frequencies, theirs, np.arange(len(theirs))).round().astype(int)
        return _as_complex(simulator._process.mean(inputs))[:, nearest]


def nearer(gains: Complex, radius: Floats) -> Complex:
    """As near to -1 as a change of log L by this much can take them."""
    away = np.log(-gains + 1e-300)
    return np.asarray(-np.exp(away * np.maximum(1 - radius / (np.abs(away) + 1e-300), 0)))


def _at(frequencies: Floats, response: FrequencyResponse, values: Floats | Complex) -> Any:
    return np.interp(frequencies, response.frequencies, values, np.nan, np.nan)


def _as_complex(halves: Floats) -> Complex:
    real, imaginary = np.split(halves, 2, axis=1)
    return np.asarray(real + 1j * imaginary)
