"""A camera's gimbal turns on a swaying base, with a rate loop on its gyro at 1 kHz.

The simulator lacks the mode of the camera's mount, the cable's friction and the gyro's noise.
"""

import numpy as np
from benchmarks.rough.rig import Rig, clip, jit, late, smooth_step


@jit
def plant(gains, constants, size, boost, rough, noise):
    kp, kv, ki, tf = gains
    inertia, cable, lag, delay = constants
    n, dt, mode = len(noise), 0.001, 2 * np.pi * 70
    out, line = np.zeros((n, 4)), np.zeros(n)
    angle = rough * 3e-4 * noise[0, 1]
    rate = torque = gyro = integral = bend = bending = 0.0
    for k in range(n):
        goal = 0.25 * size * smooth_step((k * dt - 0.05) / 0.3)
        base, sway = 0.1 * np.sin(5 * k * dt), 0.5 * np.cos(5 * k * dt)
        sensed = rate + rough * (0.01 * noise[k, 0] - bending)
        gyro += (sensed - gyro) * (1 - np.exp(-dt / tf))
        miss = kp * (goal - angle) - gyro
        integral += ki * miss * dt
        line[k] = clip(kv * miss + integral + noise[k, 4], 1.0)
        for _ in range(4):
            torque += (boost * late(line, k, delay / dt) - torque) * (1 - np.exp(-dt / 4 / lag))
            drag = cable * (angle - base) + 0.01 * (rate - sway)
            drag += rough * 0.006 * np.tanh((rate - sway) / 0.03)
            rate += (torque - drag) / inertia * dt / 4
            bending += (0.35 * torque / inertia - mode * (0.16 * bending + mode * bend)) * dt / 4
            angle, bend = angle + rate * dt / 4, bend + bending * dt / 4
        out[k] = angle - rough * bend - goal, torque, line[k], 0.0
    return out


RIG = Rig(
    plant,
    steps=1200,
    period=0.001,
    gains={
        "kp": (2, 6, 150),
        "kv": (0.02, 0.12, 3),
        "ki": (0.05, 0.5, 100),
        "tf": (0.0003, 0.002, 0.02),
    },
    constants={
        "inertia": (0.004, 0.005),
        "cable": (0.05, 0.12),
        "lag": (0.0005, 0.001),
        "delay": (0.001, 0.0025),
    },
    series={"error": (1e-4, 5e-5), "torque": (0.002, 0.001)},
    cost={"error": 1},
    limits={"effort": ("peak", "torque", 0.16), "past": ("max", "error", 0.015)},
    shaking={"torque": 0.04},
    loops={"rate": 0.01},
    best=0.001473,
    robust=0.001269,
)
