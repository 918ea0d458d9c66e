import numpy as np
import pytest
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern

from msafeopt.model.fit import fit, misfit
from msafeopt.model.presets import limit_prior, objective_prior

rng = np.random.default_rng(1)
INPUTS, READINGS = rng.random((60, 3)), rng.normal(size=60)


def test_the_likelihood_is_scikit_learns():
    kernel = ConstantKernel(2.0) * Matern([0.3, 0.7, 0.5], nu=2.5)
    model = GaussianProcessRegressor(kernel, alpha=0.1, optimizer=None).fit(INPUTS, READINGS)
    value = misfit(np.log([0.3, 0.7, 0.5, 1e-300, 2, 0.1]), INPUTS, READINGS, False)[0]
    assert -value - 30 * np.log(2 * np.pi) == pytest.approx(model.log_marginal_likelihood_value_)


@pytest.mark.parametrize("free_mean", [False, True])
def test_the_gradient_matches_finite_differences(free_mean):
    theta = np.array([-1, -0.5, 0.2, -1, 0.3, -1, 0.6, -0.4, 0.2])
    expected = approx_fprime(theta, lambda t: misfit(t, INPUTS, READINGS, free_mean)[0])
    np.testing.assert_allclose(misfit(theta, INPUTS, READINGS, free_mean)[1], expected, atol=1e-3)


def test_the_fit_finds_the_noise():
    found = fit(INPUTS, np.sin(3 * INPUTS[:, 1]) + 0.1 * READINGS, objective_prior(3, None))
    assert 0.06 < found.noise**0.5 < 0.15


def test_readings_that_look_alike_do_not_make_the_guarded_model_flat():
    at_safe_end = INPUTS * [0, 1, 1]
    found = fit(at_safe_end, -np.ones(60), limit_prior(at_safe_end[:, 0], 3, None))
    assert found.variance >= 1
    assert found.kernel.length_scale.max() < 1.3
