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


def noise_of(response: Response) -> Floats:
    """The deviation of each column's white noise: (columns,).

    It is read from fourth divided differences, which are 0 for any cubic on any clock.
    """
    if len(response.clock) < FEWEST:
        return np.zeros(response.values.shape[1])
    windows, weights = _differences(np.asarray(response.clock, dtype=float).tobytes())
    values = sliding_window_view(response.values, 5, axis=0)[windows]
    residuals = np.einsum("kw,wck->wc", weights, values)
    return np.asarray(np.median(np.abs(residuals), axis=0) / _MEDIAN_OF_A_NORMAL)


@lru_cache(maxsize=2)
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


def denoised(response: Response) -> Response:
    """The same response, if it has no noise."""
    if not np.isfinite(response.values).all():
        return response
    columns = [
        _smoothed(column, noise) if noise > _NEGLIGIBLE * np.ptp(column) > 0 else column
        for column, noise in zip(response.values.T, noise_of(response), strict=True)
    ]
    return Response(response.clock, np.stack(columns, axis=1))


def _smoothed(samples: Floats, noise: float) -> Floats:
    best, agreed = samples, np.ones(len(samples), dtype=bool)
    narrow, narrow_variance = samples, np.ones(len(samples))
    significant = np.sqrt(2 * np.log(len(samples))) + BEYOND_CHANCE
    reach = 2
    while 2 * reach < len(samples) and agreed.any():
        wide, wide_variance = _parabolas(samples, reach)
        # Of two nested least-squares fits, the difference has the difference of their variances.
        deviation = noise * np.sqrt(np.maximum(narrow_variance - wide_variance, 1e-12))
        agreed &= ~_near(np.abs(wide - narrow) > significant * deviation, reach // 2)
        # The wider fit only vouches for the narrower, whose bias is a sixteenth of its own.
        best = np.where(agreed, narrow, best)
        narrow, narrow_variance = wide, wide_variance
        reach *= 2
    return best


def _parabolas(samples: Floats, reach: int) -> tuple[Floats, Floats]:
    """Each sample's fit to `reach` neighbours on each side, and its variance under unit noise.

    Samples near an end share the fit to the first or last window.
    """
    width, count = 2 * reach + 1, len(samples)
    size = 1 << count.bit_length()
    basis, response = _filter(reach, size)
    middle = np.fft.irfft(np.fft.rfft(samples, size) * response, size)[width - 1 : count]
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
    counts = np.cumsum(np.pad(marked, (reach + 1, reach)))
    return np.asarray(counts[2 * reach + 1 :] > counts[: len(marked)])
