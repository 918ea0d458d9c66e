"""A level arm with two links: PD on each joint, a cap on torque, and a limit on tool speed."""

import numpy as np
from benchmarks.family import Family, linear, log
from benchmarks.logs import Logging, Signal
from benchmarks.tasks import Floats
from numba import njit

DT, STEPS = 0.002, 1000
FIRST_POSE, GOAL = (0.0, 1.6), (1.0, 0.7)
ELBOW_SHARE = 0.4
"""The elbow's cap, as a share of the shoulder's."""
ROTOR = 0.04
"""Each motor's inertia, seen from its joint."""


@njit(cache=True)
def run(setting: Floats, plant: Floats) -> tuple[float, float, Floats]:
    cap, shoulder_kp, shoulder_kd, elbow_kp, elbow_kd = setting
    upper, fore, elbow_mass, tool_mass, friction, drive_lag = plant
    shoulder, elbow = FIRST_POSE
    shoulder_rate = elbow_rate = shoulder_torque = elbow_torque = cost = peak_speed = 0.0
    rows = np.empty((STEPS, 3))
    for step in range(STEPS):
        wanted = shoulder_kp * (GOAL[0] - shoulder) - shoulder_kd * shoulder_rate
        shoulder_torque += DT * (min(max(wanted, -cap), cap) - shoulder_torque) / drive_lag
        wanted = elbow_kp * (GOAL[1] - elbow) - elbow_kd * elbow_rate
        wanted = min(max(wanted, -ELBOW_SHARE * cap), ELBOW_SHARE * cap)
        elbow_torque += DT * (wanted - elbow_torque) / drive_lag

        cosine, coupling = np.cos(elbow), tool_mass * upper * fore
        shared = tool_mass * fore**2 + coupling * cosine
        inner = (elbow_mass + tool_mass) * upper**2 + shared + coupling * cosine + ROTOR
        outer, swing = tool_mass * fore**2 + ROTOR, coupling * np.sin(elbow)
        first = shoulder_torque - friction * shoulder_rate
        first += swing * elbow_rate * (2 * shoulder_rate + elbow_rate)
        second = elbow_torque - friction * elbow_rate - swing * shoulder_rate**2
        shoulder_rate += DT * (outer * first - shared * second) / (inner * outer - shared**2)
        elbow_rate += DT * (inner * second - shared * first) / (inner * outer - shared**2)
        shoulder, elbow = shoulder + DT * shoulder_rate, elbow + DT * elbow_rate

        near, far = upper * shoulder_rate, fore * (shoulder_rate + elbow_rate)
        speed = abs(near**2 + far**2 + 2 * near * far * cosine) ** 0.5
        peak_speed = max(peak_speed, speed)
        cost += (abs(GOAL[0] - shoulder) + abs(GOAL[1] - elbow)) / STEPS
        rows[step] = GOAL[0] - shoulder, GOAL[1] - elbow, speed
    return cost, peak_speed, rows


FAMILY = Family(
    parameters={
        "torque_cap": {**linear(0.1, 20), "safe_end": "low"},
        "shoulder_kp": log(2, 300),
        "shoulder_kd": log(0.3, 50),
        "elbow_kp": log(1, 150),
        "elbow_kd": log(0.1, 20),
    },
    limits={"tool_speed": 1.0},  # Metres per second.
    run=run,
    logging=Logging(
        DT,
        {"shoulder_error": Signal(1.0), "elbow_error": Signal(1.0), "speed": Signal(1.0)},
        {
            "shoulder": {"iae": "shoulder_error"},
            "elbow": {"iae": "elbow_error"},
            "cost": {"formula": f"(shoulder + elbow) / {DT * STEPS}"},
            "tool_speed": {"peak": "speed"},
        },
    ),
    gentle=(1, 10, 5, 5, 2),
    brisk=(10, 60, 20, 30, 6),
    plant=(0.4, 0.3, 2.5, 2.0, 0.6, 0.012),
)
