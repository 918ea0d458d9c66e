"""A boost converter, averaged over its switching: PI on voltage around P on current.

Part of the load's current is fed forward. The voltage first dips when it is asked to rise.
"""

import numpy as np
from benchmarks.family import Family, linear, log
from benchmarks.logs import Logging, Signal
from benchmarks.tasks import Floats
from numba import njit

DT, STEPS, DELAY = 2e-5, 1000, 3
SUPPLY, FIRST, GOAL = 12.0, 24.0, 26.0
USUAL_LOAD = 12.0
"""Ohms."""


@njit(cache=True)
def run(setting: Floats, plant: Floats) -> tuple[float, float, float, Floats]:
    """Raise the output by two volts. Half way, the load grows by a third."""
    voltage_kp, voltage_ki, current_kp, feedforward = setting
    inductance, capacitance, sensor_lag = plant
    voltage = seen = FIRST
    current = idle = FIRST**2 / USUAL_LOAD / SUPPLY
    duties = np.full(STEPS + DELAY, 1 - SUPPLY / FIRST)
    integral = 0.0
    rows = np.empty((STEPS, 3))
    for step in range(STEPS):
        drawn = voltage / USUAL_LOAD * (1.33 if step >= STEPS // 2 else 1.0)
        integral += DT * voltage_ki * (GOAL - seen)
        wanted = idle + voltage_kp * (GOAL - seen) + integral
        wanted += feedforward * (drawn * FIRST / SUPPLY - idle)
        duty = 1 - (SUPPLY - current_kp * (wanted - current)) / max(seen, 1.0)
        duties[step + DELAY] = min(max(duty, 0.0), 0.9)
        current = max(current + DT * (SUPPLY - (1 - duties[step]) * voltage) / inductance, 0.0)
        voltage += DT * ((1 - duties[step]) * current - drawn) / capacitance
        seen += DT * (voltage - seen) / sensor_lag
        rows[step] = GOAL, voltage, current - idle
    error = rows[:, 1] - GOAL
    return np.abs(error).mean(), max(error.max(), 0.0), rows[:, 2].max(), rows


FAMILY = Family(
    parameters={
        "voltage_kp": log(0.03, 10),
        "voltage_ki": log(10, 10000),
        "current_kp": log(0.1, 20),
        "feedforward": linear(0, 1.5),
    },
    limits={"overshoot": 0.3, "extra_current": 3.0},  # Volts and amperes.
    run=run,
    logging=Logging(
        DT,
        {
            "setpoint": Signal(0.0, rest=FIRST),
            "voltage": Signal(0.3, rest=FIRST),
            "current": Signal(3.0),
        },
        {
            "error": {"iae": "voltage", "target": "setpoint"},
            "cost": {"formula": f"error / {DT * STEPS}"},
            "overshoot": {"overshoot": "voltage", "target": GOAL},
            "extra_current": {"max": "current"},
        },
    ),
    gentle=(0.25, 60, 1, 0.3),
    brisk=(1.2, 400, 2.5, 0.7),
    plant=(3e-4, 4.7e-4, 1e-4),
)
