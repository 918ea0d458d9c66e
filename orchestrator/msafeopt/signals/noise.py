"""Taking sensor noise out of a step response, and leaving its shape.

The largest of a thousand noisy samples is three deviations too high, and the last to leave a narrow
band comes at the very end. So each sample is replaced by a parabola fitted to its neighbours: as
many of them as agree with the fits to fewer (Lepski's method). A flat stretch is then averaged
widely, while a corner, a ripple or a spike that stands out from the noise stays as it was.
"""

from functools import lru_cache
from itertools import permutations
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.signals.response import Response

FEWEST = 32
"""With fewer samples, noise cannot be told from shape."""
BEYOND_CHANCE = 1.3
"""Deviations past sqrt(2 ln n), about the largest of n. Fits that differ by more show a shape."""
_NEGLIGIBLE = 1e-5
"""Of a curve's range."""
_MEDIAN_OF_A_NORMAL = 0.6745
_ENOUGH_WINDOWS = 5_000
_WIDEST, _AGREEMENT, _CLEARLY = 64, 2.0, 1.4
"""Means of up to so many samples agree on the noise within a factor, and it is clearly more."""
_CORRELATED = 0.3
_OFTEN = 0.1
"""The share of samples that may equal the one before without hiding the noise."""
_FINE = 4
"""A sensor is fine if it usually changes by so many of its counts."""
_FLICKER, _FEWEST_LEVELS = 0.4, 8
"""In counts: a deviation at which one count is no spike. Fewer levels are those of a switch."""


def noise_of(response: Response) -> Floats:
    """The deviation of each column's white noise: (columns,).

    A reading that is logged several times counts once, and a coarse sensor's flicker is noise.
    """
    repeats = _often_repeats(response.values)
    noises = np.zeros(len(repeats))
    if not repeats.all():
        noises = _white_noise(response.clock, response.values)
    for at in np.flatnonzero(repeats):
        rows, column = readings_in(response.values[:, at]), response.values[:, at]
        noises[at] = max(
            _white_noise(response.clock[rows], column[rows, None])[0], _flicker(column)
        )
    return noises


def _white_noise(clock: Floats, values: Floats) -> Floats:
    """From fourth divided differences, which are 0 for any cubic on any clock."""
    if len(clock) < FEWEST:
        return np.zeros(values.shape[1])
    windows, weights = _differences(np.asarray(clock, dtype=float).tobytes())
    residuals = np.einsum("kw,kwc->wc", weights, values.take(windows + np.arange(5)[:, None], 0))
    return np.asarray(np.median(np.abs(residuals), axis=0) / _MEDIAN_OF_A_NORMAL)


def _often_repeats(values: Floats) -> Mask:
    return np.asarray((values[1:] == values[:-1]).sum(axis=0) > _OFTEN * len(values))


