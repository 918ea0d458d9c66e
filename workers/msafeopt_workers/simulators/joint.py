"""A robot's joint under PID control: a motor that drives a link through a flexible gearbox.

It turns to a target, and then takes on a load. The drive acts late and saturates, so high gains
make the gearbox ring, and no gain is safe at one end whatever the others are.
"""

from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

TARGET = 0.2  # rad
LOAD = 8.0  # N m
LOAD_TIME, SECONDS, DT = 1.0, 3.0, 0.001

MOTOR_INERTIA, LINK_INERTIA = 0.3, 0.5  # kg m^2, both as seen at the link
STIFFNESS = 1500.0  # N m/rad
GEAR_DAMPING, FRICTION = 8.0, 2.0  # N m s/rad
DELAY, LAG = 0.006, 0.008  # s
MOST_TORQUE = 80.0  # N m


class Trajectory(NamedTuple):
    """One value for each step of `DT`."""

    angles: list[float]
    """Of the link."""
    torques: list[float]
    """In the gearbox."""
    demands: list[float]
    """The controller's torque with the excitation in it, before the drive clips it."""
    wiggles: list[float]
    """The excitation."""


Excitation = Callable[[Any], Any]
TIMES = DT * np.arange(1, round(SECONDS / DT) + 1)


def respond(params: Mapping[str, Any], excitation: Excitation = np.zeros_like) -> Trajectory:
    """The controller sees the link's angle and the motor's speed."""
    kp, ki, kd = (float(params[name]) for name in ("kp", "ki", "kd"))
    target, load = params.get("target", TARGET), params.get("load", LOAD)
    inertia = params.get("link_inertia", LINK_INERTIA)
    stiffness = params.get("stiffness", STIFFNESS)
    motor = motor_speed = link = link_speed = drive = integral = 0.0
    commands = deque([0.0] * round(params.get("delay", DELAY) / DT))
    response = Trajectory([], [], [], excitation(TIMES).tolist())
    for step, wiggle in enumerate(response.wiggles):
        error = target - link
        demand = kp * error + ki * integral - kd * motor_speed + wiggle
        if abs(demand) < MOST_TORQUE:
            integral += error * DT
        commands.append(max(-MOST_TORQUE, min(MOST_TORQUE, demand)))
        drive += (commands.popleft() - drive) * DT / LAG
        gear = stiffness * (motor - link) + GEAR_DAMPING * (motor_speed - link_speed)
        motor_speed += (drive - gear - FRICTION * motor_speed) * DT / MOTOR_INERTIA
        link_speed += (gear - load * (step * DT >= LOAD_TIME)) * DT / inertia
        motor += motor_speed * DT
        link += link_speed * DT
        response.angles.append(link)
        response.torques.append(gear)
        response.demands.append(demand)
    return response


def joint(params: Mapping[str, Any], excitation: Excitation = np.zeros_like) -> dict[str, Any]:
    """The mean error and the overshoot, in percent of the move, and the gearbox's peak torque."""
    angles, torques, demands, wiggles = respond(params, excitation)
    past_target = [100 * (angle / params.get("target", TARGET) - 1) for angle in angles]
    return {
        "error": sum(map(abs, past_target)) / len(angles),
        "overshoot": max(*past_target, 0.0),
        "torque": max(map(abs, torques)),
        "time": TIMES.tolist(),
        "past_target": past_target,
        "gear_torque": torques,
        "demand": demands,
        "wiggle": wiggles,
    }
