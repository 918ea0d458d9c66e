"""Drift that is a share of each reading, at settings that read far under their limit."""

import numpy as np
import pytest
from tests.toy import run, toy

from msafeopt import Study


def warnings(share, noise, seed):
    rng, count = np.random.default_rng(seed), iter(range(100))

    def rig(params):
        heat = 0.5 * params["kp"] * (1 + share * next(count) / 60) * (1 + noise * rng.normal())
        return {"error": 1 + np.log(params["kp"] / 2.5) ** 2, "heat": heat}

    study = Study(
        parameters={"kp": {"low": 0.5, "high": 30, "start": 2}},
        objective={"minimize": "error"},
        constraints={"heat": {"max": 15}},
        budget=60,
        seed=seed,
    )
    return run(study, rig).warnings


def test_it_is_named_with_the_size_that_it_would_have_at_the_limit():
    [warning] = warnings(share=0.15, noise=0, seed=0)
    assert warning.startswith("Drift: heat has been rising steadily, by about ")
    assert float(warning.split("about ")[1].split()[0]) == pytest.approx(2, abs=0.4)


def test_noise_that_is_a_share_of_the_reading_is_no_drift():
    assert not warnings(share=0, noise=0.03, seed=0)


def warns(share, seed):
    rng, count = np.random.default_rng(seed), iter(range(100))

    def rig(params):
        g = params["s"] * (1 + share * next(count) / 60) + 0.02 * rng.normal()
        return {"f": -((params["s"] - 0.6) ** 2) - (params["x"] - 0.5) ** 2, "g": g}

    return any(text.startswith("Drift") for text in run(toy(budget=60, seed=seed), rig).warnings)


def test_where_a_few_repeats_are_too_noisy_all_results_together_still_show_it():
    assert sum(warns(0.1, seed) for seed in range(6)) >= 5
    assert sum(warns(0, seed) for seed in range(6)) <= 1
