"""A loop's margins, read off the curve that S = 1 / (1 + L) draws in the complex plane.

There |L| = 1 is the line Re S = 1/2. And a real S at a distance d outside 0 to 1 is where the loop
turns unstable if its gain changes by the factor 1 + 1 / d: upwards past 1, and downwards below 0.
"""

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.signals.loops.response import FrequencyResponse

MOST_GAIN_MARGIN = 100.0
_HALF_POWER = 0.5**0.5
_ROUNDING = 1e-9


def margins(response: FrequencyResponse, sds: float) -> dict[str, Floats]:
    """By name in `MARGINS`: the worst value for any S within so many `sd`, for each response.

    Where |L| is under 1 at the lowest frequency, an integrator may still take it through 1 below
    that. The phase margin is then at most 90 degrees, and the delay margin a quarter period there.
    """
    frequencies, s = response.frequencies, response.sensitivity
    radius = np.broadcast_to(sds * response.sd, s.shape)

    # S is real at 0 Hz. And above the highest frequency, L may turn to -180 degrees as it is.
    ends = [0, *range(len(frequencies)), -1]
    height, real, wide = s.imag[..., ends], s.real[..., ends], radius[..., ends]
    height[..., [0, -1]] = 0
    size = np.abs(s[..., -1])
    real[..., -1] = size / np.maximum(size - np.abs(1 - s[..., -1]), _ROUNDING)
    past_one = _furthest(height, real, wide)[0].max(axis=-1) - 1
    below_zero = _furthest(height, -real, wide)[0].max(axis=-1)
    outside = np.maximum(past_one, below_zero).clip(min=1 / (MOST_GAIN_MARGIN - 1))

    above, share = _furthest(s.real - 0.5, s.imag, radius)
    below, _ = _furthest(s.real - 0.5, -s.imag, radius)
    tallest = np.maximum(above, below).max(axis=-1).clip(min=0)
    lag = 2 * np.arctan2(0.5, above)
    crossover = frequencies[:-1] + share * np.diff(frequencies)
    delays = np.where(above > -np.inf, lag / (2 * np.pi * crossover), 1 / frequencies[0])
    unseen = s.real[..., 0] > 0.5
    tallest = np.maximum(tallest, 0.5 * unseen)
    delays = np.minimum(delays, np.where(unseen, 0.25, 1)[..., None] / frequencies[0])
    return {
        "sensitivity": (np.abs(s) + radius).max(axis=-1),
        "gain_margin": 1 + 1 / outside,
        "phase_margin": np.degrees(2 * np.arctan2(0.5, tallest)),
        "delay_margin": delays.min(axis=-1),
        "bandwidth": _first_fall(frequencies, np.abs(1 - s) - radius - _HALF_POWER),
    }


def _furthest(across: Floats, along: Floats, radius: Floats) -> tuple[Floats, Floats]:
    """How far along the line `across` = 0 a thick curve reaches, between each two of its points.

    That is -inf where it does not touch the line. Also gives where, as a share of that piece.
    """
    sideways, forwards, wider = np.diff(across), np.diff(along), np.diff(radius)
    across, along, radius = across[..., :-1], along[..., :-1], radius[..., :-1]
    sideways = np.copysign(np.abs(sideways) + _ROUNDING**2, sideways)
    # The edge of a slanting band meets the line where its middle is this far to the side.
    offset = (radius + wider / 2) * forwards * np.sign(sideways) / np.hypot(sideways, forwards)
    share = ((offset - across) / sideways).clip(0, 1)
    chord = (radius + share * wider + _ROUNDING) ** 2 - (across + share * sideways) ** 2
    reach = along + share * forwards + np.sqrt(np.abs(chord))
    return np.where(chord >= 0, reach, -np.inf), share


def _first_fall(frequencies: Floats, level: Floats) -> Floats:
    """Where it first falls through 0. The highest frequency if it ends above, and 0 if never so."""
    falls = (level[..., :-1] > 0) & (level[..., 1:] <= 0)
    at = falls.argmax(axis=-1)
    high, low = (np.take_along_axis(level, at[..., None] + i, axis=-1)[..., 0] for i in (0, 1))
    share = high / np.maximum(high - low, _ROUNDING)
    otherwise = np.where(level[..., -1] > 0, frequencies[-1], 0.0)
    return np.where(
        falls.any(axis=-1), frequencies[at] + share * np.diff(frequencies)[at], otherwise
    )
