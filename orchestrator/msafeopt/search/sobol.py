"""Scrambled Sobol points. They are those of `scipy.stats.qmc.Sobol`, whose import alone would add
half to the time of every `ask`, `tell` and `status`."""

from pathlib import Path

import numpy as np

from msafeopt.arrays import Floats

_DIRECTIONS = Path(__file__).with_name("sobol.csv")
_DIGITS = 30
"""Binary ones, in each coordinate."""


def sobol(dimensions: int, seed: int) -> Floats:
    """The first 1,024 points, (points, dimensions), under a linear scramble and a digital shift."""
    numbers = np.loadtxt(_DIRECTIONS, dtype=int, delimiter=",")[:dimensions]
    places = np.arange(numbers.shape[1])
    # Direction k is its number over 2^(k+1). These are its digits: (dimensions, digits, directions)
    directions = (numbers << places[::-1])[:, None, :] >> places[::-1, None] & 1

    (rng,) = np.random.default_rng(seed).spawn(1)
    shift = rng.integers(2, size=(dimensions, _DIGITS, 1), dtype=np.uint32)[:, ::-1]
    coins = rng.integers(2, size=(dimensions, _DIGITS, _DIGITS), dtype=np.uint32)
    scramble = np.tril(coins, -1) + np.eye(_DIGITS)

    # A point is the sum, digit by digit and modulo 2, of the directions that its Gray code picks.
    index = np.arange(2 ** len(places))
    picked = (index ^ index >> 1) >> places[:, None] & 1
    digits = (scramble[..., places] @ directions @ picked + shift) % 2
    return np.asarray(0.5 ** np.arange(1, _DIGITS + 1) @ digits).T
