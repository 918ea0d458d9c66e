"""Whether results depend on one parameter, when all the parameters were moved together.

Each column y of results is a Gaussian process over the *other* parameters, plus a straight line in
this one, plus noise. With W that process's whitener and h the parameter's values, less what the
others explain of them, generalised least squares gives the slope (Wh . Wy) / |Wh|^2.

A parameter whose effect is a hill has no slope. It shows in that the results are more probable
under a process over all the parameters.
"""

from typing import NamedTuple

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.model.kernel import Matern52

_LENGTHS = (0.15, 0.6)
"""In the metric. Each column takes the length scale, and the noise, that suit it best."""
_NOISES = 10.0 ** np.arange(-9, 2)
"""Variances, as shares of the process's."""


class Slopes(NamedTuple):
    """Each is (columns,)."""

    slope: Floats
    """For a length of 1 in the metric."""
    sd: Floats
    cost: Floats
    """The negative logarithm of the column's probability, but for a constant."""


def along(axis: int, places: Floats, results: Floats) -> Slopes:
    """`places` is (count, axes), with `count` over `axes + 1`. `results` is (count, columns)."""
    others = np.delete(places, axis, axis=1)
    return _best_fit(others, np.column_stack([others, places[:, axis]]), results)


def cost_with_all(places: Floats, results: Floats) -> Floats:
    """To hold against the `cost` of `along`."""
    return _best_fit(places, places, results).cost


def _best_fit(curved: Floats, straight: Floats, results: Floats) -> Slopes:
    """A process over `curved`, plus a plane over `straight`. The slope is that of its last axis."""
    count = len(results)
    curved = np.column_stack([curved, np.zeros(count)])  # There may be no other parameter.
    plane = np.column_stack([np.ones(count), straight - straight.mean(axis=0)])
    freedom, fits = count - plane.shape[1], []
    for length in _LENGTHS:
        correlations = Matern52(np.full(curved.shape[1], length)).between(curved, curved)
        variances, directions = np.linalg.eigh(correlations)
        turned_plane, turned_results = directions.T @ plane, directions.T @ results
        for noise in _NOISES:
            sds = np.sqrt(np.abs(variances) + noise)[:, None]
            basis, triangle = np.linalg.qr(turned_plane / sds)
            whitened = turned_results / sds
            along_basis, norms = basis.T @ whitened, np.abs(np.diag(triangle)) + 1e-300
            scatter = np.linalg.norm(whitened - basis @ along_basis, axis=0) + 1e-12
            cost = freedom * np.log(scatter) + np.log(sds).sum() + np.log(norms).sum()
            slope = along_basis[-1] * np.sign(triangle[-1, -1]) / norms[-1]
            fits.append([slope, scatter / np.sqrt(freedom) / norms[-1], cost])
    table = np.array(fits)
    return Slopes(*table[table[:, 2].argmin(axis=0), :, np.arange(results.shape[1])].T)
