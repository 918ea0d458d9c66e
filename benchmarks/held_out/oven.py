"""A slow heater: PID on a lagging sensor, a cap on power, and a limit a tenth above the goal.

A weak heater never reaches the goal, so its peak rises steeply with the cap. Then the peak stands
still, just under the limit, while most of the gain is still to be had from more power.
"""

import numpy as np
from benchmarks.family import Family, linear, log
from benchmarks.logs import Logging, Signal
from benchmarks.tasks import Floats
from numba import njit

DT, STEPS = 2.0, 900
GOAL = 50.0
"""Kelvin above the room."""


@njit(cache=True)
def run(setting: Floats, plant: Floats) -> tuple[float, float, Floats]:
    cap, kp, integral_time, derivative_time = setting
    gain, time_constant, sensor_lag, dead_time = plant
    heat = sensed = integral = cost = hottest = 0.0
    delay, rows = int(dead_time / DT), np.empty((STEPS, 2))
    for step in range(STEPS):
        error = GOAL - sensed
        wanted = kp * (error - derivative_time * (heat - sensed) / sensor_lag) + integral
        power = min(max(wanted, 0.0), cap)
        if power == wanted:
            integral += DT * kp / integral_time * error
        arriving = rows[step - delay, 1] if step >= delay else 0.0
        heat += DT * (gain * arriving - heat) / time_constant
        sensed += DT * (heat - sensed) / sensor_lag
        cost += abs(GOAL - heat) / STEPS
        hottest = max(hottest, heat)
        rows[step] = heat, power
    return cost, hottest, rows


FAMILY = Family(
    parameters={
        "power_cap": {**linear(10, 100), "safe_end": "low"},
        "kp": log(0.5, 50),
        "ti": log(20, 2000),
        "td": log(1, 100),
    },
    limits={"hottest": 55.0},
    run=run,
    logging=Logging(
        DT,
        {"heat": Signal(GOAL), "power": Signal(100.0)},
        {
            "error": {"iae": "heat", "target": GOAL},
            "cost": {"formula": f"error / {DT * STEPS}"},
            "hottest": {"max": "heat"},
        },
    ),
    gentle=(40, 2, 400, 5),
    brisk=(100, 5, 300, 10),
    plant=(1.5, 400.0, 30.0, 20.0),
)
