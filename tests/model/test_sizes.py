"""Probes, on outputs whose true size is known."""

import numpy as np
import pytest

from msafeopt import Optimizer, Study


def probes(rig):
    """The values that a trim is probed at, in a range that is a thousand times too wide."""
    optimizer = Optimizer(
        Study(
            parameters={"trim": {"low": -1000, "high": 1000, "start": 0}},
            objective={"minimize": "error"},
            constraints={"peak": {"max": 1}},
            budget=20,
        )
    )
    values = []
    while "probe" in (trial := optimizer.ask()).notes or not trial.id:
        values.append(trial.params["trim"])
        optimizer.tell(trial.id, rig(trial.params["trim"]))
    return np.abs(values)


@pytest.mark.parametrize(
    "rig",
    [
        lambda trim: {"error": 1 + trim, "peak": 0.5},
        lambda trim: {"error": 1, "peak": 0.5 + trim / 2},
        lambda trim: {"error": 1, "peak": 0.5 - 1e-3 * np.log1p(trim)},
    ],
    ids=["the objective changes along a line", "slack is used", "a limited output bends"],
)
def test_probes_end_well_within_the_size_of_a_parameter(rig):
    assert 0.05 < probes(rig).max() < 0.5


def test_slack_that_is_gained_near_a_limit_does_not_end_them():
    assert probes(lambda trim: {"error": 1 + trim, "peak": 0.99 - trim}).max() > 0.05


def test_a_gain_that_no_number_shows_is_sized_by_the_response():
    """It adds a ripple that changes neither the error's integral nor the peak, until it is wild."""
    optimizer = Optimizer(
        Study(
            parameters={"kd": {"low": 0, "high": 1000, "start": 0}},
            measures={"error": {"iae": "angle", "target": 2}, "peak": {"peak": "angle"}},
            objective={"minimize": "error"},
            constraints={"peak": {"max": 1.5}},
            budget=20,
        )
    )
    time, values = np.linspace(0, 1, 101), []
    while "probe" in (trial := optimizer.ask()).notes or trial.id < 2:
        values.append(kd := trial.params["kd"])
        ripple = kd * np.sin(4 * np.pi * time) * (time < 0.5)
        optimizer.tell(trial.id, {"time": time, "angle": time + ripple})
    assert 0.02 < max(values) < 0.3
