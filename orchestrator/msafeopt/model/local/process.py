"""A Gaussian process of a vector: of every sample of a curve at once, or of one number.

Sample t of the results has the covariance  a(t) K + v(t) I,  with one kernel K for all samples:

    K(x, y) = x.y + c (1 + r + r^2 / 3) exp(-r),    r = sqrt(5) |x - y| / length

In the basis of K's eigenvectors that is diagonal for every t. So one factorisation serves all
samples, and each still has its own amplitude a(t) and noise v(t). Only differences between results
are fitted, so no level need be assumed. Inputs are (count, features), in factors of e.
"""

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats, Ints

LENGTHS = (0.5, 1.5)
"""The length scales to choose between. Until there are results to choose by, it is the longer."""
CURVATURE = 0.3
"""c over the length squared. The bent part then has half the variance in slope of the straight."""
STRETCHES = 16
"""A curve's amplitude and noise are estimated for so many stretches of it."""
LEFT_OVER = 0.1
"""Of the prior's variance in a curve: the share that a simulator is taken to leave unexplained."""
SIMULATOR_ERROR = 0.15
"""The standard deviation of a simulator's error, as a share of the change that it predicts."""

_AMPLITUDES, _NOISES = np.logspace(-7, 2, 19), np.logspace(-12, 0, 17)
"""The candidates for a and v, in the square of the values' scale."""


class Slope(NamedTuple):
    """A log-normal prior on a(t): on the squared slope, in scales for each factor of e."""

    median: float
    spread: float


class _Pairs:
    """Each amplitude with each of these noises. Many share their ratio, and so most of the work."""

    def __init__(self, noises: Floats) -> None:
        self.amplitudes, noises = (each.ravel() for each in np.meshgrid(_AMPLITUDES, noises))
        self.log_amplitudes, self.log_noises = np.log(self.amplitudes), np.log(noises)
        logs = (self.log_noises - self.log_amplitudes).round(9)
        logs, self.which = np.unique(logs, return_inverse=True)
        self.ratios = np.exp(logs)


_EVERY_PAIR = _Pairs(_NOISES)


class Kernel:
    def __init__(self, inputs: Floats, weights: Floats, length: float) -> None:
        self._weights, self._length, self._inputs = weights, length, inputs * weights
        self.among = self.to_results(inputs)
        contrasts = _contrasts(len(inputs))
        eigenvalues, vectors = np.linalg.eigh(contrasts @ self.among @ contrasts.T)
        self.eigenvalues, self.basis = np.maximum(eigenvalues, 0), contrasts.T @ vectors

    def to_results(self, inputs: Floats) -> Floats:
        inputs = inputs * self._weights
        return np.asarray(inputs @ self._inputs.T + self._bent(cdist(inputs, self._inputs)))

    def of_steps(self, steps: Floats) -> Floats:
        """The prior's variance of the change along each."""
        lengths = np.linalg.norm(steps * self._weights, axis=1)
        return np.asarray(lengths**2 + 2 * (CURVATURE * self._length**2 - self._bent(lengths)))

    def _bent(self, distances: Floats) -> Floats:
        r = np.sqrt(5) / self._length * distances
        return np.asarray(CURVATURE * self._length**2 * (1 + r + r * r / 3) * np.exp(-r))


