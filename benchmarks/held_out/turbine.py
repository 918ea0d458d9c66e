"""A wind turbine in a gust: PI on the rotor's speed pitches the blades, and damps the tower.

The plant is linear about its rated speed. Pitching sheds thrust as well as torque, so a speed loop
that is too quick rocks the tower. Angles are in degrees, and the speed in percent.
"""

import numpy as np
from benchmarks.family import Family, log
from benchmarks.logs import Logging, Signal
from benchmarks.tasks import Floats
from numba import njit

DT, STEPS = 0.05, 1200
GUST, GUST_SECONDS = 3.0, 3.0
SWAY_PRICE = 80.0


@njit(cache=True)
def run(setting: Floats, plant: Floats) -> tuple[float, float, float, Floats]:
    """The wind rises by 3 m/s, and stays. The cost is the speed's error, and the tower's motion."""
    kp, ki, tower_damping = setting
    wind_torque, pitch_torque, wind_thrust, pitch_thrust, tower, pitch_lag, sensor_lag = plant
    speed = seen = integral = pitch = top = sway = 0.0
    rows = np.empty((STEPS, 3))
    for step in range(STEPS):
        wind = GUST * (1 - np.exp(-step * DT / GUST_SECONDS)) - sway
        integral += DT * ki * seen
        pitch_rate = (kp * seen + integral + tower_damping * sway - pitch) / pitch_lag
        pitch_rate = min(max(pitch_rate, -8.0), 8.0)
        pitch += DT * pitch_rate
        speed += DT * (wind_torque * wind - pitch_torque * pitch - 0.15 * speed)
        thrust = wind_thrust * wind - pitch_thrust * pitch
        sway += DT * (thrust - 0.02 * tower * sway - tower**2 * top)
        top += DT * sway
        seen += DT * (speed - seen) / sensor_lag
        rows[step] = speed, sway, pitch_rate
    cost = np.abs(rows[:, 0]).mean() + SWAY_PRICE * np.abs(rows[:, 1]).mean()
    return cost, rows[:, 0].max(), np.abs(rows[:, 2]).max(), rows


FAMILY = Family(
    parameters={"kp": log(0.03, 10), "ki": log(0.005, 3), "tower_damping": log(0.1, 50)},
    limits={"overspeed": 8.0, "pitch_rate": 1.05},
    run=run,
    logging=Logging(
        DT,
        {"speed": Signal(2.0), "sway": Signal(0.03), "pitching": Signal(1.05)},
        {
            "error": {"iae": "speed"},
            "swaying": {"iae": "sway"},
            "cost": {"formula": f"(error + {SWAY_PRICE} * swaying) / {DT * STEPS}"},
            "overspeed": {"max": "speed"},
            "pitch_rate": {"peak": "pitching"},
        },
    ),
    gentle=(0.2, 0.025, 1),
    brisk=(0.9, 0.3, 3),
    plant=(1.8, 1.7, 0.2, 0.18, 2.0, 0.2, 0.6),
)
