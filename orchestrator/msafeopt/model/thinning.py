"""A long study: which results the models keep, and how the others still count.

Keeping no more than so many bounds a step's time however long the study is.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.model.gp import GaussianProcess

_KEPT, _FITTED = 28, 20
"""For each feature: the results in the posterior, and those that hyperparameters are fitted to."""
_FEWEST, _MOST = 160, 400
"""Results in all, whatever the features. The most bounds a step's time."""
_LATEST = 16
"""So many of the latest are always fitted to, since the search goes on from there."""


class Pooled(NamedTuple):
    """By kept result: what those that were left out beside it add to it."""

    shifts: Floats
    counts: Floats


def keep(features: Floats, objective: Floats, violated: Mask) -> Ints:
    """Violations, the best and the latest results; then whichever lie farthest from those."""
    count, most = len(features), _most(_KEPT, features)
    quarter = most // 4
    if count <= most:
        return np.arange(count)
    kept = np.zeros(count, dtype=bool)
    kept[np.flatnonzero(violated)[-quarter:]] = True
    kept[np.argsort(-objective, kind="stable")[:quarter]] = True
    kept[-quarter:] = True
    norms = np.einsum("ij,ij->i", features, features)
    gaps = cdist(features, features[kept], "sqeuclidean").min(axis=1)
    gaps[kept] = -1
    for _ in range(most - int(kept.sum())):
        row = int(gaps.argmax())
        kept[row], gaps[row] = True, -1
        np.minimum(gaps, norms + norms[row] - 2 * (features @ features[row]), out=gaps)
    return np.flatnonzero(kept)


def to_fit(features: Floats) -> Ints:
    """The latest results, which may be what called for the fit, and an even share of the rest."""
    count, most = len(features), _most(_FITTED, features)
    if count <= most:
        return np.arange(count)
    earlier = np.linspace(0, count - _LATEST - 1, most - _LATEST).round().astype(np.intp)
    return np.append(earlier, np.arange(count - _LATEST, count))


def pool(prior: GaussianProcess, features: Floats, values: Floats, kept: Ints) -> Pooled:
    """Average each result that is left out into the nearest that is kept.

    It is moved there along the model's mean, and only where the model knows the change on the way
    better than the noise. Without this, the mean of 600 noisy results is four times as far off.
    """
    if len(kept) == len(values):
        return Pooled(np.zeros(len(kept)), np.ones(len(kept)))
    read = ~np.isnan(values)
    own, others = kept[read[kept]], np.setdiff1d(np.flatnonzero(read), kept)
    shifts, counts = np.zeros(len(values)), np.ones(len(values))
    if len(own) and len(others):
        tasks, places = np.zeros(len(own), dtype=np.intp), prior.kernel.terms(features)[:, 2:]
        nearest = own[cdist(places[others], places[own], "sqeuclidean").argmin(axis=1)]
        process = prior.given(features[own], tasks, values[own])
        _, rises, sds = process.change(features[others], features[nearest])
        close = sds**2 < prior.noise[0]
        others, nearest, rises = others[close], nearest[close], rises[close]
        counts += np.bincount(nearest, minlength=len(values))
        gaps = values[others] + rises - values[nearest]
        shifts = np.bincount(nearest, gaps, len(values)) / counts
    return Pooled(shifts[kept], counts[kept])


def _most(each: int, features: Floats) -> int:
    return min(max(each * int(features.shape[1]), _FEWEST), _MOST)
