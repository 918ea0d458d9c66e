"""A planar quadrotor with four nested loops at 250 Hz.

The simulator lacks gusts, vibration, the thrust's curve and an offset mass.
"""

import numpy as np
from benchmarks.rough.rig import Rig, clip, jit, late, smooth_step


@jit
def plant(gains, constants, size, boost, rough, noise):
    kx, kvx, kix, katt, krate, kirate, kdrate, kz, kvz, kiz = gains
    mass, inertia, lag, drag, delay = constants
    n, dt = len(noise), 0.004
    out, lines = np.zeros((n, 6)), np.zeros((2, n))
    x, z = rough * 0.01 * noise[0, 1], rough * 0.01 * noise[0, 2]
    vx = vz = tilt = rate = ix = iz = irate = gyro = slope = gust = lift = twist = 0.0
    for k in range(n):
        goal = size * smooth_step(k * dt - 0.1)
        gust += (rough * 6.0 * noise[k, 3] - gust) * dt
        change = (rate + rough * 0.03 * noise[k, 0] - gyro) * 0.6
        gyro += change
        slope += (change / dt - slope) * 0.4
        ex = kx * (goal - x) - vx + rough * 0.01 * noise[k, 1]
        ez = kz * (0.5 * goal - z) - vz + rough * 0.01 * noise[k, 2]
        ix, iz = ix + kix * ex * dt, iz + kiz * ez * dt
        er = katt * (clip((kvx * ex + ix) / 9.81, 0.8) - tilt) - gyro
        irate += kirate * er * dt
        lines[0, k] = clip(kvz * ez + iz + noise[k, 4], 8.0)
        lines[1, k] = clip(krate * er + irate - kdrate * slope + noise[k, 5], 1.0)
        lift += (boost * late(lines[0], k, delay / dt) - lift) * (1 - np.exp(-dt / lag))
        twist += (boost * late(lines[1], k, delay / dt) - twist) * (1 - np.exp(-dt / lag))
        force = 9.81 * mass + 1.2 * lift * (1 + rough * 0.02 * lift)
        vx += (force * np.sin(tilt) - drag * (vx - gust)) / mass * dt
        vz += ((force * np.cos(tilt) - drag * vz) / mass - 9.81) * dt
        rate += (
            (twist * (1 + rough * 0.04 * lift) + rough * 0.004 * min(k * dt, 1.0)) / inertia * dt
        )
        x, z, tilt = x + vx * dt, z + vz * dt, clip(tilt + rate * dt, 3.0)
        out[k] = x - goal, z - 0.5 * goal, np.degrees(tilt), lines[1, k], lines[0, k], lines[1, k]
    return out


RIG = Rig(
    plant,
    steps=1000,
    period=0.004,
    gains={
        "kx": (0.2, 0.8, 8),
        "kvx": (0.5, 2, 15),
        "kix": (0.03, 0.3, 10),
        "katt": (2, 5, 25),
        "krate": (0.03, 0.15, 1.5),
        "kirate": (0.01, 0.1, 3),
        "kdrate": (0.0003, 0.002, 0.03),
        "kz": (0.2, 0.8, 10),
        "kvz": (0.8, 3, 30),
        "kiz": (0.1, 0.8, 20),
    },
    constants={
        "mass": (1.2, 1.4),
        "inertia": (0.012, 0.016),
        "lag": (0.025, 0.04),
        "drag": (0.2, 0.35),
        "delay": (0.004, 0.012),
    },
    series={"x": (0.004, 0.001), "z": (0.004, 0.001), "tilt": (0.15, 0.01), "twist": (0.0, 0.001)},
    cost={"x": 1, "z": 1},
    limits={
        "lean": ("peak", "tilt", 22.0),
        "past": ("max", "x", 0.15),
        "shake": ("rms", "twist", 0.12),
    },
    shaking={"twist": 0.25, "z": 0.015},
    loops={"lift": 0.3, "rate": 0.03},
    best=0.389,
    robust=0.341,
)
