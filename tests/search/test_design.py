import numpy as np
import pytest
from scipy.stats import qmc

from msafeopt.search.lattice import halton


@pytest.mark.parametrize("size", [1, 3, 19])
@pytest.mark.parametrize("count", [8, 256])
def test_the_design_is_as_even_as_scipys(size, count):
    rngs = np.random.default_rng(0).spawn(20)
    ours = [qmc.discrepancy(halton(count, size, rng)) for rng in rngs]
    theirs = [qmc.discrepancy(qmc.Halton(size, rng=rng).random(count)) for rng in rngs]
    assert np.mean(ours) < 1.5 * np.mean(theirs)
