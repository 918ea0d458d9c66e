"""A gait for Gymnasium's HalfCheetah-v5: each leg joint is pulled along its own sine wave."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from msafeopt_workers.simulators.catalog import LEG_JOINTS
from msafeopt_workers.simulators.robot import Robot

SECONDS = 3.0
RAMP = 0.5
"""Seconds over which the swing grows from nothing."""
STANDING = (0.0, -0.1324, 0.0521, 0.0342, 0.0679, -0.0139, -0.0589, -0.14, -0.131)
"""The pose in which it rests on the ground: travel, height, pitch, then the legs."""


class Cheetah:
    def __init__(self) -> None:
        self._robot = Robot("HalfCheetah-v5", frame_skip=3)

    def __call__(self, params: Mapping[str, Any]) -> dict[str, Any]:
        robot = self._robot
        swings = np.array([params[f"swing_{joint}"] for joint in LEG_JOINTS])
        phases = np.array([0.0, *(params[f"phase_{joint}"] for joint in LEG_JOINTS[1:])])
        times = np.arange(round(SECONDS / robot.dt))[:, None] * robot.dt
        waves = np.sin(2 * np.pi * (params["frequency"] * times + phases))
        goals = np.minimum(times / RAMP, 1) * swings * waves
        gains, caps = params["stiffness"] * robot.ratings, params["torque_cap"] * robot.ratings

        robot.reset(STANDING)
        angles, speeds = robot.position[3:], robot.velocity[3:]
        rows = []
        for goal in goals:
            robot.step(gains * (goal - angles), caps)
            rows.append((robot.position[0], robot.position[2], np.abs(speeds).max()))
        travel, tilt, fastest = np.array(rows).T
        return {
            "speed": travel[-1] / SECONDS,
            "joint_speed": fastest.max(),
            "pitch": np.abs(tilt).max(),
            "time": times[:, 0] + robot.dt,
            "travel": travel,
            "tilt": tilt,
            "fastest_joint": fastest,
        }
