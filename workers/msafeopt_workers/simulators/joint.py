"""A robot's joint under PID control: a motor that drives a link through a flexible gearbox.

It turns to a target, and then takes on a load. The drive acts late and saturates, so high gains
make the gearbox ring, and no gain is safe at one end whatever the others are.
"""

from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

TARGET = 0.2  # rad
LOAD = 8.0  # N m
LOAD_TIME, SECONDS, DT = 1.0, 3.0, 0.001

MOTOR_INERTIA, LINK_INERTIA = 0.3, 0.5  # kg m^2, both as seen at the link
STIFFNESS = 1500.0  # N m/rad
GEAR_DAMPING, FRICTION = 8.0, 2.0  # N m s/rad
DELAY, LAG = 0.006, 0.008  # s
MOST_TORQUE = 80.0  # N m


class Response(NamedTuple):
    """One value for each step of `DT`."""

    angles: list[float]
    """Of the link."""
    torques: list[float]
    """In the gearbox."""


def respond(params: Mapping[str, Any]) -> Response:
    """The controller sees the link's angle and the motor's speed."""
    kp, ki, kd = (float(params[name]) for name in ("kp", "ki", "kd"))
    motor = motor_speed = link = link_speed = drive = integral = 0.0
    commands = deque([0.0] * round(DELAY / DT))
    response = Response([], [])
    for step in range(round(SECONDS / DT)):
        error = TARGET - link
        demand = kp * error + ki * integral - kd * motor_speed
        if abs(demand) < MOST_TORQUE:
            integral += error * DT
        commands.append(max(-MOST_TORQUE, min(MOST_TORQUE, demand)))
        drive += (commands.popleft() - drive) * DT / LAG
        gear = STIFFNESS * (motor - link) + GEAR_DAMPING * (motor_speed - link_speed)
        motor_speed += (drive - gear - FRICTION * motor_speed) * DT / MOTOR_INERTIA
        link_speed += (gear - LOAD * (step * DT >= LOAD_TIME)) * DT / LINK_INERTIA
        motor += motor_speed * DT
        link += link_speed * DT
        response.angles.append(link)
        response.torques.append(gear)
    return response


def joint(params: Mapping[str, Any]) -> dict[str, Any]:
    """The mean error and the overshoot, in percent of the move, and the gearbox's peak torque."""
    angles, torques = respond(params)
    return {
        "error": 100 * sum(abs(angle / TARGET - 1) for angle in angles) / len(angles),
        "overshoot": 100 * max(max(angles) / TARGET - 1, 0.0),
        "torque": max(map(abs, torques)),
        "time": [DT * (step + 1) for step in range(len(angles))],
        "past_target": [100 * (angle / TARGET - 1) for angle in angles],
        "gear_torque": torques,
    }
