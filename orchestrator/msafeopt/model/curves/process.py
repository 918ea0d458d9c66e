"""A Gaussian process for each sample of one signal, all on the same results and the same kernel.

At time t the samples have covariance  a(t) K + v(t) I,  where K is the `CurveKernel`.
With K = Q diag(l) Q', that is diagonal in Q for every t, so one factorisation serves all samples,
and each still has its own amplitude a(t) and noise v(t).
"""

from collections.abc import Sequence
from itertools import product
from typing import Protocol

import numpy as np
from scipy.ndimage import maximum_filter1d

from msafeopt.arrays import Floats
from msafeopt.model.curves.kernel import CurveKernel, weights_for

LENGTHS = (0.5, 1.2, 3.0)
"""The length scales to choose among, in factors of e."""
FEW_SIGNALS = 8
"""So many each get a kernel of their own. For more, that would take most of a step."""
WINDOWS = 32
"""Amplitude and noise are estimated for so many stretches of time."""

# The candidates for a and v, in units of the signal's swing squared, and a prior on them.
_AMPLITUDES, _NOISES = np.array(
    list(product(10.0 ** np.arange(-7, 2.1, 0.5), 10.0 ** np.arange(-14, -0.4, 0.75)))
).T
_USUAL_AMPLITUDE = 0.2
_PRIOR_COST = 2 * np.maximum(np.log(_AMPLITUDES / _USUAL_AMPLITUDE), 0)


class CurveModel(Protocol):
    """Of one signal. Inputs are (count, features), in factors of e from a centre."""

    swing: float
    """How far the signal moves in a response."""
    noise: Floats
    """(times,): the standard deviation of each sample, at one setting."""

    def mean(self, inputs: Floats) -> Floats:
        """(count, times)."""

    def predict(self, inputs: Floats) -> tuple[Floats, Floats]:
        """The mean, and its standard deviation."""


def swing_of(samples: Floats) -> float:
    return float(np.median(np.ptp(samples, axis=1))) or float(np.ptp(samples)) or 1.0


def processes_of(
    inputs: Floats, signals: Sequence[Floats], swings: Sequence[float], floors: Sequence[float] = ()
) -> list["CurveProcess"]:
    """Each signal is (results, times). It is measured in its swing, and has a floor of noise."""
    lengths = LENGTHS if len(inputs) > inputs.shape[1] + 2 else LENGTHS[1:2]

    def kernels(values: Floats, lengths: Sequence[float]) -> list[CurveKernel]:
        weights = weights_for(inputs, values)
        return [CurveKernel(inputs, weights, length) for length in lengths]

    pairs = list(zip(signals, swings, floors or [0.0] * len(swings), strict=True))
    if len(signals) <= FEW_SIGNALS:
        return [CurveProcess(kernels(each, lengths), each, *rest) for each, *rest in pairs]
    shared = kernels(np.hstack([each / swing for each, swing, _ in pairs]), LENGTHS[1:2])
    return [CurveProcess(shared, each, *rest) for each, *rest in pairs]


class CurveProcess:
    """On the most probable of the kernels."""

    def __init__(
        self, kernels: Sequence[CurveKernel], samples: Floats, swing: float, floor: float
    ) -> None:
        self._level, self.swing = samples.mean(axis=0), swing
        values = (samples - self._level) / swing
        edges = np.unique(np.linspace(0, values.shape[1], WINDOWS + 1).astype(int))
        fits = []
        for kernel in kernels:
            rotated = kernel.basis.T @ values
            energies = np.add.reduceat(rotated**2, edges[:-1], axis=1) / np.diff(edges)
            # The last eigenvector is the constant, which has been taken out.
            fits.append(
                (
                    *_variances(kernel.eigenvalues[:-1], energies[:-1], (floor / swing) ** 2),
                    kernel,
                    rotated,
                )
            )
        _, amplitude, noise, self._kernel, rotated = min(fits, key=lambda fit: fit[0])
        # A curve may shift in time, so each stretch is taken to be as lively as its neighbours.
        self._amplitude = np.repeat(maximum_filter1d(amplitude, 3), np.diff(edges))
        noise = np.repeat(noise, np.diff(edges))
        self.noise: Floats = swing * np.sqrt(noise)
        ratio = np.maximum(noise / self._amplitude, 1e-11)
        precisions = 1 / (self._kernel.eigenvalues[:, None] + ratio)
        self._coefficients = swing * self._kernel.basis @ (rotated * precisions)
        # Within a window, all samples have one variance.
        self._precisions, self._widths = precisions[:, edges[:-1]], np.diff(edges)
        self._scales = swing**2 * self._amplitude[edges[:-1]]

    def mean(self, inputs: Floats) -> Floats:
        means: Floats = self._kernel.to_results(inputs) @ self._coefficients
        means += self._level
        return means

    def predict(self, inputs: Floats) -> tuple[Floats, Floats]:
        known = self._kernel.squares_in_basis(inputs) @ self._precisions
        left = np.maximum(self._kernel.variance(inputs)[:, None] - known, 0)
        return self.mean(inputs), np.repeat(np.sqrt(self._scales * left), self._widths, axis=1)


def _variances(eigenvalues: Floats, energies: Floats, floor: float) -> tuple[float, Floats, Floats]:
    """Minus the log evidence, and by window the posterior's amplitude and noise.

    The amplitude is its mean, which errs on the large side while noise could be hiding it.
    """
    noises = np.maximum(_NOISES, floor)
    variances = _AMPLITUDES[:, None] * eigenvalues + noises[:, None]
    costs = (np.log(variances).sum(axis=1, keepdims=True) + (1 / variances) @ energies) / 2
    costs += _PRIOR_COST[:, None]
    least = costs.min(axis=0)
    weights = np.exp(least - costs)
    totals = weights.sum(axis=0)
    cost = float((least - np.log(totals)).sum())
    return cost, _AMPLITUDES @ weights / totals, np.exp(np.log(noises) @ weights / totals)
