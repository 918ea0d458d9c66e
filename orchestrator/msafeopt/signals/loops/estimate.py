"""From a loop's samples to its sensitivity, and what they show beside that."""

from dataclasses import dataclass

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.signals.loops.predictor import Predictor, fitted
from msafeopt.signals.loops.response import FrequencyResponse
from msafeopt.signals.loops.samples import LoopSamples

SDS = 1.1
"""The margins that are reported are the worst within so many `sd`: 1.6 deviations in any one
direction."""
MOST_DOUBT = 0.5
"""Under this the bounds allow for the noise. Over it, S is not known."""
_POINTS_PER_OCTAVE = 16
_TAIL = 0.001
"""The band leaves out this share of the excitation's power, at each end."""
_LEAST_SD = 0.001
_NEGLIGIBLE = 0.1
"""Of |S|."""
_SHARP, _AROUND_A_POLE = 0.2, np.tan(np.linspace(-1.3, 1.3, 17))
"""Under this damping a pole gets frequencies of its own, spread over its circle."""
_TONE, _BESIDE_A_TONE = 0.005, 0.03
"""The most damping that a steady tone seems to have, and how far it blinds the fit."""
_SURELY = 4
"""Deviations."""
_FASTEST_GROWTH = 50
"""A root of the fit that would grow by more is not in the data. It stands in for a delay."""


@dataclass(frozen=True, eq=False)
class LoopEstimate:
    response: FrequencyResponse
    growth: float
    """Of the fit's fastest growing mode, over the record: the natural logarithm of the factor."""
    lost_gain: float
    """The share of its gain that the loop surely lacks at large commands. Friction makes it less
    than 0."""


def estimate(samples: LoopSamples) -> LoopEstimate:
    band, count = _band(samples), len(samples.added)
    baseline = _best_baseline(samples, band)
    signals, sizes = _signals(samples, baseline)
    fit, scale = fitted(signals), sizes[0] / sizes[1]
    angles = _around_poles(fit, band, scale, count)
    response = FrequencyResponse(
        angles * samples.rate / (2 * np.pi),
        1 - scale * fit.gain(angles),
        np.hypot(scale * fit.sd(angles), _LEAST_SD),
    )
    growths = count * fit.poles.real
    share, sd = 0.0, 0.0
    if samples.at_the_command:
        share, sd = fit.share_of(_beyond(samples.logged[0], baseline[0]) / sizes[1])
    return LoopEstimate(
        _without_drift(response, 2 * samples.rate / count),
        float(growths[growths < _FASTEST_GROWTH].max(initial=0)),
        float(np.clip(0, -share - _SURELY * sd, -share + _SURELY * sd)),
    )


def _signals(samples: LoopSamples, baseline: Floats) -> tuple[Floats, Floats]:
    """An output that is T = 1 - S times the first of the inputs after it; and their sizes."""
    logged, added = samples.logged - baseline, samples.added
    pair = (added - logged[0], added) if samples.at_the_command else logged[::-1]
    signals = np.array([*pair, *samples.others])
    signals -= signals[:, :1]
    sizes = signals.std(axis=1).clip(min=1e-9 * added.std())
    return signals / sizes[:, None], sizes


def _best_baseline(samples: LoopSamples, band: Floats) -> Floats:
    """The plain trial takes the move out, and brings its own noise in, so zeros may be better.

    But the move of a setpoint must go, since it may have been fed forward.
    """

    def doubt(baseline: Floats) -> float:
        signals, sizes = _signals(samples, baseline)
        return float(np.linalg.norm(fitted(signals, rounds=0).sd(band[::8])) * sizes[0] / sizes[1])

    choices = list(samples.baselines)
    if not choices or samples.at_the_command or not np.ptp(choices[0][0]):
        choices.append(np.zeros_like(samples.logged))
    return min(choices, key=doubt) if len(choices) > 1 else choices[0]


def _band(samples: LoopSamples) -> Floats:
    """Where something was added, in radians a sample. In Hz, all bands lie on one scale."""
    count = len(samples.added)
    padded = 2 ** int(np.log2(4 * count))
    power = np.cumsum(np.abs(np.fft.rfft(samples.added - samples.added.mean(), padded)) ** 2)
    ends = np.searchsorted(power, np.array([_TAIL, 1 - _TAIL]) * power[-1]) / padded
    low, high = np.log2(ends.clip(0.5 / count, 0.45) * samples.rate) * _POINTS_PER_OCTAVE // 1
    frequencies = 2 ** (np.arange(low, high + 2) / _POINTS_PER_OCTAVE)
    return np.asarray(2 * np.pi * frequencies / samples.rate)


def _around_poles(fit: Predictor, band: Floats, scale: float, count: int) -> Floats:
    """With more angles on each resonance, and none on a steady tone that is no mode of the loop,
    such as a motor's hum."""
    angles, tones = band, []
    for pole in fit.poles[np.abs(fit.poles.real) < _SHARP * fit.poles.imag]:
        width, middle = abs(pole.real), pole.imag
        near = middle * (1 + _BESIDE_A_TONE * np.array([0, -1, 1]))
        (on, below, above), sd = fit.gain(near), fit.sd(near)
        level = abs(on - below) < 3 * sd[0] and scale * abs(above - below) < 3 * _NEGLIGIBLE
        if level and width < max(_TONE * middle, 2 / count):
            tones.append(middle)
        else:
            angles = np.union1d(angles, middle + width * _AROUND_A_POLE)
    clear = (np.abs(angles[:, None] / tones - 1) > _BESIDE_A_TONE).all(axis=1)
    return np.union1d(angles[clear & (angles > band[0]) & (angles < band[-1])], band[[0, -1]])


def _without_drift(response: FrequencyResponse, slow: float) -> FrequencyResponse:
    """From where |S| is surely least, below the first frequency at which it is clearly not 0.

    At those which are `slow` for so short a record, that takes more to show.
    """
    frequencies, size, sd = response.frequencies, np.abs(response.sensitivity), response.sd
    blind = (frequencies < slow) & (response.doubt > MOST_DOUBT)
    begin = int(np.flatnonzero(blind[:-2]).max(initial=-1)) + 1
    shown = size - np.where(frequencies < slow, 4, 2) * sd > _NEGLIGIBLE
    shown &= response.high_gain | (frequencies >= slow)
    last = begin + shown[begin:-1].argmax()
    most = np.where(response.high_gain, np.maximum(size + 2 * sd, _NEGLIGIBLE / 10), np.inf)
    first = begin + most[begin : last + 1].argmin()
    return FrequencyResponse(frequencies[first:], response.sensitivity[first:], sd[first:])


def _beyond(command: Floats, plain: Floats) -> Floats:
    """What an actuator would lose if it saturated at the command's usual swing."""
    low, high = np.quantile(command, [0.16, 0.84])
    return np.asarray(command - command.clip(low, high) - (plain - plain.clip(low, high)))
