"""A hydraulic ram moves a load by 10 cm at 500 Hz, damped by feeding its pressure back.

The simulator lacks the valve's overlap, the seals' friction, the pump's ripple and all noise.
"""

import numpy as np
from benchmarks.rough.rig import Rig, clip, counted, jit, late, smooth_step


@jit
def plant(gains, constants, size, boost, rough, noise):
    kp, ki, kforce, washout = gains
    mass, oil, valve_lag, delay = constants
    n, dt = len(noise), 0.002
    out, line = np.zeros((n, 5)), np.zeros(n)
    x = rough * 1e-4 * noise[0, 1]
    v = force = spool = integral = level = 0.0
    for k in range(n):
        goal = 0.1 * size * smooth_step((k * dt - 0.05) / 0.6)
        miss, felt = goal - counted(x, 1e-5, rough), force + rough * 0.02 * noise[k, 0]
        level += (felt - level) * (1 - np.exp(-dt / washout))
        integral += ki * miss * dt
        line[k] = clip(kp * miss + integral - kforce * (felt - level) + noise[k, 4], 1.0)
        for _ in range(8):
            sent = boost * late(line, k, delay / dt)
            spool += (sent - spool) * (1 - np.exp(-dt / 8 / valve_lag))
            supply = 1 + rough * 0.03 * noise[k, 2] - np.sign(spool) * force / 25
            flow = 0.6 * (spool - rough * clip(spool, 0.004)) * np.sqrt(max(supply, 0.0))
            force += oil * (flow - v - 0.002 * force) * dt / 8
            drag = 3 * v + rough * 0.15 * np.tanh(v / 0.003) + 2.0 * (k * dt > 1.2)
            v += (force - drag) / mass * dt / 8
            x += v * dt / 8
        out[k] = x - goal, force, line[k], line[k], 0.0
    return out


RIG = Rig(
    plant,
    steps=1000,
    period=0.002,
    gains={
        "kp": (2, 8, 200),
        "ki": (0.3, 3, 1000),
        "kforce": (0.002, 0.02, 0.5),
        "washout": (0.005, 0.1, 1),
    },
    constants={
        "mass": (0.4, 0.5),
        "oil": (2400, 1700),
        "valve_lag": (0.003, 0.006),
        "delay": (0.001, 0.003),
    },
    series={"error": (3e-5, 1e-5), "force": (0.02, 0.01), "valve": (0.0, 0.001)},
    cost={"error": 1},
    limits={"load": ("peak", "force", 4.5), "past": ("max", "error", 0.005)},
    shaking={"force": 0.5},
    loops={"position": 0.02},
    best=0.000907,
    robust=0.000819,
)
