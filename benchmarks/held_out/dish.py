"""A radio dish on a springy gearbox: cascaded loops, a cap on torque, and a limit on slew rate."""

import numpy as np
from benchmarks.family import Family, linear, log
from benchmarks.logs import Logging, Signal
from benchmarks.tasks import Floats
from numba import njit

DT, STEPS = 0.005, 1600
GOAL = 0.5


@njit(cache=True)
def run(setting: Floats, plant: Floats) -> tuple[float, float, Floats]:
    """Turn to a new bearing against a steady wind. The speed loop is closed on the motor."""
    cap, bearing_gain, speed_gain, speed_integral, twist_gain = setting
    motor_inertia, dish_inertia, stiffness, damping, friction, wind, drive_lag = plant
    motor = dish = motor_rate = dish_rate = torque = integral = cost = fastest = 0.0
    rows = np.empty((STEPS, 2))
    for step in range(STEPS):
        lacking = bearing_gain * (GOAL - dish) - motor_rate
        wanted = speed_gain * lacking + integral - twist_gain * (motor_rate - dish_rate)
        if abs(wanted) < cap:
            integral += DT * speed_integral * lacking
        torque += DT * (min(max(wanted, -cap), cap) - torque) / drive_lag
        spring = stiffness * (motor - dish) + damping * (motor_rate - dish_rate)
        motor_rate += DT * (torque - spring - friction * motor_rate) / motor_inertia
        dish_rate += DT * (spring - wind) / dish_inertia
        motor, dish = motor + DT * motor_rate, dish + DT * dish_rate
        cost += abs(GOAL - dish) / STEPS
        fastest = max(fastest, abs(dish_rate))
        rows[step] = GOAL - dish, dish_rate
    return cost, fastest, rows


FAMILY = Family(
    parameters={
        "torque_cap": {**linear(15, 600), "safe_end": "low"},
        "bearing": log(0.1, 10),
        "speed": log(100, 8000),
        "speed_integral": log(10, 8000),
        "twist": log(10, 3000),
    },
    limits={"slew_rate": 0.35},  # Radians per second.
    run=run,
    logging=Logging(
        DT,
        {"pointing": Signal(GOAL), "rate": Signal(0.35)},
        {
            "error": {"iae": "pointing"},
            "cost": {"formula": f"error / {DT * STEPS}"},
            "slew_rate": {"peak": "rate"},
        },
    ),
    gentle=(40, 0.3, 500, 100, 100),
    brisk=(300, 1.0, 2500, 800, 400),
    plant=(150.0, 400.0, 20000.0, 150.0, 120.0, 8.0, 0.02),
)
