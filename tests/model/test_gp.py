import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern

from msafeopt.model.gp import GaussianProcess
from msafeopt.model.kernel import Matern52

LENGTHS = np.array([0.3, 0.7, 0.5])
SHEAR = np.array([[1, 0, 0], [0, 1, -0.8], [0, 0, 1]])
rng = np.random.default_rng(0)
INPUTS, READINGS, QUERIES = rng.random((30, 3)), rng.normal(size=30), rng.random((700, 3))


def process(kernel, cuts=(0, 30)):
    found = GaussianProcess.prior(kernel, np.array([[2.0]]), np.array([1e-3]))
    for rows in np.split(np.arange(cuts[-1]), cuts[1:-1]):
        found = found.given(INPUTS[rows], np.zeros(len(rows), dtype=int), READINGS[rows])
    return found


def reference(kernel, count=30, moved=np.asarray):
    model = GaussianProcessRegressor(ConstantKernel(2.0) * kernel, alpha=1e-3, optimizer=None)
    return model.fit(moved(INPUTS[:count]), READINGS[:count]).predict(
        moved(QUERIES), return_std=True
    )


@pytest.mark.parametrize("cuts", [(0, 30), (0, 1, 2, 12, 29, 30)])
def test_the_posterior_is_scikit_learns_however_the_readings_arrive(cuts):
    belief = process(Matern52(LENGTHS), cuts).predict(QUERIES)
    np.testing.assert_allclose(belief[:2], reference(Matern(LENGTHS, nu=2.5)), atol=1e-8)


def test_a_bent_and_sheared_kernel_agrees_with_scikit_learn_too():
    def moved(inputs):
        return (inputs + 0.4 * np.sqrt(inputs + 0.002) * [1, 0, 0]) / LENGTHS @ SHEAR

    belief = process(Matern52(LENGTHS, 0.4, SHEAR)).predict(QUERIES)
    np.testing.assert_allclose(belief[:2], reference(Matern(nu=2.5), moved=moved), atol=1e-8)


def test_running_trials_narrow_the_spread_but_not_what_certifies():
    kernel = Matern(LENGTHS, nu=2.5)
    waiting = process(Matern52(LENGTHS), (0, 20)).given(INPUTS[20:], np.zeros(10, dtype=int), None)
    mean, sd, spread = waiting.predict(QUERIES)
    np.testing.assert_allclose([mean, sd], reference(kernel, 20), atol=1e-8)
    np.testing.assert_allclose(spread, reference(kernel)[1], atol=1e-8)


def test_later_readings_move_the_mean_by_no_more_than_its_bound():
    early, late = process(Matern52(LENGTHS), (0, 27)), process(Matern52(LENGTHS))
    before, after = early.predict(QUERIES), late.predict(QUERIES)
    share = np.abs(after.mean - before.mean) / (before.sd * late.mean_shift[27])
    assert 0.2 < share.max() <= 1


def test_the_information_gain_is_half_the_log_determinant():
    gram = 2 * Matern(LENGTHS, nu=2.5)(INPUTS)
    expected = np.linalg.slogdet(np.eye(30) + gram / 1e-3)[1] / 2
    assert process(Matern52(LENGTHS)).information == pytest.approx(expected)


def test_coupled_tasks_follow_the_textbook_formula():
    coupling, noise, tasks = (
        np.array([[1, 0.7], [0.7, 2]]),
        np.array([0.01, 0.1]),
        np.arange(30) % 2,
    )
    found = GaussianProcess.prior(Matern52(LENGTHS), coupling, noise).given(INPUTS, tasks, READINGS)
    kernel = Matern(LENGTHS, nu=2.5)
    gram = kernel(INPUTS) * coupling[np.ix_(tasks, tasks)] + np.diag(noise[tasks])
    mean = (kernel(QUERIES, INPUTS) * coupling[1, tasks]) @ np.linalg.solve(gram, READINGS)
    np.testing.assert_allclose(found.predict(QUERIES, 1).mean, mean, atol=1e-8)


def test_changes_agree_with_the_posterior_itself():
    rng = np.random.default_rng(0)
    kernel = Matern52(np.array([0.4, 0.7]), 0.0, np.array([[1, 0.5], [0, 1]]))
    inputs, (starts, ends) = rng.random((12, 2)), rng.random((2, 5, 2))
    process = GaussianProcess.prior(kernel, np.array([[2.0]]), np.array([1e-4]))
    process = process.given(inputs, np.zeros(12, dtype=int), rng.normal(size=12))
    mean = process.predict(starts).mean

    both = np.vstack([starts, ends])
    cross = 2 * kernel.between(both, inputs)
    gram = 2 * kernel.between(inputs, inputs) + 1e-4 * np.eye(12)
    covariance = 2 * kernel.between(both, both) - cross @ np.linalg.solve(gram, cross.T)
    difference = np.hstack([-np.eye(5), np.eye(5)])
    level, rise, sd = process.change(starts, ends)
    np.testing.assert_allclose([level, level + rise], [mean, process.predict(ends).mean], atol=1e-8)
    np.testing.assert_allclose(sd**2, np.diag(difference @ covariance @ difference.T), atol=1e-6)
