"""A kiln: PID on the load, a cap on power, and a limit on the heating element's temperature."""

import numpy as np
from benchmarks.family import Family, linear, log
from benchmarks.logs import Logging, Signal
from benchmarks.tasks import Floats
from numba import njit

DT, STEPS = 2.0, 1200
GOAL = 200.0
"""Kelvin above the room, as all its temperatures are."""


@njit(cache=True)
def run(setting: Floats, plant: Floats) -> tuple[float, float, Floats]:
    """Heat passes from the element through the chamber to the load, whose sensor lags."""
    cap, kp, ki, kd, chamber_gain = setting
    element_mass, chamber_mass, load_mass, to_chamber, to_load, to_room, sensor_lag = plant
    element = chamber = load = sensed = integral = cost = hottest = 0.0
    rows = np.empty((STEPS, 2))
    for step in range(STEPS):
        rate = (load - sensed) / sensor_lag
        wanted = kp * (GOAL - sensed) + integral - kd * rate - chamber_gain * (chamber - sensed)
        power = min(max(wanted, 0.0), cap)
        if power == wanted:
            integral += DT * ki * (GOAL - sensed)
        given, taken = to_chamber * (element - chamber), to_load * (chamber - load)
        element += DT * (power - given) / element_mass
        chamber += DT * (given - taken - to_room * chamber) / chamber_mass
        load, sensed = load + DT * taken / load_mass, sensed + DT * rate
        cost += abs(GOAL - load) / STEPS
        hottest = max(hottest, element)
        rows[step] = GOAL - load, element
    return cost, hottest, rows


FAMILY = Family(
    parameters={
        "power_cap": {**linear(100, 9000), "safe_end": "low"},
        "kp": log(3, 400),
        "ki": log(0.002, 1),
        "kd": log(100, 30000),
        "chamber_gain": log(1, 200),
    },
    limits={"element_heat": 450.0},
    run=run,
    logging=Logging(
        DT,
        {"shortfall": Signal(GOAL), "element": Signal(450.0)},
        {
            "error": {"iae": "shortfall"},
            "cost": {"formula": f"error / {DT * STEPS}"},
            "element_heat": {"max": "element"},
        },
    ),
    gentle=(1200, 10, 0.01, 500, 5),
    brisk=(4000, 80, 0.1, 4000, 30),
    plant=(600.0, 1500.0, 4000.0, 20.0, 25.0, 4.0, 20.0),
)
