"""A loop's frequency response, and how well it is known."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from msafeopt.arrays import Floats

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
        return {key: [float(f"{each:.4g}") for each in part] for key, part in parts.items()}

    @property
    def loop_gain(self) -> Complex:
        """L."""
        return np.asarray(1 / self.sensitivity - 1)
