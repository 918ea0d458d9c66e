import numpy as np
import pytest

from msafeopt.model.curves.process import CurveProcess

TIME = np.linspace(0, 6, 256)


def responses(inputs):
    return 1 - np.exp(-np.exp(inputs[:, :1]) * TIME) * np.cos(np.exp(inputs[:, 1:]) * TIME)


def test_each_sample_is_the_textbook_posterior_for_its_own_amplitude_and_noise():
    rng = np.random.default_rng(0)
    inputs, new = rng.normal(0, 0.3, (12, 2)), rng.normal(0, 0.3, (5, 2))
    samples = responses(inputs) + 0.01 * rng.normal(size=(12, len(TIME)))
    process = CurveProcess(inputs, samples)
    for at in (3, 100, 250):
        amplitude = process._amplitude[at] * process.swing**2
        covariance = amplitude * process._kernel(inputs) + process.noise[at] ** 2 * np.eye(12)
        weights = np.linalg.solve(covariance, amplitude * process._kernel(new).T).T
        level = samples[:, at].mean()
        np.testing.assert_allclose(
            process.mean(new)[:, at], level + weights @ (samples[:, at] - level)
        )
        prior = 2 + ((new * process._weights) ** 2).sum(axis=1)
        variance = amplitude * (prior - (weights * process._kernel(new)).sum(axis=1))
        np.testing.assert_allclose(process.predict(new)[1][:, at] ** 2, variance, rtol=1e-6)


@pytest.mark.parametrize("late_noise", [0.002, 0.05])
def test_noise_is_learnt_for_each_stretch_of_time(late_noise):
    rng = np.random.default_rng(0)
    inputs, noise = rng.normal(0, 0.1, (16, 2)), np.where(TIME > 3, late_noise, 0.01)
    process = CurveProcess(inputs, responses(inputs) + noise * rng.normal(size=(16, len(TIME))))
    assert 0.6 < np.median((process.noise / noise)[TIME < 3]) < 1.5
    assert 0.6 < np.median((process.noise / noise)[TIME > 3]) < 1.5
