"""A steel ball under an electromagnet: PID on the gap, around a P loop on the coil's current."""

import numpy as np
from benchmarks.family import Family, log
from benchmarks.logs import Logging, Signal
from benchmarks.tasks import Floats
from numba import njit

DT, STEPS = 0.0005, 3000
GRAVITY, SUPPLY = 9.81, 24.0
FIRST_GAP, GOAL = 0.008, 0.007
MAGNET, POST = 0.002, 0.014
"""The gaps at which the ball is stopped."""
FILTER = 0.002


@njit(cache=True)
def run(setting: Floats, plant: Floats) -> tuple[float, float, float, Floats]:
    """Lift the ball by a millimetre. Half way, it takes on a load."""
    gain, integral_gain, derivative_gain, current_gain = setting
    mass, pull, inductance, resistance, sensor_lag = plant
    bias = current = FIRST_GAP * (2 * mass * GRAVITY / pull) ** 0.5
    gap = reading = filtered = target = FIRST_GAP
    speed = integral = cost = travel = peak_voltage = 0.0
    rows = np.empty((STEPS, 3))
    for step in range(STEPS):
        target += DT * (GOAL - target) / 0.05
        rate = (reading - filtered) / FILTER
        integral += DT * integral_gain * (reading - target)
        wanted = bias + gain * (reading - target) + integral + derivative_gain * rate
        voltage = resistance * wanted + current_gain * (wanted - current)
        voltage = min(max(voltage, -SUPPLY), SUPPLY)
        current = max(current + DT * (voltage - resistance * current) / inductance, 0.0)
        weight = GRAVITY if step < STEPS // 2 else 1.08 * GRAVITY
        speed += DT * (weight - pull * (current / gap) ** 2 / (2 * mass))
        gap += DT * speed
        if not MAGNET < gap < POST:
            gap, speed = min(max(gap, MAGNET), POST), 0.0
        filtered += DT * rate
        reading += DT * (gap - reading) / sensor_lag
        cost += 1000 * abs(gap - GOAL) / STEPS
        travel = max(travel, 1000 * (GOAL - gap))
        peak_voltage = max(peak_voltage, abs(voltage - resistance * bias))
        rows[step] = 1000 * GOAL, 1000 * gap, voltage - resistance * bias
    return cost, travel, peak_voltage, rows


FAMILY = Family(
    parameters={
        "kp": log(50, 5000),
        "ki": log(30, 30000),
        "kd": log(0.5, 50),
        "current_kp": log(10, 1000),
    },
    limits={"overshoot": 0.5, "voltage_swing": 4.0},  # Millimetres and volts.
    run=run,
    logging=Logging(
        DT,
        {
            "setpoint": Signal(0.0, rest=1000 * FIRST_GAP),
            "gap": Signal(0.5, rest=1000 * FIRST_GAP),
            "extra_voltage": Signal(4.0),
        },
        {
            "error": {"iae": "gap", "target": "setpoint"},
            "cost": {"formula": f"error / {DT * STEPS}"},
            "overshoot": {"overshoot": "gap", "target": 1000 * GOAL},
            "voltage_swing": {"peak": "extra_voltage"},
        },
    ),
    gentle=(330, 800, 6, 80),
    brisk=(480, 7000, 6, 100),
    plant=(0.068, 6.5e-5, 0.41, 11.0, 0.001),
)
