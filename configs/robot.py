"""A two-link arm under gravity, with PID control of each joint: a simulator, and a "real" one.

The real arm is heavier, has more friction and slower drives, and acts late on noisy readings.
"""

import math
import random
from collections import deque
from typing import NamedTuple

SECONDS, DT = 5.0, 0.002
MOVES = (0.4, 0.6)  # rad: the shoulder's and the elbow's, from hanging straight down
UPPER_ARM, FOREARM, GRAVITY = 0.4, 0.35, 9.81  # m, m, m/s²
ROTOR = 0.05  # kg m², as seen at each joint


class Arm(NamedTuple):
    elbow_mass: float  # kg
    hand_mass: float  # kg
    friction: float  # N m s/rad
    lag: float  # s, of each drive
    delay: float  # s
    noise: float  # rad, and ten times as many rad/s


def simulated(params, trial):
    unsure = {name: trial.context[name] for name in ("hand_mass", "delay")}
    return move(Arm(elbow_mass=2.0, friction=0.3, lag=0.015, noise=0.0, **unsure), params, trial)


def real(params, trial):
    arm = Arm(elbow_mass=2.3, hand_mass=1.2, friction=0.4, lag=0.018, delay=0.004, noise=0.0005)
    return move(arm, params, trial)


def move(arm, params, trial):
    """Returns the log, with each joint's angle as a share of its move."""
    arm = arm._replace(hand_mass=arm.hand_mass + trial.context["payload"])
    goals, noise = (
        [trial.context["reach"] * each for each in MOVES],
        random.Random(trial.seed).gauss,
    )
    gains = [
        [params[f"{k}_{joint}"] for k in ("kp", "ki", "kd")] for joint in ("shoulder", "elbow")
    ]
    angles, speeds, torques, integrals = ([0.0, 0.0] for _ in range(4))
    commands = deque([[0.0, 0.0]] * round(arm.delay / DT))
    times = [step * DT for step in range(round(SECONDS / DT))]
    wiggles = trial.excitation("shoulder_loop", times).tolist()
    log = {"shoulder": [], "elbow": [], "torques": [], "demand": []}
    for wiggle in wiggles:
        readings = [angle + arm.noise * noise() for angle in angles]
        command = [wiggle, 0.0]
        for joint, (kp, ki, kd) in enumerate(gains):
            error, speed = goals[joint] - readings[joint], speeds[joint] + 10 * arm.noise * noise()
            integrals[joint] += error * DT
            command[joint] += kp * error + ki * integrals[joint] - kd * speed
        commands.append([max(-80, min(80, each)) for each in command])

        shares = [reading / goal for reading, goal in zip(readings, goals, strict=True)]
        for name, value in zip(log, (*shares, list(torques), command[0]), strict=True):
            log[name].append(value)

        for joint, demand in enumerate(commands.popleft()):
            torques[joint] += (demand - torques[joint]) * DT / arm.lag
        for joint, rate in enumerate(accelerations(arm, angles, speeds, torques)):
            speeds[joint] += rate * DT
            angles[joint] += speeds[joint] * DT
    return log | {"time": times, "wiggle": wiggles}


def accelerations(arm, angles, speeds, torques):
    """The equations of motion, for point masses at the elbow and the hand."""
    (shoulder, elbow), (shoulder_speed, elbow_speed) = angles, speeds
    mass, coupling = arm.elbow_mass + arm.hand_mass, arm.hand_mass * UPPER_ARM * FOREARM
    outer = arm.hand_mass * FOREARM**2
    cross = outer + coupling * math.cos(elbow)
    whole = mass * UPPER_ARM**2 + 2 * cross - outer + ROTOR
    outer += ROTOR

    swing = coupling * math.sin(elbow)
    hand_weight = arm.hand_mass * GRAVITY * FOREARM * math.sin(shoulder + elbow)
    at_shoulder = torques[0] - arm.friction * shoulder_speed - hand_weight
    at_shoulder += swing * elbow_speed * (2 * shoulder_speed + elbow_speed)
    at_shoulder -= mass * GRAVITY * UPPER_ARM * math.sin(shoulder)
    at_elbow = torques[1] - arm.friction * elbow_speed - hand_weight - swing * shoulder_speed**2

    determinant = whole * outer - cross**2
    return (
        (outer * at_shoulder - cross * at_elbow) / determinant,
        (whole * at_elbow - cross * at_shoulder) / determinant,
    )
