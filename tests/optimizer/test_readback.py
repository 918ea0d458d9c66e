"""Rigs that do not use the value that they are sent."""

import pytest
from tests.toy import run

from msafeopt import Study


def tuned(uses, **keys):
    def rig(p):
        used = uses(p["kp"])
        return {"error": 1 / used, "peak": used, "applied": used}

    study = Study(
        parameters={"kp": {"low": 0.5, "high": 20, "start": 2, "readback": "applied"}},
        objective={"minimize": "error"},
        constraints={"peak": {"max": 4}},
        **{"budget": 25, **keys},
    )
    return run(study, rig)


@pytest.mark.parametrize(
    "uses",
    [lambda v: v + 0.2, lambda v: v - 0.4, lambda v: 1.03 * v, lambda v: v + 0.06 * v**2],
    ids=["more", "less", "by a share", "not in line"],
)
def test_trials_are_certified_where_the_rig_will_land_and_a_command_is_recommended(uses):
    optimizer = tuned(uses)
    best = optimizer.best()
    assert all(trial.safe for trial in optimizer.trials)
    assert best.params == optimizer.trials[best.id].params
    assert 3.7 < uses(best.params["kp"]) == best.outputs["applied"] <= 4
    assert optimizer.step_towards(best.params, "rig") == best.params


def test_a_command_that_the_rig_did_not_follow_vouches_for_nothing_beyond():
    optimizer = tuned(lambda v: min(v, 2.5))
    assert not optimizer.predict({"kp": 3.9}).safe
    assert optimizer.predict(optimizer.best().params).safe


@pytest.mark.parametrize("uses", [lambda v: 2.0, round], ids=["ignores writes", "whole numbers"])
def test_a_parameter_that_is_not_moving_is_named(uses):
    [warning] = tuned(uses, budget=10).warnings
    assert warning.startswith("kp is not moving")
    assert "`resolution`" in warning
