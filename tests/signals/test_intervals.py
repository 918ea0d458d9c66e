import numpy as np
import pytest

from msafeopt.signals.intervals import Interval
from msafeopt.study.measures import Measure


@pytest.mark.parametrize(
    ("formula", "truth"),
    [
        ("max(a + b, c, 0.5)", lambda a, b, c: np.max([a + b, c, 0.5 + 0 * a], axis=0)),
        ("1 - min(a, b) * abs(c)", lambda a, b, c: 1 - np.where(a < b, a, b) * np.abs(c)),
        ("-a ** 2 / (abs(b) + 1) + c", lambda a, b, c: c - a * a / (np.abs(b) + 1)),
    ],
)
def test_a_formula_of_ranges_is_the_range_of_the_formula(formula, truth):
    rng, measure = np.random.default_rng(0), Measure(formula=formula)
    low, high = np.sort(rng.normal(size=(2, 3, 20)), axis=0)
    points = low + (high - low) * rng.uniform(-0.3, 1.3, (4000, 3, 20)).clip(0, 1)
    values = truth(*points.swapaxes(0, 1))
    assert np.allclose(
        measure.calculate(dict(zip("abc", points.swapaxes(0, 1), strict=True))), values
    )
    found = measure.calculate({name: Interval(low[at], high[at]) for at, name in enumerate("abc")})
    assert found.low == pytest.approx(values.min(axis=0), abs=0.05)
    assert found.high == pytest.approx(values.max(axis=0), abs=0.05)
