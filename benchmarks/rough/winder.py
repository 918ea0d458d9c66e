"""A web is run up to speed between two rolls at 200 Hz, while a load cell keeps its tension.

The simulator lacks the reel's eccentricity, dry friction, the load cell's filter and all noise.
"""

import numpy as np
from benchmarks.rough.rig import Rig, clip, counted, jit, late, smooth_step


@jit
def plant(gains, constants, size, boost, rough, noise):
    kp_line, ki_line, kp_reel, ki_reel, kp_web, ki_web = gains
    reel_mass, web, lag, delay = constants
    n, dt = len(noise), 0.005
    out, lines = np.zeros((n, 6)), np.zeros((2, n))
    tension, turned = rough * 0.3 * noise[0, 2], 6 * noise[0, 3]
    line = reel = pull = brake = cell = line_sum = reel_sum = web_sum = 0.0
    for k in range(n):
        goal = size * smooth_step((k * dt - 0.1) / 1.5)
        cell += (tension + rough * 0.3 * noise[k, 2] - cell) * (1 - 0.7 * rough)
        web_sum += ki_web * cell * dt
        line_miss = goal - counted(line + rough * 0.001 * noise[k, 0], 0.001, rough)
        reel_miss = goal + kp_web * cell + web_sum - reel - rough * 0.001 * noise[k, 1]
        line_sum, reel_sum = (
            line_sum + ki_line * line_miss * dt,
            reel_sum + ki_reel * reel_miss * dt,
        )
        lines[0, k] = clip(kp_line * line_miss + line_sum + noise[k, 4], 300.0)
        lines[1, k] = clip(kp_reel * reel_miss + reel_sum + noise[k, 5], 300.0)
        for _ in range(5):
            pull += (boost * late(lines[0], k, delay / dt) - pull) * (1 - np.exp(-dt / 5 / lag))
            brake += (boost * late(lines[1], k, delay / dt) - brake) * (1 - np.exp(-dt / 5 / lag))
            line += (pull - tension - 8 * line - rough * 4 * np.tanh(line / 0.02)) / 20 * dt / 5
            reel += (
                (brake + tension - 5 * reel - rough * 3 * np.tanh(reel / 0.02)) / reel_mass * dt / 5
            )
            turned += reel / 0.2 * dt / 5
            fed = reel * (1 + rough * 0.001 * np.sin(turned))
            tension += (web * (line - fed) - abs(line) * tension) * dt / 5
        out[k] = line - goal, tension, lines[0, k], lines[1, k], lines[0, k], lines[1, k]
    return out


RIG = Rig(
    plant,
    steps=1000,
    period=0.005,
    gains={
        "kp_line": (30, 150, 4000),
        "ki_line": (20, 150, 30000),
        "kp_reel": (50, 300, 8000),
        "ki_reel": (20, 200, 50000),
        "kp_web": (5e-5, 4e-4, 0.02),
        "ki_web": (1e-4, 1e-3, 0.1),
    },
    constants={
        "reel_mass": (35, 45),
        "web": (5000, 7500),
        "lag": (0.005, 0.012),
        "delay": (0.004, 0.01),
    },
    series={
        "speed": (0.001, 0.001),
        "tension": (0.3, 0.1),
        "pull": (0.0, 0.1),
        "brake": (0.0, 0.1),
    },
    cost={"speed": 100, "tension": 1},
    limits={
        "snap": ("peak", "tension", 25.0),
        "drive": ("peak", "pull", 70.0),
        "reel": ("peak", "brake", 110.0),
    },
    shaking={"pull": 15, "brake": 25, "tension": 5},
    loops={"line": 4.0, "roll": 5.0},
    best=2.821,
    robust=5.638,
)
