"""A Gaussian process for each sample of one signal, all on the same results and the same kernel.

At time t the samples have covariance  a(t) K + v(t) I,  where K is a linear term plus Matérn 5/2.
With K = Q diag(l) Q', that is diagonal in Q for every t, so one factorisation serves all samples,
and each still has its own amplitude a(t) and noise v(t).
"""

from itertools import product
from typing import Protocol

import numpy as np
from scipy.ndimage import maximum_filter1d

from msafeopt.arrays import Floats

LENGTHS = (0.5, 1.2, 3.0)
"""The length scales to choose among, in factors of e."""
LEAST_WEIGHT = 0.3
"""A parameter that has had no effect so far still counts for this share of the strongest."""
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


class CurveProcess:
    """Samples are (results, times). If they are differences, `swing` is that of the signal."""

    def __init__(
        self, inputs: Floats, samples: Floats, choose_length: bool = True, swing: float = 0.0
    ) -> None:
        self._level, self.swing = samples.mean(axis=0), swing or swing_of(samples)
        values = (samples - self._level) / self.swing
        self._weights = _sensitivities(inputs, values)
        self._scaled = inputs * self._weights
        self._squares = np.einsum("ij,ij->i", self._scaled, self._scaled)
        edges = np.unique(np.linspace(0, values.shape[1], WINDOWS + 1).astype(int))
        fits = []
        choose_length &= len(inputs) > inputs.shape[1] + 2
        for length in LENGTHS if choose_length else LENGTHS[1:2]:
            self._length = length
            eigenvalues, basis = np.linalg.eigh(self._kernel(inputs))
            eigenvalues, rotated = np.maximum(eigenvalues, 0), basis.T @ values
            energies = np.add.reduceat(rotated**2, edges[:-1], axis=1) / np.diff(edges)
            # The last eigenvector is the constant, which has been taken out.
            fits.append((*_variances(eigenvalues[:-1], energies[:-1]), length, eigenvalues, basis))
        _, amplitude, noise, self._length, eigenvalues, self._basis = min(fits, key=lambda f: f[0])
        # A curve may shift in time, so each stretch is taken to be as lively as its neighbours.
        self._amplitude = np.repeat(maximum_filter1d(amplitude, 3), np.diff(edges))
        noise = np.repeat(noise, np.diff(edges))
        self.noise: Floats = self.swing * np.sqrt(noise)
        ratio = np.maximum(noise / self._amplitude, 1e-11)
        self._precisions = 1 / (eigenvalues[:, None] + ratio)
        self._coefficients = self.swing * self._basis @ (self._basis.T @ values * self._precisions)

    def mean(self, inputs: Floats) -> Floats:
        return np.asarray(self._level + self._kernel(inputs) @ self._coefficients)

    def predict(self, inputs: Floats) -> tuple[Floats, Floats]:
        kernel, prior = self._kernel(inputs), 2 + inputs**2 @ self._weights**2
        left = prior[:, None] - (kernel @ self._basis) ** 2 @ self._precisions
        variance = np.maximum(left, 0, out=left) * (self.swing**2 * self._amplitude)
        return self._level + kernel @ self._coefficients, np.sqrt(variance, out=variance)

    def _kernel(self, inputs: Floats) -> Floats:
        """1 + x.y + (1 + r + r^2 / 3) exp(-r). It works in place, for speed."""
        scaled = inputs * self._weights
        products = scaled @ self._scaled.T
        r = np.einsum("ij,ij->i", scaled, scaled)[:, None] + self._squares - 2 * products
        r = np.sqrt(np.abs(r, out=r), out=r) * (np.sqrt(5) / self._length)
        kernel = (r / 3 + 1) * r + 1
        kernel *= np.exp(np.negative(r, out=r), out=r)
        kernel += products + 1
        return np.asarray(kernel)


def _sensitivities(inputs: Floats, values: Floats) -> Floats:
    """By feature: how much the curve moves with it, by a straight line, as a share of the most."""
    count, width = inputs.shape
    centred = inputs - inputs.mean(axis=0)
    gram = centred.T @ centred
    if count <= width + 2 or not gram.trace():
        return np.ones(width)
    ridge = 0.01 * gram.trace() / width * np.eye(width)
    norms = np.linalg.norm(np.linalg.solve(gram + ridge, centred.T @ values), axis=1)
    return np.asarray(np.maximum(np.sqrt(norms / (norms.max() + 1e-300)), LEAST_WEIGHT))


def _variances(eigenvalues: Floats, energies: Floats) -> tuple[float, Floats, Floats]:
    """Minus the log evidence, and by window the posterior's amplitude and noise.

    The amplitude is its mean, which errs on the large side while noise could be hiding it.
    """
    variances = _AMPLITUDES[:, None] * eigenvalues + _NOISES[:, None]
    costs = (np.log(variances).sum(axis=1, keepdims=True) + (1 / variances) @ energies) / 2
    costs += _PRIOR_COST[:, None]
    least = costs.min(axis=0)
    weights = np.exp(least - costs)
    totals = weights.sum(axis=0)
    cost = float((least - np.log(totals)).sum())
    return cost, _AMPLITUDES @ weights / totals, np.exp(np.log(_NOISES) @ weights / totals)
