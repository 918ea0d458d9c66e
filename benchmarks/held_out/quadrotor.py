"""A quadrotor under the usual cascade on every axis: position, velocity, attitude and rate."""

import numpy as np
from benchmarks.family import Family, log
from benchmarks.logs import Logging, Signal
from benchmarks.tasks import Floats
from numba import njit

DT, STEPS = 0.004, 1500
GRAVITY, MASS, DRAG = 9.81, 1.2, 0.25
INERTIA = (0.012, 0.02, 0.028)
LEVERS = (0.13, 0.17, 0.02)
"""The torque about each axis, for a newton of a rotor's thrust."""
MIXER = np.array([[1.0, -1, -1, 1], [-1, -1, 1, 1], [1, -1, 1, -1]])
FULL_THRUST, MOTOR_LAG, GYRO_LAG, VELOCITY_LAG = 7.0, 0.04, 0.01, 0.06
GOAL, HEADING = (1.5, -1.0, 1.0), 0.5
GUST = (-1.0, 0.8, -0.8)
"""Newtons, in the second half."""
CRASHED = 1.3
"""The tilt at which the flight ends."""


@njit(cache=True)
def run(setting: Floats) -> tuple[float, float, float, float, Floats]:
    """Fly to a point and turn, then stay there in a gust."""
    place, velocity, seen_velocity = np.zeros(3), np.zeros(3), np.zeros(3)
    angle, rate, seen_rate = np.zeros(3), np.zeros(3), np.zeros(3)
    integral, push, torque, moment = np.zeros(3), np.zeros(3), np.zeros(3), np.zeros(3)
    thrusts = np.full(4, MASS * GRAVITY / 4)
    cost = tilt = overshoot = peak_thrust = 0.0
    rows = np.empty((STEPS, 10))
    for step in range(STEPS):
        for i in range(3):
            position_kp, velocity_kp, velocity_ki = setting[3 * i : 3 * i + 3]
            error = position_kp * (GOAL[i] - place[i]) - seen_velocity[i]
            integral[i] = min(max(integral[i] + DT * velocity_ki * error, -3.0), 3.0)
            push[i] = velocity_kp * error + integral[i]
        (sr, sp, sy) = np.sin(angle[0]), np.sin(angle[1]), np.sin(angle[2])
        (cr, cp, cy) = np.cos(angle[0]), np.cos(angle[1]), np.cos(angle[2])
        roll = np.arctan((sy * push[0] - cy * push[1]) / GRAVITY)
        pitch = np.arctan((cy * push[0] + sy * push[1]) / GRAVITY)
        for i, wanted in enumerate((roll, pitch, HEADING)):
            angle_kp, rate_kp = setting[9 + 2 * i : 11 + 2 * i]
            torque[i] = INERTIA[i] * rate_kp * (angle_kp * (wanted - angle[i]) - seen_rate[i])

        moment[:] = 0.0
        for rotor in range(4):
            command = MASS * (GRAVITY + push[2]) / (4 * cr * cp)
            for i in range(3):
                command += MIXER[i, rotor] * torque[i] / (4 * LEVERS[i])
            thrusts[rotor] += DT * (min(max(command, 0), FULL_THRUST) - thrusts[rotor]) / MOTOR_LAG
            peak_thrust = max(peak_thrust, thrusts[rotor])
            for i in range(3):
                moment[i] += MIXER[i, rotor] * LEVERS[i] * thrusts[rotor]

        up = (cy * sp * cr + sy * sr, sy * sp * cr - cy * sr, cp * cr)
        turn = rate[1] * sr + rate[2] * cr
        turning = (rate[0] + turn * sp / cp, rate[1] * cr - rate[2] * sr, turn / cp)
        distance = 0.0
        for i in range(3):
            j, k = (i + 1) % 3, (i + 2) % 3
            rate[i] += DT * (moment[i] + (INERTIA[j] - INERTIA[k]) * rate[j] * rate[k]) / INERTIA[i]
            angle[i] += DT * turning[i]
            force = thrusts.sum() * up[i] - DRAG * velocity[i] + GUST[i] * (step >= STEPS // 2)
            velocity[i] += DT * (force / MASS - GRAVITY * (i == 2))
            place[i] += DT * velocity[i]
            seen_rate[i] += DT * (rate[i] - seen_rate[i]) / GYRO_LAG
            seen_velocity[i] += DT * (velocity[i] - seen_velocity[i]) / VELOCITY_LAG
            distance += (GOAL[i] - place[i]) ** 2
            rows[step, i] = (place[i] - GOAL[i]) * np.sign(GOAL[i])
            overshoot = max(overshoot, rows[step, i])
        cost += (distance**0.5 + abs(HEADING - angle[2])) / STEPS
        tilt = max(tilt, np.arccos(up[2]))
        rows[step, 3:6] = distance**0.5, HEADING - angle[2], np.arccos(up[2])
        rows[step, 6:] = thrusts
        if tilt > CRASHED:
            cost += 5 * (STEPS - step) / STEPS
            break
    return cost, tilt, overshoot, peak_thrust, rows[: step + 1]


_MOVING = {"position_kp": log(0.1, 10), "velocity_kp": log(0.3, 30), "velocity_ki": log(0.03, 30)}
_TURNING = {"angle_kp": log(0.5, 50), "rate_kp": log(1, 200)}
FAMILY = Family(
    parameters={
        **{f"{axis}_{name}": spec for axis in "xyz" for name, spec in _MOVING.items()},
        **{
            f"{axis}_{name}": spec
            for axis in ("roll", "pitch", "yaw")
            for name, spec in _TURNING.items()
        },
    },
    limits={"tilt": 0.5, "overshoot": 0.2, "thrust": 6.0},  # Radians, metres and newtons.
    run=run,
    logging=Logging(
        DT,
        {
            "past_goal": Signal(0.2, columns=3),
            "distance": Signal(2.0),
            "heading_error": Signal(HEADING),
            "lean": Signal(0.5),
            "thrusts": Signal(6.0, rest=MASS * GRAVITY / 4, columns=4),
        },
        {
            "error": {"iae": "distance"},
            "turning": {"iae": "heading_error"},
            "cost": {"formula": f"(error + turning) / {DT * STEPS}"},
            "tilt": {"max": "lean"},
            "overshoot": {"max": "past_goal"},
            "thrust": {"max": "thrusts"},
        },
    ),
    gentle=(0.4, 1.5, 0.3) * 3 + (4, 12) * 2 + (1, 4),
    brisk=(1.1, 2.8, 0.8) * 3 + (7, 18) * 2 + (2.5, 6),
    best=(
        0.362261,
        (
            1.29298,
            3.60169,
            0.789448,
            1.31791,
            3.09768,
            1.54762,
            1.70335,
            3.70743,
            2.57275,
            7.47783,
            43.5328,
            4.33844,
            43.769,
            2.03326,
            4.24616,
        ),
    ),
)
