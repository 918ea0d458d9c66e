import numpy as np
import pytest
from sklearn.gaussian_process.kernels import Matern

from msafeopt.model.curves.process import FEW_SIGNALS, processes_of, swing_of

TIME = np.linspace(0, 6, 256)


def responses(inputs):
    return 1 - np.exp(-np.exp(inputs[:, :1]) * TIME) * np.cos(np.exp(inputs[:, 1:]) * TIME)


def process_of(inputs, samples, signals=1):
    return processes_of(inputs, [samples] * signals, [swing_of(samples)] * signals)[0]


@pytest.mark.parametrize("signals", [1, FEW_SIGNALS + 1], ids=["own kernel", "shared kernel"])
def test_each_sample_is_the_textbook_posterior_for_its_own_amplitude_and_noise(signals):
    rng = np.random.default_rng(0)
    inputs, new = rng.normal(0, 0.3, (12, 2)), rng.normal(0, 0.3, (5, 2))
    samples = responses(inputs) + 0.01 * rng.normal(size=(12, len(TIME)))
    process = process_of(inputs, samples, signals)
    scaled = np.vstack([inputs, new]) * process._kernel._weights
    kernel = 1 + scaled @ scaled.T + Matern(np.sqrt(5) / process._kernel._rate, nu=2.5)(scaled)
    means, sds = process.predict(new)
    for at in (3, 100, 250):
        prior = process._amplitude[at] * process.swing**2 * kernel
        covariance = prior[:12, :12] + process.noise[at] ** 2 * np.eye(12)
        weights, level = np.linalg.solve(covariance, prior[:12, 12:]).T, samples[:, at].mean()
        np.testing.assert_allclose(means[:, at], level + weights @ (samples[:, at] - level))
        variances = np.diag(prior[12:, 12:] - weights @ prior[:12, 12:])
        np.testing.assert_allclose(sds[:, at] ** 2, variances, rtol=1e-6)


@pytest.mark.parametrize("late_noise", [0.002, 0.05])
def test_noise_is_learnt_for_each_stretch_of_time(late_noise):
    rng = np.random.default_rng(0)
    inputs, noise = rng.normal(0, 0.1, (16, 2)), np.where(TIME > 3, late_noise, 0.01)
    process = process_of(inputs, responses(inputs) + noise * rng.normal(size=(16, len(TIME))))
    assert 0.6 < np.median((process.noise / noise)[TIME < 3]) < 1.5
    assert 0.6 < np.median((process.noise / noise)[TIME > 3]) < 1.5
