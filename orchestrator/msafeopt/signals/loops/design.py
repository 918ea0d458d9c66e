"""The multisine that measures a loop: its frequencies, how it shares out its power, its phases."""

import math
from functools import lru_cache

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.study.loops import Loop
from msafeopt_workers.excitation import Multisine, excitation

_TOP = 0.4
"""Of the rate of the samples."""
_WIDEST = 4096
"""Times the lowest frequency. A longer stretch repeats the signal, which keeps its peaks low."""
_LINES_PER_OCTAVE = 8
"""With fewer, a resonance can hide between two."""
_KNEE_OF_A_COMMAND, _KNEE_OF_A_SETPOINT = 1 / 4, 1 / 32
"""Of the rate. Above this the power falls off: sooner in a setpoint, as that may be
differentiated."""
_FOCUSED, _FOCUS_OCTAVES, _ABOVE_FOCUS = 0.6, 1.0, 256
"""The share of the power that goes around a focus, its deviation, and how far the band goes on."""
_FADE = 0.06
"""Of the stretch, at each end."""
_CLIP, _ROUNDS = 1.5, 150


@lru_cache(maxsize=256)
def multisine(
    loop: Loop,
    rate: float,
    stretch: tuple[float, float],
    turn: tuple[int, int],
    focus: float | None,
) -> Multisine:
    """For a loop that is logged at this `rate`, in Hz. Callers must not change what they get.

    `turn` is its place among the loops that share the experiment, and their number. With no `focus`
    each octave gets the same power; with one, most goes near that frequency.
    """
    assert loop.amplitude is not None
    (after, before), (place, count) = stretch, turn
    length = before - after
    knee = max(rate * (_KNEE_OF_A_COMMAND if loop.command else _KNEE_OF_A_SETPOINT), focus or 0)
    top = min(_TOP * rate, _ABOVE_FOCUS * (focus or math.inf))
    lowest = math.ceil(top * length / _WIDEST) / length
    harmonics = _harmonics(max(int(top / lowest), 2 * count), place, count)
    frequencies = lowest * harmonics

    octaves = np.gradient(np.log2(harmonics + 0.5))
    power = _shares(octaves / (1 + (frequencies / knee) ** 2))
    if focus:
        away = np.log2(frequencies / np.clip(focus, frequencies[0], top)) / _FOCUS_OCTAVES
        power = (1 - _FOCUSED) * power + _FOCUSED * _shares(octaves * np.exp(-(away**2) / 2))

    signal: Multisine = {
        "rate": rate,
        "focus": focus,
        "after": after,
        "before": before,
        "fade": _rounded(_FADE * length, 3),
        "frequencies": [_rounded(each, 7) for each in frequencies],
        "phases": _phases(harmonics, power).round(2).tolist(),
        "amplitudes": np.sqrt(2 * power).tolist(),
    }
    size = 0.99 * loop.amplitude / _largest_rms(signal)
    return signal | {"amplitudes": [_rounded(size * each, 3) for each in signal["amplitudes"]]}


def _harmonics(highest: int, place: int, count: int) -> Floats:
    """Evenly spaced by ratio, as far as whole numbers allow. Loops take them in turn."""
    rows = -(-highest // count)
    lines = math.ceil(_LINES_PER_OCTAVE * math.log2(rows)) + 1
    return np.asarray((np.unique(np.geomspace(1, rows, lines).round()) - 1) * count + place + 1)


def _phases(harmonics: Floats, power: Floats) -> Floats:
    """For a low crest factor: from Schroeder's, clip the peaks and keep the phases of the rest."""
    bins, samples = harmonics.astype(np.intp), 2 ** math.ceil(math.log2(4 * harmonics[-1]))
    phases = -2 * np.pi * np.cumsum(np.diff(harmonics, prepend=0) * (np.cumsum(power) - power))
    spectrum, tried = np.zeros(samples // 2 + 1, dtype=complex), []
    for _ in range(_ROUNDS):
        spectrum[bins] = samples * np.sqrt(power / 2) * np.exp(1j * phases)
        signal = np.fft.irfft(spectrum)
        tried.append((peak := np.abs(signal).max(), phases))
        level = max(_CLIP, 0.75 * peak)
        excess = signal - signal.clip(-level, level)
        phases = np.angle(np.fft.rfft(signal - 3 * excess)[bins])
    cosines = min(tried, key=lambda each: each[0])[1]
    return np.asarray((cosines + np.pi / 2) % (2 * np.pi))


def _largest_rms(signal: Multisine) -> float:
    """Of the sines alone, which is 1, and of the signal in any half of its stretch."""
    times = np.linspace(signal["after"], signal["before"], 4 * _WIDEST + 1)
    energy = np.cumsum(excitation({"": signal}, "", times) ** 2)
    half = len(times) // 2
    return math.sqrt(max((energy[half:] - energy[:-half]).max() / half, 1.0))


def _shares(weights: Floats) -> Floats:
    return np.asarray(weights / weights.sum())


def _rounded(number: float, digits: int) -> float:
    return float(f"{number:.{digits}g}")
