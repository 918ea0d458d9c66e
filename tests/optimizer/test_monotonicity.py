import re

import numpy as np
from tests.toy import run, slope, toy

from msafeopt import Optimizer


def test_a_limited_output_that_falls_is_reported_with_its_trials(caplog):
    optimizer = run(toy(), lambda p: {**slope(p), "g": 0.5 - p["s"]})
    near, far = (
        optimizer.trials[int(n)] for n in re.findall(r"trial (\d+)", optimizer.warnings[0])
    )
    assert near.params["s"] < far.params["s"]
    assert near.outputs["g"] > far.outputs["g"]
    assert "does not look monotone in s" in caplog.text


def test_noise_and_other_parameters_raise_no_alarm():
    noise = np.random.default_rng(0)

    def evaluate(p):
        return {**slope(p), "g": p["s"] * (1.5 + np.sin(6 * p["x"])) + 0.02 * noise.normal()}

    assert run(Optimizer(toy(budget=40)), evaluate).warnings == []
