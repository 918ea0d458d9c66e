import numpy as np
import pytest
from sklearn.gaussian_process.kernels import Matern

from msafeopt.model.local.process import CURVATURE, Process, Slope

TIME = np.linspace(0, 6, 256)
EDGES = np.arange(0, 257, 16)


def responses(inputs):
    return 1 - np.exp(-np.exp(inputs[:, :1]) * TIME) * np.cos(np.exp(inputs[:, 1:]) * TIME)


def test_each_sample_is_the_textbook_posterior_for_its_own_amplitude_and_noise():
    rng = np.random.default_rng(0)
    inputs, new = rng.normal(0, 0.3, (12, 2)), rng.normal(0, 0.3, (5, 2))
    samples = responses(inputs) + 0.01 * rng.normal(size=(12, len(TIME)))
    process = Process(inputs, samples, 2.0, EDGES, Slope(0.1, 2))
    scaled, length = np.vstack([inputs, new]) * process._kernel._weights, process._kernel._length
    kernel = scaled @ scaled.T + CURVATURE * length**2 * Matern(length, nu=2.5)(scaled)
    means, sds = process.predict(new, inputs[:5])
    changes = np.hstack([-np.eye(5, 12), np.eye(5)])
    for at in (3, 100, 250):
        # A level of which nothing is known is a constant with a huge variance.
        prior = process._amplitude[at // 16] * 2.0**2 * kernel + 1e3
        covariance = prior[:12, :12] + process.noise[at] ** 2 * np.eye(12)
        weights = np.linalg.solve(covariance, prior[:12]).T
        np.testing.assert_allclose(means[:, at], weights[12:] @ samples[:, at], atol=1e-5)
        variances = np.diag(changes @ (prior - weights @ prior[:12]) @ changes.T)
        np.testing.assert_allclose(sds[:, at] ** 2, variances, rtol=1e-3)


@pytest.mark.parametrize("late_noise", [0.002, 0.05])
def test_noise_is_learnt_for_each_stretch_of_time(late_noise):
    rng = np.random.default_rng(0)
    inputs, noise = rng.normal(0, 0.1, (16, 2)), np.where(TIME > 3, late_noise, 0.01)
    samples = responses(inputs) + noise * rng.normal(size=(16, len(TIME)))
    process = Process(inputs, samples, 1.0, EDGES, Slope(0.1, 2))
    assert 0.6 < np.median((process.noise / noise)[TIME < 3]) < 1.5
    assert 0.6 < np.median((process.noise / noise)[TIME > 3]) < 1.5
