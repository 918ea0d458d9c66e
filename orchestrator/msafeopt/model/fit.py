"""Hyperparameters: the most probable ones under log-normal priors."""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from msafeopt.arrays import Floats, Ints
from msafeopt.model.kernel import Matern52, distances, partners, root
from msafeopt.signals.cache import cached

_STOPS = {"factr": 1e-3 / np.finfo(float).eps, "pgtol": 0.3, "maxfun": 60}
"""L-BFGS ends about a tenth of a nat short of the best, which the readings cannot tell from it."""


class LogNormal(NamedTuple):
    """A prior, cut off at `low` and `high`."""

    median: float
    sigma: float
    low: float
    high: float

    @classmethod
    def fixed(cls, value: float) -> "LogNormal":
        return cls(value, 1.0, value, value)


@dataclass(frozen=True)
class Hyperprior:
    lengths: tuple[LogNormal, ...]
    variance: LogNormal
    noise: LogNormal
    """Of the noise's variance."""
    bend: LogNormal
    shear: float = 0.0
    """The standard deviation of each entry of the shear."""
    shear_first: bool = False
    """Whether the shear takes in the first input too."""
    free_mean: bool = False
    """Fit a constant mean, where otherwise it is zero."""


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    kernel: Matern52
    variance: float
    noise: float
    mean: float
    cost: float
    """Minus the log posterior, up to a constant."""


def fit(inputs: Floats, readings: Floats, prior: Hyperprior) -> Hyperparameters:
    """Fit from the prior's centre, so that the answer depends on the data alone."""
    theta, mean, cost = cached(None, _most_probable, inputs, readings, prior)
    return Hyperparameters(*_unpack(theta, inputs.shape[1]), mean, cost)


def _most_probable(
    inputs: Floats, readings: Floats, prior: Hyperprior
) -> tuple[Floats, float, float]:
    from scipy.optimize import fmin_l_bfgs_b  # It is slow to load, and most commands refit nothing.

    table = np.array([*prior.lengths, prior.bend, prior.variance, prior.noise])
    centre, sigma, bounds = np.log(table[:, 0]), table[:, 1], np.log(table[:, 2:])
    if prior.shear:
        rows = _shear_entries(len(prior.lengths))[0]
        centre = np.concatenate([centre, np.zeros(len(rows))])
        sigma = np.concatenate([sigma, np.full(len(rows), prior.shear)])
        bounds = np.vstack([bounds, np.outer((rows > 0) | prior.shear_first, [-10, 10])])

    def cost(theta: Floats) -> tuple[float, Floats]:
        value, gradient, _ = misfit(theta, inputs, readings, prior.free_mean)
        off = (theta - centre) / sigma
        return value + off @ off / 2, gradient + off / sigma

    theta = np.clip(centre, *bounds.T)
    if len(readings):
        theta, _, _ = fmin_l_bfgs_b(cost, theta, bounds=bounds, **_STOPS)
    # Rounded, so that the last bits of a reading do not reach the choice of trials.
    theta = np.clip(np.round(theta, 2), *bounds.T)
    value, _, mean = misfit(theta, inputs, readings, prior.free_mean)
    off = (theta - centre) / sigma
    return theta, mean, value + off @ off / 2


@cache
def _shear_entries(width: int) -> tuple[Ints, Ints]:
    """Above the diagonal."""
    rows, columns = np.triu_indices(width, 1)
    return rows, columns


def _unpack(theta: Floats, width: int) -> tuple[Matern52, float, float]:
    bend, variance, noise = np.exp(theta[width : width + 3]).tolist()
    shear = None
    if len(theta) > width + 3:
        shear = np.eye(width)
        shear[_shear_entries(width)] = theta[width + 3 :]
    return Matern52(np.exp(theta[:width]), bend, shear), variance, noise


def misfit(
    theta: Floats, inputs: Floats, readings: Floats, free_mean: bool
) -> tuple[float, Floats, float]:
    """Minus the log marginal likelihood, its gradient, and the best constant mean.

    `theta` holds the logarithms of the length scales, the bend, the variance and the noise's
    variance, and then any shear. The gradient is contracted as it is made: scikit-learn's would
    take n x n numbers for each entry.
    """
    count, width = inputs.shape
    gradient = np.zeros(len(theta))
    if count == 0:
        return 0.0, gradient, 0.0
    kernel, variance, noise = _unpack(theta, width)
    terms = kernel.terms(inputs)
    # In place, since a fresh table costs as much as a pass over it.
    signal = distances(terms, partners(terms))
    decay = np.subtract(math.log(variance), signal)
    np.exp(decay, out=decay)
    steepness = signal + 1
    steepness *= decay
    signal *= signal
    signal *= decay
    signal *= 1 / 3
    signal += steepness
    signal.ravel()[:: count + 1] += noise
    factor, failed = lapack.dpotrf(signal.T, lower=1, overwrite_a=1)
    if failed:
        return 1e12, gradient, 0.0
    volume = np.log(factor.diagonal()).sum()
    whitener = lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]
    precision = np.matmul(whitener.T, whitener, out=decay)
    mean = 0.0
    if free_mean:
        totals = precision.sum(axis=0)
        mean = float(totals @ readings / totals.sum())
        readings = readings - mean
    weights = precision @ readings
    error = weights @ readings

    pairs = blas.dger(-1.0, weights, weights, a=precision.T, overwrite_a=1).T
    gradient[width + 2] = noise * pairs.trace() / 2
    gradient[width + 1] = (count - error) / 2 - gradient[width + 2]
    pairs *= steepness
    z = terms[:, 2:]
    by_input = (pairs @ z - pairs.sum(axis=0)[:, None] * z) / 3
    rates = math.sqrt(5) / kernel.length_scale
    if kernel.shear is not None:
        z[:, 1:] = inputs[:, 1:] * rates[1:]
        gradient[width + 3 :] = (z.T @ by_input)[_shear_entries(width)]
        by_input = by_input @ kernel.shear.T
    gradient[:width] = -(by_input * z).sum(axis=0)
    gradient[width] = by_input[:, 0] @ root(inputs[:, 0]) * kernel.bend * rates[0]
    return float(error / 2 + volume), gradient, mean
