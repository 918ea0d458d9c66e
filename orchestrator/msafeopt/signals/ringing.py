"""How much a response rings: the share of a swing that is left one and two cycles later.

That is the autocorrelation of the response within a band of frequencies, and 1 for an oscillation
that never dies away. Spectra are divided by that of a reference, such as the start's response. So
what the plant or the move always had, be it a mode, a hum or a ripple, does not count as ringing.

Frequencies are in cycles for the whole record.
"""

from functools import lru_cache

import numpy as np

from msafeopt.arrays import Floats

FEWEST_CYCLES = 3.0
"""The centre of the lowest band. A slower swing cannot be told from the move itself."""
BAND_WIDTH = 0.55
"""A band is a bell curve on the logarithm of frequency, with this deviation: about two octaves."""
REFERENCE_BLUR = 0.5
"""The reference's spectrum is smoothed over this share of each frequency, to take its noise out."""
PEDESTAL = 1.0
"""This much of the reference is added to each spectrum, so that chance peaks in noise drown."""
CHANCE = 0.25
"""Over the root of a band's cycles: what noise alone leaves in it. That is taken off."""
_KNOTS = 200
"""The smoothed spectrum is worked out at so many frequencies, and interpolated between them."""
_FLOOR = 1e-10
"""Of the reference's mean power. Under this lie only a simulator's rounding errors."""


def spectra(samples: Floats) -> Floats:
    """From evenly spaced (samples, columns): the power (2, columns, frequencies) of their changes.

    The second leans on the record's end, where the move is over and a slow swing stands alone.
    """
    changes = np.diff(samples, axis=0).T
    late = changes * np.linspace(0, np.sqrt(3), changes.shape[1])
    return np.asarray(np.abs(np.fft.rfft([changes, late], 2 * len(samples))[..., 2:]) ** 2)


def reference_of(powers: Floats) -> Floats:
    """From the `spectra` of one or more responses."""
    power = powers.mean(axis=0)
    floor = _FLOOR * power.mean(axis=-1, keepdims=True) + 1e-300
    cycles = _cycles(power.shape[-1]).astype(float)
    knots = cycles[np.unique(np.geomspace(1, len(cycles), _KNOTS).round().astype(np.intp)) - 1]
    # The lowest are smoothed as if they were twice the lowest band's.
    widths = REFERENCE_BLUR * np.hypot(knots, 2 * FEWEST_CYCLES)
    # The far tails are cut off well under the floor: denormal numbers are very slow.
    weights = np.exp(-np.minimum(((cycles[:, None] - knots) / widths) ** 2 / 2, 100))
    smooth = np.log(power @ (weights / weights.sum(axis=0)) + floor)
    between = np.apply_along_axis(lambda each: np.interp(cycles, knots, each), -1, smooth)
    reference: Floats = np.exp(between)
    reference.flags.writeable = False  # So that the cache takes its digest only once.
    return reference


def decay_ratios(power: Floats, reference: Floats) -> Floats:
    """(columns, bands), from a response's `spectra`."""
    cycles, bands = _cycles(power.shape[-1]), _bands(power.shape[-1])
    relative = np.minimum(power / reference, 1e30) + PEDESTAL
    shares = relative.astype(np.float32)[..., None, :] * bands
    shares /= shares.sum(axis=-1, keepdims=True)
    phases = 2 * np.pi * cycles / (shares @ cycles)[..., None]
    cos, sin = np.cos(phases), np.sin(phases)
    after_one_and_two = (cos, sin), (2 * cos * cos - 1, 2 * sin * cos)
    left = [np.hypot(np.vecdot(shares, x), np.vecdot(shares, y)) for x, y in after_one_and_two]
    return np.asarray(np.mean(left, axis=0).max(axis=0) - CHANCE / band_centres(len(bands)) ** 0.5)


def band_centres(count: int) -> Floats:
    """Half an octave apart."""
    return np.asarray(FEWEST_CYCLES * 2 ** (np.arange(count) / 2))


def band_count(frequencies: int) -> int:
    """The highest band lies a little over half way to the highest frequency."""
    return int(np.ceil(2 * np.log2(max(0.3 * frequencies / FEWEST_CYCLES, 1))))


def _cycles(frequencies: int) -> Floats:
    return np.asarray(np.arange(2, frequencies + 2, dtype=np.float32) / 2)


@lru_cache(maxsize=8)
def _bands(frequencies: int) -> Floats:
    cycles = _cycles(frequencies)
    octaves = np.log(cycles / band_centres(band_count(frequencies))[:, None]) / BAND_WIDTH
    return np.asarray(np.exp(-(octaves**2) / 2) / cycles, dtype=np.float32)
