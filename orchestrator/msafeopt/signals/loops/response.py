"""A loop's frequency response, and how well it is known."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from msafeopt.arrays import Floats, Mask

Complex = NDArray[np.complex128]


@dataclass(frozen=True, eq=False)
class FrequencyResponse:
    """The sensitivity S = 1 / (1 + L). It may hold many responses: (..., frequencies)."""

    frequencies: Floats
    """In Hz, rising."""
    sensitivity: Complex
    sd: Floats
    """The root mean square of the error in S, which may have any direction."""

    @classmethod
    def of(cls, stored: Mapping[str, list[float]]) -> "FrequencyResponse":
        """From what `Trial.loops` holds for one loop."""
        frequencies, real, imaginary, sd = (
            np.array(stored[key]) for key in ("frequencies", "real", "imaginary", "sd")
        )
        return cls(frequencies, real + 1j * imaginary, sd)

    def stored(self) -> dict[str, list[float]]:
        parts = {
            "frequencies": self.frequencies,
            "real": self.sensitivity.real,
            "imaginary": self.sensitivity.imag,
            "sd": self.sd,
        }
        digits = {"frequencies": 6, "real": 4, "imaginary": 4, "sd": 2}
        return {key: [float(f"{n:.{digits[key]}g}") for n in part] for key, part in parts.items()}

    @property
    def loop_gain(self) -> Complex:
        """L."""
        return np.asarray(1 / self.sensitivity - 1)

    @property
    def doubt(self) -> Floats:
        """The `sd`, as a share of |S| where that is over 1."""
        return np.asarray(self.sd / np.maximum(np.abs(self.sensitivity), 1))

    @property
    def high_gain(self) -> Mask:
        """Where |L| is over 1, by a deviation or more."""
        return np.asarray(self.sensitivity.real + self.sd / 2**0.5 < 0.5)