class Process:
    """`values` is (results, samples). Samples from one of the `edges` to the next share a and v.

    `scale` is the size of a change that would matter, by sample. `noise` is one that is known.
    """

    def __init__(
        self,
        inputs: Floats,
        values: Floats,
        scale: Floats | float,
        edges: Ints,
        slope: Slope,
        noise: float | None = None,
    ) -> None:
        level, self._widths = values.mean(axis=0), np.diff(edges)
        values = (values - level) / scale
        pairs = _EVERY_PAIR
        if noise is not None:
            pairs = _Pairs(np.maximum(_NOISES[:1], (noise / scale) ** 2))
        informed = len(inputs) > inputs.shape[1] + 2
        weights = _weights(inputs, values) if informed else np.ones(inputs.shape[1])
        fits = []
        for length in LENGTHS if informed else LENGTHS[-1:]:
            kernel = Kernel(inputs, weights, length)
            rotated = kernel.basis.T @ values
            energies = np.add.reduceat(rotated**2, edges[:-1], axis=1) / self._widths
            fits.append((*_variances(kernel.eigenvalues, energies, slope, pairs), kernel, rotated))
        _, self._amplitude, variance, kernel, rotated = min(fits, key=lambda fit: fit[0])
        self._kernel, self._scale = kernel, scale
        ratio = np.maximum(variance / self._amplitude, 1e-11)
        self._precisions = 1 / (kernel.eigenvalues[:, None] + ratio)
        self._coefficients = scale * (kernel.basis @ (rotated * self._by_sample(self._precisions)))
        self._level = level - kernel.among.mean(axis=0) @ self._coefficients
        self.noise: Floats = scale * self._by_sample(np.sqrt(variance))
        """(samples,): the standard deviation of each, at one setting."""

    def mean(self, inputs: Floats) -> Floats:
        """(count, samples)."""
        return np.asarray(self._level + self._kernel.to_results(inputs) @ self._coefficients)

    def predict(self, inputs: Floats, origins: Floats) -> tuple[Floats, Floats]:
        """The mean, and the standard deviation of its change since each input's origin."""
        kernel = self._kernel
        ends, starts = kernel.to_results(inputs), kernel.to_results(origins)
        explained = ((ends - starts) @ kernel.basis) ** 2 @ self._precisions
        left = np.maximum(kernel.of_steps(inputs - origins)[:, None] - explained, 0)
        sd = self._by_sample(np.sqrt(self._amplitude * left))
        return self._level + ends @ self._coefficients, self._scale * sd

    @cached_property
    def worst_error(self) -> float:
        """For a number: the most standard deviations by which the other results miss one."""
        precisions = self._kernel.basis**2 @ self._precisions[:, 0] * self._amplitude[0] + 1e-300
        return float(np.abs(self._coefficients[:, 0] / self._scale / np.sqrt(precisions)).max())

    def _by_sample(self, by_stretch: Floats) -> Floats:
        return np.repeat(by_stretch, self._widths, axis=-1)


@cache
def stretches(samples: int, curves: int) -> Ints:
    """The `edges` for so many curves, which lie end to end."""
    return np.unique(np.linspace(0, samples, STRETCHES * curves + 1).astype(np.intp))


@cache
def _contrasts(count: int) -> Floats:
    """(count - 1, count): orthonormal differences between results."""
    return np.asarray(helmert(count))


def _weights(inputs: Floats, values: Floats) -> Floats:
    """By feature: how much the values move with it, by a straight line, as a share of the most.

    As far as the results leave a slope open, it is taken to be the steepest.
    """
    centred = inputs - inputs.mean(axis=0)
    gram = centred.T @ centred
    ridge = gram.trace() / len(gram) / 100 + 1e-150
    inverse = np.linalg.inv(gram + ridge * np.eye(len(gram)))
    norms = np.linalg.norm(inverse @ centred.T @ values, axis=1) + 1e-300
    shares = np.maximum(norms / norms.max(), ridge * inverse.diagonal())
    return np.asarray(np.sqrt(shares))


def _variances(
    eigenvalues: Floats, energies: Floats, slope: Slope, pairs: _Pairs
) -> tuple[float, Floats, Floats]:
    """Minus the log evidence, and by stretch the posterior's amplitude and noise.

    The amplitude is its mean, which errs on the large side while noise could be hiding it.
    """
    variances, logs = eigenvalues + pairs.ratios[:, None], pairs.log_amplitudes
    fixed = np.log(variances).sum(axis=1)[pairs.which] + len(eigenvalues) * logs
    fixed += ((logs - np.log(slope.median)) / slope.spread) ** 2
    costs = ((1 / variances) @ energies)[pairs.which] / (2 * pairs.amplitudes[:, None])
    costs += fixed[:, None] / 2
    least = costs.min(axis=0)
    weights = np.exp(np.maximum(least - costs, -50))  # An underflow takes far longer.
    totals = weights.sum(axis=0)
    cost = float((least - np.log(totals)).sum())
    return cost, pairs.amplitudes @ weights / totals, np.exp(pairs.log_noises @ weights / totals)
