import numpy as np
import pytest
from scipy.stats import qmc

from msafeopt.search.sobol import sobol
from msafeopt.study.sizes import MAX_PARAMETERS


@pytest.mark.parametrize(("dimensions", "seed"), [(1, 0), (2, 7), (9, 1), (MAX_PARAMETERS, 2**40)])
def test_the_points_are_scipys(dimensions, seed):
    theirs = qmc.Sobol(dimensions, rng=np.random.default_rng(seed)).random(1024)
    np.testing.assert_array_equal(sobol(dimensions, seed), theirs)


def test_no_dimensions_give_empty_points():
    assert sobol(0, 0).shape == (1024, 0)
