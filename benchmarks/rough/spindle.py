"""A motor and a load on a shaft, under P-PI control at 1 kHz.

The simulator lacks backlash, dry friction and the encoder's steps.
"""

import numpy as np
from benchmarks.rough.rig import Rig, clip, counted, jit, late, smooth_step


@jit
def plant(gains, constants, size, boost, rough, noise):
    kp, kv, ti, tf = gains
    load, stiffness, viscous, delay = constants
    n, dt = len(noise), 0.001
    out, line = np.zeros((n, 4)), np.zeros(n)
    a = w = v = integral = speed = torque = before = 0.0
    b = rough * 0.0005 * noise[0, 1]
    for k in range(n):
        goal, seen = size * smooth_step((k * dt - 0.03) / 0.2), counted(a, 1e-4, rough)
        speed += ((seen - before) / dt - speed) * (1 - np.exp(-dt / tf))
        before, miss = seen, kp * (goal - seen) - speed
        integral += miss * dt / ti
        line[k] = clip(kv * (miss + integral) + noise[k, 4], 30.0)
        for _ in range(8):
            torque += (boost * late(line, k, delay / dt) - torque) * dt / 8 / 0.001
            twist = a - b
            shaft = stiffness * (twist - rough * clip(twist, 0.001)) + 0.08 * (w - v)
            w += (torque - shaft - viscous * w - rough * 0.15 * np.tanh(w / 0.1)) / 0.006 * dt / 8
            v += (shaft - 1.5 * (k * dt > 0.45)) / load * dt / 8
            a, b = a + w * dt / 8, b + v * dt / 8
        out[k] = b - goal, torque, line[k], 0.0
    return out


RIG = Rig(
    plant,
    steps=800,
    period=0.001,
    gains={
        "kp": (3, 10, 300),
        "kv": (0.1, 0.8, 10),
        "ti": (0.005, 0.15, 1),
        "tf": (0.0003, 0.002, 0.02),
    },
    constants={
        "inertia": (0.01, 0.014),
        "stiffness": (600, 380),
        "viscous": (0.02, 0.04),
        "delay": (0.0005, 0.0017),
    },
    series={"error": (2e-4, 1e-4), "torque": (0.08, 0.02)},
    cost={"error": 1},
    limits={"effort": ("peak", "torque", 6.0), "past": ("max", "error", 0.06)},
    shaking={"torque": 0.7},
    loops={"speed": 0.2},
    best=0.00639,
    robust=0.01096,
)
