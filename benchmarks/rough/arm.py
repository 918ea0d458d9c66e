"""Three joints of an arm, each with PID on its motor's encoder at 500 Hz.

The simulator lacks dry friction, the encoders' steps, the drives' filter and the gears' ripple.
"""

import numpy as np
from benchmarks.rough.rig import Rig, clip, counted, jit, late, smooth_step

MOTORS, STRENGTHS = np.array([0.9, 0.6, 0.12]), np.array([150.0, 100.0, 28.0])
MOVES, FRICTIONS = np.array([0.6, -0.8, 0.9]), np.array([2.0, 1.5, 0.4])


@jit
def plant(gains, constants, size, boost, rough, noise):
    payload, stiffness, lag, delay = constants
    n, dt = len(noise), 0.002
    reach = np.array([0.8, 0.45, 0.15])
    links = np.array([[2.2, 0.7, 0.05], [0.7, 0.55, 0.04], [0.05, 0.04, 0.03]])
    mobility = np.linalg.inv(links + payload * np.outer(reach, reach))
    springs = stiffness * np.array([1.0, 0.7, 0.15])
    out, lines = np.zeros((n, 8)), np.zeros((3, n))
    link, motor = rough * 3e-4 * noise[0, :3], rough * 3e-4 * noise[0, :3]
    link_speed, motor_speed, torque, gear = np.zeros(3), np.zeros(3), np.zeros(3), np.zeros(3)
    integral, slope, before = np.zeros(3), np.zeros(3), -motor
    for k in range(n):
        along = size * smooth_step((k * dt - 0.05) / 0.8)
        for j in range(3):
            miss = along * MOVES[j] - counted(motor[j], 2e-5, rough)
            slope[j] += ((miss - before[j]) / dt - slope[j]) * (1 - 0.5 * rough)
            before[j], integral[j] = miss, integral[j] + miss * dt
            demand = (
                gains[3 * j] * miss + gains[3 * j + 1] * integral[j] + gains[3 * j + 2] * slope[j]
            )
            lines[j, k] = clip(demand + (noise[k, 4 + j] if j < 2 else 0.0), STRENGTHS[j])
        for _ in range(5):
            for j in range(3):
                sent = boost * late(lines[j], k, delay / dt)
                torque[j] += (sent - torque[j]) * (1 - np.exp(-dt / 5 / lag))
                twist = motor[j] - link[j] + rough * 4e-5 * np.sin(200 * motor[j])
                gear[j] = springs[j] * (twist + 0.004 * (motor_speed[j] - link_speed[j]))
                drag = FRICTIONS[j] * (2 * motor_speed[j] + rough * np.tanh(motor_speed[j] / 0.02))
                motor_speed[j] += (torque[j] - gear[j] - drag) / MOTORS[j] * dt / 5
                motor[j] += motor_speed[j] * dt / 5
                gear[j] -= 9.81 * payload * reach[j] * min(k * dt / 0.3, 1.0) * np.cos(link[j])
            for j in range(3):
                for other in range(3):
                    link_speed[j] += mobility[j, other] * gear[other] * dt / 5
                link[j] += link_speed[j] * dt / 5
        for j in range(3):
            out[k, j], out[k, 3 + j] = link[j] - along * MOVES[j], torque[j]
        out[k, 6], out[k, 7] = lines[0, k], lines[1, k]
    return out


RIG = Rig(
    plant,
    steps=900,
    period=0.002,
    gains={
        "kp1": (100, 500, 20000),
        "ki1": (50, 500, 100000),
        "kd1": (10, 60, 1000),
        "kp2": (50, 300, 12000),
        "ki2": (30, 300, 60000),
        "kd2": (5, 30, 600),
        "kp3": (10, 60, 3000),
        "ki3": (5, 60, 15000),
        "kd3": (0.5, 4, 120),
    },
    constants={
        "payload": (1.5, 2.2),
        "stiffness": (25000, 14000),
        "lag": (0.001, 0.002),
        "delay": (0.001, 0.003),
    },
    series={
        "error1": (1e-4, 2e-5),
        "error2": (1e-4, 2e-5),
        "error3": (1e-4, 2e-5),
        "torque1": (0.4, 0.1),
        "torque2": (0.3, 0.1),
        "torque3": (0.08, 0.02),
    },
    cost={"error1": 1, "error2": 1, "error3": 1},
    limits={
        "shoulder": ("peak", "torque1", 60.0),
        "elbow": ("peak", "torque2", 35.0),
        "wrist": ("peak", "torque3", 10.0),
    },
    shaking={"torque1": 6.0, "torque2": 4.0, "torque3": 1.0},
    loops={"joint1": 2.5, "joint2": 1.5},
    best=0.00827,
    robust=0.0073,
)