def readings_in(column: Floats) -> Ints:
    """The rows in which the sensor was read anew, where the log is quicker than the sensor."""
    firsts = np.flatnonzero(np.append(True, column[1:] != column[:-1]))
    if len(firsts) < FEWEST:
        return np.arange(len(column))
    lengths, changes = np.diff(firsts, append=len(column)), np.abs(np.diff(column[firsts]))
    # A coarse sensor often reads the same again by chance, and a fine one only at an end stop.
    coarse = np.median(changes) < _FINE * changes.min()
    period = np.quantile(lengths, 0.25 if coarse else 0.9, method="lower")
    counts = np.maximum(lengths / period + 0.25, 1).astype(np.intp)
    within = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    return np.asarray(np.repeat(firsts, counts) + within * np.repeat(lengths // counts, counts))


def _flicker(column: Floats) -> float:
    """Noise that is under one count shows only as a count up and down, now and then."""
    changes = np.diff(column)
    changes = changes[changes != 0]
    if len(column) < FEWEST or len(np.unique(column)) < _FEWEST_LEVELS:
        return 0.0
    counts = changes / (count := np.abs(changes).min())
    whole = np.abs(counts - counts.round()).mean() < 0.05
    return float(_FLICKER * count) if whole and (counts[1:] * counts[:-1] < 0).sum() > 1 else 0.0


@lru_cache(maxsize=4)
def _differences(clock: bytes) -> tuple[Ints, Floats]:
    """Where windows of five samples begin, and their weights (5, windows). Series share clocks."""
    times = sliding_window_view(np.frombuffer(clock), 5)
    windows = np.arange(0, len(times), (len(times) + 4) // _ENOUGH_WINDOWS + 1)
    times = times[windows]
    distinct = (np.diff(times) > 0).all(axis=1)
    if distinct.mean() < 0.5:  # Samples that were stamped in bursts were still taken evenly.
        times = np.broadcast_to(np.arange(5.0), times.shape)
    else:
        times, windows = times[distinct], windows[distinct]
    shares = (times - times[:, :1]).T / (times[:, -1] - times[:, 0])
    weights = np.ones(shares.shape)
    for one, other in permutations(range(5), 2):
        weights[one] /= shares[one] - shares[other]
    return windows, weights / np.linalg.norm(weights, axis=0)


def denoised(response: Response, noises: Floats) -> Response:
    """`noises` are from `noise_of`. A column that has none stays as it is."""
    if not np.isfinite(response.values).all():
        return response
    values = response.values.copy()
    for column, noise, repeats in zip(values.T, noises, _often_repeats(values), strict=True):
        rows = readings_in(column) if repeats else np.arange(len(column))
        if noise > _NEGLIGIBLE * np.ptp(column) > 0:
            smooth = _smoothed(column[rows], _in_the_long_run(column[rows], noise))
            column[:] = np.interp(np.arange(len(column)), rows, smooth)
    return Response(response.clock, values, response.delay)


def _in_the_long_run(samples: Floats, noise: float) -> float:
    """The white noise that averages out as slowly as this does. It is more than the samples show
    if they were filtered or interpolated.

    Means of 2, 4, 8... samples then agree on it. So may those of a ringing, but that repeats.
    """
    levels, signs, means, width = [], [], samples, 1
    while width < min(len(samples) / FEWEST, _WIDEST):
        means, width = (means[:-width] + means[width:]) / 2, 2 * width
        differences = means
        for _ in range(4):
            differences = differences[width:] - differences[:-width]
        middle = np.median(np.abs(differences[:: len(samples) // _ENOUGH_WINDOWS + 1]))
        levels.append(middle / _MEDIAN_OF_A_NORMAL * np.sqrt(width / 70))
        signs.append(np.sign(differences))
        if len(levels) >= 3 and max(levels[-3:]) < _AGREEMENT * min(levels[-3:]):
            level = float(np.median(levels[-3:]))
            more = level > _CLEARLY * noise and not _repeats(signs[-2], width // 2)
            return level if more else noise
    return noise


def _repeats(signs: Floats, width: int) -> bool:
    """Whether the signs of differences over this width are correlated with far earlier ones."""
    lags = range(4 * width, 8 * width)
    return any(abs(signs[lag:] @ signs[:-lag]) > _CORRELATED * len(signs) for lag in lags)


def _smoothed(samples: Floats, noise: float) -> Floats:
    best, agreed = samples, np.ones(len(samples), dtype=bool)
    narrow, narrow_variance = samples, np.ones(len(samples))
    significant = np.sqrt(2 * np.log(len(samples))) + BEYOND_CHANCE
    size, reach = 1 << len(samples).bit_length(), 2
    spectrum = np.fft.rfft(samples, size)
    while 2 * reach < len(samples) and agreed.any():
        wide, wide_variance = _parabolas(samples, spectrum, reach)
        # Of two nested least-squares fits, the difference has the difference of their variances.
        deviation = noise * np.sqrt(np.maximum(narrow_variance - wide_variance, 1e-12))
        agreed &= ~_near(np.abs(wide - narrow) > significant * deviation, reach // 2)
        # The wider fit only vouches for the narrower, whose bias is a sixteenth of its own.
        best = np.where(agreed, narrow, best)
        narrow, narrow_variance = wide, wide_variance
        reach *= 2
    return best


def _parabolas(samples: Floats, spectrum: Any, reach: int) -> tuple[Floats, Floats]:
    """Each sample's fit to `reach` neighbours on each side, and its variance under unit noise.

    Samples near an end share the fit to the first or last window.
    """
    width, size = 2 * reach + 1, 2 * (len(spectrum) - 1)
    basis, response = _filter(reach, size)
    middle = np.fft.irfft(spectrum * response, size)[width - 1 : len(samples)]
    first = basis[:reach] @ (basis.T @ samples[:width])
    last = basis[-reach:] @ (basis.T @ samples[-width:])
    leverage = np.square(basis).sum(axis=1)
    variances = [leverage[:reach], np.full(len(middle), leverage[reach]), leverage[-reach:]]
    return np.concatenate([first, middle, last]), np.concatenate(variances)


@lru_cache(maxsize=24)
def _filter(reach: int, size: int) -> tuple[Floats, Any]:
    """Orthonormal parabolas over a window, and the spectrum of the fit at its middle."""
    basis = np.linalg.qr(np.vander(np.linspace(-1, 1, 2 * reach + 1), 3))[0]
    return basis, np.fft.rfft(basis @ basis[reach], size)


def _near(marked: Mask, reach: int) -> Mask:
    """Which samples are within `reach` of a marked one."""
    margin = np.zeros(reach + 1, dtype=bool)
    counts = np.concatenate([margin, marked, margin[1:]]).cumsum()
    return np.asarray(counts[2 * reach + 1 :] > counts[: len(marked)])
