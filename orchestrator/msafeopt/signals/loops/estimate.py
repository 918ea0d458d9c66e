"""From a loop's samples to its sensitivity, or to why they do not show it."""

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.signals.flaws import Flaw
from msafeopt.signals.loops.predictor import Predictor, fitted
from msafeopt.signals.loops.response import FrequencyResponse
from msafeopt.signals.loops.samples import Samples
from msafeopt.study.loops import Loop

SDS = 1.5
"""The margins that are reported are the worst within so many `sd`."""
_POINTS_PER_OCTAVE = 16
_TAIL = 0.002
"""The band leaves out this share of the excitation's power, at each end."""
_LEAST_SD, _MOST_SD = 0.001, 0.45
"""The second is a share of |S| where that is over 1."""
_NEGLIGIBLE = 0.1


class Poor(Flaw):
    """The measurement certifies nothing. More power near `focus`, in Hz, might mend that."""

    def __init__(self, message: str, focus: float | None = None) -> None:
        super().__init__(message)
        self.focus = focus


def estimate(loop: Loop, samples: Samples) -> FrequencyResponse:
    """Raises Poor."""
    signals = np.array([samples.output, samples.input, *samples.others])
    signals -= signals[:, :1]
    if loop.command:
        signals[0] -= signals[1]
    sizes = signals.std(axis=1).clip(min=1e-300)
    fit = fitted(signals / sizes[:, None])
    response = _response(loop, fit, _band(samples), samples.rate, sizes[0] / sizes[1])
    response = _without_drift(response)
    _check(loop, response)
    return response


def _band(samples: Samples) -> Floats:
    """The frequencies at which something was added. All bands take theirs from one scale."""
    count = len(samples.added)
    power = np.cumsum(np.abs(np.fft.rfft(samples.added - samples.added.mean(), 2 * count)) ** 2)
    ends = np.searchsorted(power, np.array([_TAIL, 1 - _TAIL]) * power[-1]).clip(1, 0.9 * count)
    low, high = np.log2(ends * samples.rate / (2 * count)) * _POINTS_PER_OCTAVE
    return np.asarray(2 ** (np.arange(np.floor(low), np.floor(high) + 2) / _POINTS_PER_OCTAVE))


def _response(
    loop: Loop, fit: Predictor, frequencies: Floats, rate: float, scale: float
) -> FrequencyResponse:
    gain, sd = fit.response(2 * np.pi * frequencies / rate)
    sensitivity = 1 + scale * gain if loop.command else 1 - scale * gain
    return FrequencyResponse(frequencies, sensitivity, np.hypot(scale * sd, _LEAST_SD))


def _without_drift(response: FrequencyResponse) -> FrequencyResponse:
    """Less the lowest frequencies, as far as they show only that S may well be 0."""
    size, sd = np.abs(response.sensitivity), response.sd
    shown = int((size - 2 * sd > _NEGLIGIBLE).argmax())
    first = int((size + 2 * sd)[: shown + 1].argmin())
    first = (
        min(first, int((sd <= 10 * _LEAST_SD).argmax())) if sd.min() <= 10 * _LEAST_SD else first
    )
    return FrequencyResponse(response.frequencies[first:], response.sensitivity[first:], sd[first:])


def _check(loop: Loop, response: FrequencyResponse) -> None:
    frequencies, s, sd = response.frequencies, response.sensitivity, response.sd
    doubt = sd / np.maximum(np.abs(s), 1)
    if doubt.max() > _MOST_SD:
        worst = float(frequencies[doubt.argmax()])
        raise Poor(
            f"near {worst:.3g} Hz its answer to the excitation is lost in noise or friction. Raise"
            " its `amplitude`, or make the experiment longer",
            worst,
        )
    if abs(1 - s[-1]) + sd[-1] > 0.5:
        raise Poor(f"its gain is still high at {frequencies[-1]:.3g} Hz", float(frequencies[-1]))
    if not s[0].real + sd[0] < 0.5:
        raise Poor(f"its gain is already under 1 at {frequencies[0]:.3g} Hz", float(frequencies[0]))
