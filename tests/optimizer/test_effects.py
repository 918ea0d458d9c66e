"""Parameters whose values never reach the rig."""

import numpy as np
import pytest
from tests.steps import logged, loop
from tests.toy import slope, toy

from msafeopt import Optimizer, Study

GAINS = {name: {"low": 0.1, "high": 30, "start": 2} for name in ("kp", "kd")}


def servo(**keys):
    required = {"objective": {"minimize": "error"}, "constraints": {"peak": {"max": 9}}}
    return Study(**{"parameters": GAINS, "budget": 26, **required, **keys})


def plant(kp, kd):
    return {"error": 1 / (0.1 + kp) + 0.3 / (0.1 + kd), "peak": kp + kd**0.5}


def tuned(study, respond):
    optimizer = Optimizer(study)
    while trial := optimizer.ask():
        optimizer.tell(trial.id, respond(**trial.params))
    return optimizer


def said(optimizer):
    return [text for text in optimizer.warnings if text.startswith("Changing")]


def test_a_simulator_that_ignores_every_gain_is_named_at_once_with_the_likely_causes():
    [warning] = said(tuned(servo(budget=8), lambda **_: plant(2, 2)))
    assert warning.startswith("Changing kp or kd changes nothing: the first")
    assert "a ROS node" in warning
    assert "an FMU" in warning


@pytest.mark.parametrize("keys", [{}, {"safety": {"simulator": True}, "budget": 40}])
def test_one_ignored_gain_is_changed_alone_once_and_then_named(keys):
    optimizer = tuned(servo(**keys), lambda kp, kd: plant(kp, 2))
    [warning] = said(optimizer)
    assert warning.startswith("Changing kd changes nothing: trial")
    [check] = [trial for trial in optimizer.trials if "alone" in trial.notes]
    assert check.params["kp"] == optimizer.trials[check.notes["alone"][1]].params["kp"]

    resumed = Optimizer(optimizer.study)
    for trial in optimizer.trials[: check.id]:
        resumed.restore(trial)
    assert resumed.ask().notes["alone"] == check.notes["alone"]
    resumed = Optimizer(optimizer.study.replace(budget=60))
    for trial in optimizer.trials:
        resumed.restore(trial)
    for trial in (resumed.ask() for _ in range(3)):
        resumed.tell(trial.id, plant(trial.params["kp"], 2))
        assert "alone" not in trial.notes
    assert not said(resumed)


@pytest.mark.parametrize(
    "respond",
    [
        lambda kp, kd: plant(kp, 2 + 1e-6 * kd),
        lambda kp, kd: {name: round(value, 1) for name, value in plant(kp, kd).items()},
    ],
    ids=["faint", "rounded"],
)
def test_an_effect_that_is_faint_or_rounded_off_is_not_denied(respond):
    assert not said(tuned(servo(), respond))


def test_a_cap_that_is_never_reached_is_no_fault():
    parameters = {"cap": {"low": 0, "high": 1, "safe_end": "low"}, "kp": {"low": 1, "high": 5}}
    optimizer = tuned(servo(parameters=parameters, budget=20), lambda cap, kp: plant(kp, 2))
    assert len(optimizer.trials) > 12
    assert not said(optimizer)


def test_an_effect_on_the_series_alone_counts():
    optimizer = Optimizer(loop(budget=9))
    while trial := optimizer.ask():
        log = logged()
        log["torque"][1:20] *= 1 - 0.01 * trial.params["kp"]
        optimizer.tell(trial.id, log)
    assert len({trial.outputs["cost"] for trial in optimizer.trials}) == 1
    assert not said(optimizer)


@pytest.mark.parametrize(("noise", "least", "most"), [(0.01, 5, 6), (0.3, 0, 0)])
def test_an_ignored_gain_is_named_after_large_changes_unless_noise_could_hide_its_effect(
    noise, least, most
):
    warnings = []
    for seed in range(6):
        optimizer, rng = Optimizer(servo()), np.random.default_rng(seed)
        for kp, kd in rng.uniform(1, 3, (20, 2)):
            outputs = {k: v * (1 + noise * rng.normal()) for k, v in plant(kp, 2).items()}
            optimizer.add({"kp": kp, "kd": kd}, outputs)
        trial = optimizer.ask()
        optimizer.tell(trial.id, plant(trial.params["kp"], 2))
        warnings += said(optimizer)
    assert least <= len(warnings) <= most
    assert all(text.startswith("Changing kd has had no effect beyond noise") for text in warnings)


def test_under_a_cap_an_effect_is_not_lost_beside_a_large_offset():
    rng = np.random.default_rng(0)

    def respond(**params):
        outputs = slope(params)
        return {name: 1000 + outputs[name] + rng.normal(0, 0.1) for name in outputs}

    for seed in range(4):
        assert said(tuned(toy(constraints={"g": {"max": 1001}}, seed=seed), respond)) == []
