import control
import numpy as np
import pytest
from benchmarks.margins import FAMILIES, drawn

from msafeopt.signals.loops.margins import MOST_GAIN_MARGIN, margins
from msafeopt.signals.loops.response import FrequencyResponse

HZ = 2 ** (np.arange(-100, 120) / 16)
s = control.tf("s")


def response_of(loop, sd=0.0):
    return FrequencyResponse(HZ, 1 / (1 + loop(2j * np.pi * HZ)), np.full(len(HZ), sd))


@pytest.mark.parametrize("family", FAMILIES)
def test_margins_agree_with_python_control(family):
    loop, true = drawn(family, np.random.default_rng(1))
    hz = np.geomspace(0.02, 220, 1000)
    exact = 1 / (1 + loop.at(np.exp(2j * np.pi * hz * 0.002)))
    found = margins(FrequencyResponse(hz, exact, 0 * hz), 0)
    assert {name: found[name] for name in true} == pytest.approx(true, rel=0.01)


def test_delay_margin_and_bandwidth_agree_with_python_control():
    loop = 30 / s / (1 + s / 60) / (1 + s / 200)
    _, phase, _, crossover = control.margin(loop)
    found = margins(response_of(loop), 0)
    assert found["delay_margin"] == pytest.approx(np.radians(phase) / crossover, rel=0.01)
    hz = control.bandwidth(control.feedback(loop)) / (2 * np.pi)
    assert found["bandwidth"] == pytest.approx(hz, rel=0.01)


def test_an_unstable_plant_under_a_proportional_gain_has_its_margin_at_zero_frequency():
    assert margins(response_of(15 / (s - 10)), 0)["gain_margin"] == pytest.approx(1.5, rel=0.01)


def test_a_loop_that_never_crosses_over_has_finite_margins():
    found = margins(response_of(0.001 / (s + 1)), 0)
    assert (found["gain_margin"], found["phase_margin"]) == pytest.approx((MOST_GAIN_MARGIN, 90))
    assert (found["delay_margin"], found["bandwidth"]) == (0.25 / HZ[0], 0)


def test_no_response_within_the_uncertainty_is_worse_than_the_bound_and_some_come_close():
    measured = response_of((30 + 100 / s) / s / (1 + s / 60) / (1 + s / 100), sd=0.05)
    turns = np.random.default_rng(0).uniform([[-4], [-1]], [[4], [1]], (300, 2, 1))
    errors = 0.1 * np.exp(1j * (turns[:, 0] + turns[:, 1] * np.log(HZ)))
    possible = margins(FrequencyResponse(HZ, measured.sensitivity + errors, measured.sd), 0)
    for name, bound in margins(measured, 2).items():
        ratios = bound / possible[name] if name == "sensitivity" else possible[name] / bound
        assert 0.995 < ratios.min() < 1.05, name
