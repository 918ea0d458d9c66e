"""Decay ratios, against second-order systems whose own are known."""

import numpy as np
import pytest
from scipy import signal

from msafeopt.safety.known import RINGING
from msafeopt.signals.ringing import decay_ratios, reference_of, spectra

TIME = np.arange(1000)


def driven(damping, cycles, rng):
    """A mode that noise excites, as a sensor's does in a loop."""
    pole = np.exp(2 * np.pi * cycles / len(TIME) * (-damping + 1j * np.sqrt(1 - damping**2)))
    poles = np.poly([pole, pole.conjugate()]).real
    return signal.lfilter([poles.sum()], poles, rng.normal(size=len(TIME)))


def ringing(samples, references):
    reference = reference_of(np.array([spectra(each[:, None]) for each in references]))
    return decay_ratios(spectra(samples[:, None]), reference).max()


@pytest.mark.parametrize("cycles", [20, 60, 150])
def test_a_mode_rings_more_the_less_it_is_damped_and_a_damped_one_is_calm(cycles):
    readings = []
    for rng in map(np.random.default_rng, range(20)):
        calm = [driven(0.7, cycles, rng) for _ in range(2)]
        readings.append([ringing(driven(each, cycles, rng), calm) for each in (0.5, 0.08, 0.01)])
    damped, lively, undamped = np.transpose(readings)
    assert np.mean(damped < RINGING) >= 0.95
    assert np.median(damped) < np.median(lively) < np.median(undamped)
    assert np.mean(undamped > RINGING) >= 0.95


def test_units_and_offsets_do_not_matter_and_a_constant_is_calm():
    rng = np.random.default_rng(0)
    first, second = driven(0.7, 40, rng), driven(0.05, 40, rng)
    scaled = ringing(273 - 1e-4 * second, [273 - 1e-4 * first])
    assert scaled == pytest.approx(ringing(second, [first]), abs=1e-3)
    assert ringing(np.ones(1000), [np.ones(1000)]) < RINGING
