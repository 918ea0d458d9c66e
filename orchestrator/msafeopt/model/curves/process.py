"""A Gaussian process for each sample of one signal, all on the same results and the same kernel.

At time t the samples have covariance  a(t) K + v(t) I,  where K is a linear term plus Matérn 5/2.
With K = Q diag(l) Q', that is diagonal in Q for every t, so one factorisation serves all samples,
and each still has its own amplitude a(t) and noise v(t).
"""

from itertools import product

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


class CurveProcess:
    """Inputs are (results, features), in factors of e from a centre. Samples: (results, times)."""

    def __init__(self, inputs: Floats, samples: Floats, choose_length: bool = True) -> None:
        self._inputs, self._level = inputs, samples.mean(axis=0)
        self.swing = float(np.median(np.ptp(samples, axis=1))) or float(np.ptp(samples)) or 1.0
        values = (samples - self._level) / self.swing
        self._weights = _sensitivities(inputs, values)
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
        """The standard deviation of each sample, at one setting."""
        ratio = np.maximum(noise / self._amplitude, 1e-11)
        self._precisions = 1 / (eigenvalues[:, None] + ratio)
        self._coefficients = self.swing * self._basis @ (self._basis.T @ values * self._precisions)

    def mean(self, inputs: Floats) -> Floats:
        """(count, times)."""
        return np.asarray(self._level + self._kernel(inputs) @ self._coefficients)

    def sd(self, inputs: Floats) -> Floats:
        """(count, times)."""
        prior = 2 + np.sum((inputs * self._weights) ** 2, axis=1, keepdims=True)
        known = (self._kernel(inputs) @ self._basis) ** 2 @ self._precisions
        return np.asarray(self.swing * np.sqrt(self._amplitude * np.maximum(prior - known, 0)))

    def _kernel(self, inputs: Floats) -> Floats:
        a, b = inputs * self._weights, self._inputs * self._weights
        products = a @ b.T
        squares = np.einsum("ij,ij->i", a, a)[:, None] + np.einsum("ij,ij->i", b, b) - 2 * products
        r = np.sqrt(np.abs(squares) * (5 / self._length**2))
        return np.asarray(1 + products + (1 + r + r * r / 3) * np.exp(-r))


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
