"""State feedback on Gymnasium's InvertedPendulum-v5: move the cart, and keep the pole up."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from msafeopt_workers.simulators.robot import Robot

STEPS = 200
START = -0.5
"""Metres from the goal."""
TILT = 0.01
FALLEN = 0.3
"""The angle at which a catcher takes the pole, and the drive is cut."""
RAIL_END = 0.9
"""The drive is cut here too, short of the end stop."""
FALLEN_ERROR = 1.0
"""The error of each step after the drive is cut."""


class CartPole:
    def __init__(self) -> None:
        self._robot = Robot("InvertedPendulum-v5", frame_skip=1)

    def __call__(self, params: Mapping[str, Any]) -> dict[str, Any]:
        robot = self._robot
        robot.reset([START, TILT])
        # These two go on after the drive is cut, so that a fall is a bad result and no failure.
        distances, accelerations = np.full(STEPS, FALLEN_ERROR), np.zeros(STEPS)
        speed, steps = 0.0, 0
        course: dict[str, list[float]] = {"time": [], "position": [], "angle": [], "velocity": []}
        while steps < STEPS:
            (position, angle), (velocity, rate) = robot.position, robot.velocity
            if abs(angle) > FALLEN or abs(position) > RAIL_END:
                break
            force = (
                params["k_position"] * position
                + params["k_velocity"] * velocity
                + params["k_angle"] * angle
                + params["k_rate"] * rate
            )
            robot.step([force], params["force_cap"])
            distances[steps] = abs(robot.position[0])
            speed = max(speed, abs(robot.velocity[0]))
            accelerations[steps] = (robot.velocity[0] - velocity) / robot.dt
            steps += 1
            now = (steps * robot.dt, *robot.position, robot.velocity[0])
            for samples, value in zip(course.values(), now, strict=True):
                samples.append(value)
        return {
            "error": distances.mean(),
            "acceleration": np.abs(accelerations).max(),
            "cart_speed": speed,
            "upright": steps * robot.dt,
            **course,
            "cart.time": robot.dt * np.arange(1, STEPS + 1),
            "cart.distance": distances,
            "cart.acceleration": accelerations,
        }
