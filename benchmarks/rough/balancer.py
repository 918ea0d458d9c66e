"""A robot on two wheels, which falls without control, is sent 30 cm at 200 Hz.

The simulator lacks the motors' dead band, dry friction, the gyro's own filter and all noise.
"""

import numpy as np
from benchmarks.rough.rig import Rig, clip, counted, jit, late, smooth_step


@jit
def plant(gains, constants, size, boost, rough, noise):
    kx, kv, ktilt, krate, tf = gains
    height, mass, lag, delay = constants
    n, dt, base = len(noise), 0.005, 0.6
    out, line = np.zeros((n, 5)), np.zeros(n)
    tilt = rough * 0.003 * noise[0, 2]
    x = v = rate = force = gyro = speed = before = 0.0
    for k in range(n):
        goal, seen = 0.3 * size * smooth_step((k * dt - 0.2) / 1.2), counted(x, 2e-4, rough)
        speed += ((seen - before) / dt - speed) * (1 - np.exp(-dt / tf))
        gyro += (rate + rough * 0.02 * noise[k, 0] - gyro) * (1 - 0.55 * rough)
        before, lean = seen, clip(kv * (kx * (goal - seen) - speed), 0.4)
        miss = tilt + rough * 0.001 * noise[k, 1] - lean
        line[k] = clip(ktilt * miss + krate * gyro + noise[k, 4], 15.0)
        for _ in range(4):
            sent = boost * late(line, k, delay / dt)
            force += (sent - rough * clip(sent, 0.05) - force) * (1 - np.exp(-dt / 4 / lag))
            push = force - 0.8 * v - rough * 0.05 * np.tanh(v / 0.01)
            sine, cosine = np.sin(tilt), np.cos(tilt)
            pull = mass * sine * (height * rate**2 - 9.81 * cosine)
            acceleration = (push + pull) / (base + mass * sine**2)
            shove = 1.5 * (3.0 < k * dt < 3.1)
            rate += ((9.81 * sine - acceleration * cosine) / height + shove) * dt / 4
            v += acceleration * dt / 4
            x, tilt = x + v * dt / 4, clip(tilt + rate * dt / 4, 1.5)
            rate = clip(rate, 30.0)
        out[k] = x - goal, np.degrees(tilt), line[k], line[k], 0.0
    return out


RIG = Rig(
    plant,
    steps=1000,
    period=0.005,
    gains={
        "kx": (0.1, 0.5, 6),
        "kv": (0.02, 0.1, 1),
        "ktilt": (15, 32, 200),
        "krate": (0.5, 2.8, 20),
        "tf": (0.005, 0.04, 0.3),
    },
    constants={
        "height": (0.35, 0.3),
        "mass": (0.9, 1.1),
        "lag": (0.008, 0.015),
        "delay": (0.003, 0.008),
    },
    series={"x": (0.001, 2e-4), "tilt": (0.06, 0.02), "force": (0.0, 0.01)},
    cost={"x": 1},
    limits={"lean": ("peak", "tilt", 7.0), "push": ("peak", "force", 4.0)},
    shaking={"force": 1.2, "tilt": 2.5},
    loops={"tilt": 0.25},
    best=0.0889,
    robust=0.1338,
)
