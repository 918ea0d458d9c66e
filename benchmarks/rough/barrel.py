"""An extruder's barrel is warmed by 30 K under PID, once a second. Then cold pellets flow in.

The simulator lacks the thermocouple's steps and noise, draughts, and the lag of its well.
"""

import numpy as np
from benchmarks.rough.rig import Rig, clip, counted, jit, late, smooth_step


@jit
def plant(gains, constants, size, boost, rough, noise):
    kp, ti, td = gains
    capacity, loss, band_lag, delay = constants
    n = len(noise)
    out, line = np.zeros((n, 4)), np.zeros(n)
    barrel = sensed = before = rough * 0.3 * noise[0, 1]
    heat = integral = slope = draught = 0.0
    for k in range(n):
        goal = 30 * size * smooth_step((k - 10) / 150)
        seen = counted(sensed + rough * 0.03 * noise[k, 0], 0.0625, rough)
        slope += (seen - before - slope) / (1 + td / 5)
        demand = kp * (goal - seen - td * slope) + integral + noise[k, 4]
        before, line[k] = seen, clip(demand - 25, 65.0) + 25
        if demand == line[k] or (demand - line[k]) * (goal - seen) < 0:
            integral += kp / ti * (goal - seen)
        heat += (boost * late(line, k, delay) - heat) / band_lag
        draught += (rough * 3 * noise[k, 2] - draught) / 30
        barrel += (heat - loss * barrel - 15 * (k > 450) + draught) / capacity
        sensed += (barrel - sensed) / (1 + 5 * rough)
        out[k] = barrel - goal, line[k], line[k], 0.0
    return out


RIG = Rig(
    plant,
    steps=800,
    period=1.0,
    gains={"kp": (0.3, 1.5, 40), "ti": (10, 200, 1000), "td": (0.5, 4, 60)},
    constants={"capacity": (140, 110), "loss": (0.6, 0.45), "band_lag": (10, 16), "delay": (2, 5)},
    series={"error": (0.05, 0.0625), "power": (0.0, 0.1)},
    cost={"error": 1},
    limits={"past": ("max", "error", 4.0), "most": ("max", "power", 70.0)},
    shaking={"error": 0.8, "power": 14},
    loops={"heat": 3.0},
    best=437.0,
    robust=949.0,
)
