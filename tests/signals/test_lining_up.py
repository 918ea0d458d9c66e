"""The lag between two responses that have no step to line them up by."""

import numpy as np
import pytest

from msafeopt.signals.lining_up import lag_behind
from msafeopt.signals.response import Response

CLOCK = np.linspace(0, 4, 400)


def swing(lag=0.0):
    since = np.maximum(CLOCK - 0.5 - lag, 0)
    values = since * np.exp(-since) * np.sin(5 * since)
    return {"sway": Response(CLOCK, values[:, None])}


@pytest.mark.parametrize("lag", [-0.12, 0.03, 0.17])
def test_a_lag_is_found_and_explains_the_difference(lag):
    found, share = lag_behind(swing(lag), swing())
    assert found == pytest.approx(lag, abs=0.002)
    assert share > 0.99


def test_it_explains_nothing_of_runs_that_are_the_same():
    assert lag_behind(swing(), swing()) == (0, 0)
