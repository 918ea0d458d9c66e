"""A car changes lane at 90 km/h, steered from a camera that is late and noisy, and a gyro.

The simulator is the single-track model of a BMW 320i in `commonroad-vehicle-models`, by Matthias
Althoff, Gerald Würsching and others at the Technical University of Munich (BSD licence).
"""

from collections import deque
from functools import cache
from typing import Any

import numpy as np
from benchmarks.family import Family, known, log
from benchmarks.logs import SETPOINT, Logging, Signal, peak, rms
from benchmarks.tasks import Floats
from vehiclemodels.parameters_vehicle2 import parameters_vehicle2
from vehiclemodels.vehicle_dynamics_st import vehicle_dynamics_st

PERIOD, SAMPLES = 0.025, 480
SECONDS = PERIOD * SAMPLES
SPEED, LANE = 25.0, 3.5
CAMERA_DELAY, STEERING_LAG = 4, 0.1
"""In samples, and in seconds."""
PULL = -0.003
"""Radians by which the wheels are pulled aside, in the second half."""
NOISES = (0.02, 0.001, 0.002)
"""On the offset, the heading and the yaw rate."""
OFF_THE_ROAD = 8.0
STEERING_PRICE = 3.0


@cache
def _car() -> Any:
    return parameters_vehicle2()


def run(setting: Floats, rng: np.random.Generator) -> tuple[float, float, float, Floats]:
    offset_kp, offset_ki, heading_kp, yaw_rate_kp = setting.tolist()
    state = [0.0, 0.0, 0.0, SPEED, 0.0, 0.0, 0.0]
    pictures = deque([(0.0, 0.0)] * CAMERA_DELAY)
    path = integral = 0.0
    rows = []
    for sample, noise in enumerate(rng.normal(0, NOISES, (SAMPLES, 3)).tolist()):
        _, offset, steering, _, heading, yaw_rate, _ = state
        pictures.append((offset + noise[0], heading + noise[1]))
        seen_offset, seen_heading = pictures.popleft()
        path += PERIOD * (LANE - path) / 0.4
        integral += PERIOD * offset_ki * min(max(path - seen_offset, -0.5), 0.5)
        wanted = offset_kp * (path - seen_offset) + integral - heading_kp * seen_heading
        wanted += PULL * (sample >= SAMPLES // 2) - yaw_rate_kp * (yaw_rate + noise[2])
        rates = vehicle_dynamics_st(state, [(wanted - steering) / STEERING_LAG, 0.0], _car())
        state = [value + PERIOD * rate for value, rate in zip(state, rates, strict=True)]
        rows.append((LANE, state[1], SPEED * (yaw_rate + rates[6]), rates[2]))
        if abs(state[1]) > OFF_THE_ROAD:
            break
    rows = np.array(rows)
    error = (np.abs(rows[:, 1] - LANE).sum() + OFF_THE_ROAD * (SAMPLES - len(rows))) / SAMPLES
    cost = error + STEERING_PRICE * rms(rows[:, 3])
    return cost, max(rows[:, 1].max() - LANE, 0.0), peak(rows[:, 2]), rows


FAMILY = Family(
    parameters={
        "offset_kp": log(0.0005, 0.2),
        "offset_ki": log(0.00003, 0.03),
        "heading_kp": log(0.02, 3),
        "yaw_rate_kp": log(0.003, 1),
    },
    limits={"overshoot": 0.4, "cornering": 3.0},  # In metres and seconds.
    run=run,
    logging=Logging(
        PERIOD,
        {
            "setpoint": SETPOINT,
            "offset": Signal(0.4),
            "sideways_acceleration": Signal(3.0),
            "steering_rate": Signal(0.05),
        },
        {
            "error": {"iae": "offset", "target": "setpoint"},
            "fidget": {"rms": "steering_rate"},
            "cost": {"formula": f"error / {SECONDS} + {STEERING_PRICE} * fidget"},
            "overshoot": {"overshoot": "offset", "target": LANE},
            "cornering": {"peak": "sideways_acceleration"},
        },
    ),
    gentle=(0.002, 0.0003, 0.2, 0.03),
    brisk=(0.012, 0.002, 0.35, 0.06),
    noise_in_loop=True,
    **known("car"),
)
