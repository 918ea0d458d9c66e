"""Wood and Berry's distillation column (1973): two PI loops, with decouplers and setpoint weights.

Reflux holds the top's composition, and steam the bottom's. Time is in minutes.
"""

import numpy as np
from benchmarks.family import Family, linear, log
from benchmarks.logs import SETPOINT, Logging, Signal
from benchmarks.tasks import Floats
from numba import njit

DT, STEPS = 0.25, 800
GAINS = (12.8, -18.9, 6.6, -19.4)
LAGS = (16.7, 21.0, 10.9, 14.4)
DELAYS = (1.0, 3.0, 7.0, 3.0)
"""Each for reflux to top, steam to top, reflux to bottom, and steam to bottom."""
VALVE = 0.5


@njit(cache=True)
def run(setting: Floats, plant: Floats) -> tuple[float, float, float, float, Floats]:
    """Raise the top's composition by one point, and half way, the bottom's."""
    top_kp, top_ki, top_weight, bottom_kp, bottom_ki, bottom_weight, to_reflux, to_steam = setting
    flows, parts = np.zeros((STEPS, 2)), np.zeros(4)
    rows = np.empty((STEPS, 7))
    top_sum = bottom_sum = cost = overshoot = 0.0
    for step in range(STEPS):
        top, bottom = parts[0] + parts[1], parts[2] + parts[3]
        goal = 0.0 if step < STEPS // 2 else 1.0
        top_sum += DT * top_ki * (1 - top)
        bottom_sum += DT * bottom_ki * (goal - bottom)
        reflux = top_kp * (top_weight - top) + top_sum
        steam = -bottom_kp * (bottom_weight * goal - bottom) - bottom_sum
        flows[step, 0] = min(max(reflux + to_reflux * steam, -VALVE), VALVE)
        flows[step, 1] = min(max(steam + to_steam * reflux, -VALVE), VALVE)
        for path in range(4):
            then = step - round(plant[8 + path] / DT)
            flow = flows[then, path % 2] if then >= 0 else 0.0
            parts[path] += DT * (plant[path] * flow - parts[path]) / plant[4 + path]
        cost += DT * (abs(1 - top) + abs(goal - bottom))
        overshoot = max(overshoot, top - 1, bottom - 1)
        rows[step] = 1.0, goal, top, bottom, max(top, bottom), flows[step, 0], flows[step, 1]
    return cost, overshoot, np.abs(flows[:, 0]).max(), np.abs(flows[:, 1]).max(), rows


FAMILY = Family(
    parameters={
        "top_kp": log(0.01, 3),
        "top_ki": log(0.001, 0.5),
        "top_weight": linear(0, 1),
        "bottom_kp": log(0.005, 1),
        "bottom_ki": log(0.0005, 0.2),
        "bottom_weight": linear(0, 1),
        "steam_to_reflux": linear(0, 2),
        "reflux_to_steam": linear(0, 1),
    },
    limits={"overshoot": 0.2, "reflux": 0.3, "steam": 0.15},
    run=run,
    logging=Logging(
        DT,
        {
            "top_setpoint": SETPOINT,
            "bottom_setpoint": SETPOINT,
            "top": Signal(0.2),
            "bottom": Signal(0.2),
            "purer": Signal(0.2),
            "reflux_flow": Signal(0.3),
            "steam_flow": Signal(0.15),
        },
        {
            "top_error": {"iae": "top", "target": "top_setpoint"},
            "bottom_error": {"iae": "bottom", "target": "bottom_setpoint"},
            "cost": {"formula": "top_error + bottom_error"},
            "overshoot": {"overshoot": "purer", "target": 1.0},
            "reflux": {"peak": "reflux_flow"},
            "steam": {"peak": "steam_flow"},
        },
    ),
    gentle=(0.1, 0.01, 0.7, 0.03, 0.004, 0.7, 0.9, 0.1),
    brisk=(0.4, 0.06, 0.6, 0.1, 0.015, 0.7, 1.3, 0.2),
    plant=GAINS + LAGS + DELAYS,
)
