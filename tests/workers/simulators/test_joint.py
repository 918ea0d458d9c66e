from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from msafeopt import Study
from msafeopt_workers.simulators import joint

STUDY = Study.load(Path(__file__).parents[3] / "configs" / "joint.yaml")


def keeps_limits(params):
    outputs = joint.joint(params)
    return all(limit.margin(outputs[name]) >= 0 for name, limit in STUDY.constraints.items())


def test_the_start_is_safe_and_timid():
    tuned = {"kp": 420, "ki": 410, "kd": 48}
    assert keeps_limits(STUDY.start)
    assert keeps_limits(tuned)
    assert 2.5 < joint.joint(STUDY.start)["error"] / joint.joint(tuned)["error"] < 3


@pytest.mark.parametrize("name", STUDY.parameters)
@pytest.mark.parametrize("end", ["low", "high"])
def test_no_gain_has_a_safe_end(name, end):
    rash = {"kp": 900, "ki": 4000, "kd": 2}
    assert not keeps_limits(rash | {name: getattr(STUDY.parameters[name], end)})


def test_unsaturated_the_response_is_that_of_the_loops_transfer_function():
    s = np.polynomial.Polynomial([0, 1])
    kp, ki, kd = STUDY.start.values()
    gear = joint.STIFFNESS + joint.GEAR_DAMPING * s
    link = joint.LINK_INERTIA * s**2 + gear
    plant = (joint.MOTOR_INERTIA * s**2 + joint.FRICTION * s + gear) * link - gear**2
    early, late = 1 - joint.DELAY / 2 * s, (1 + joint.DELAY / 2 * s) * (1 + joint.LAG * s)
    forward = early * (kp * s + ki) * gear
    loop = late * s * plant + forward + early * kd * s**2 * link
    times = np.arange(0, joint.LOAD_TIME, joint.DT)
    _, expected = signal.step((forward.coef[::-1], loop.coef[::-1]), T=times)
    angles = np.array([0, *joint.respond(STUDY.start).angles])[: len(times)]
    assert angles / joint.TARGET == pytest.approx(expected, abs=0.01)
