"""Two arms whose joints are sent from rest to a new pose, each joint by its own PD loop."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from msafeopt_workers.simulators.catalog import ARM_JOINTS
from msafeopt_workers.simulators.robot import Array, Robot

REACHER_MOVE = ((0.0, 0.5), (1.2, 1.7))
"""Each joint's angle at the start, then at the goal."""
ARM_MOVE = (
    (0.0, 0.0, 0.0, -0.6, 0.0, -0.3, 0.0),
    (0.6, -0.3, 0.7, -1.4, -0.7, -0.8, 0.8),
)


class Reacher:
    """Gymnasium's Reacher-v5, at 50 Hz."""

    def __init__(self) -> None:
        self._robot = Robot("Reacher-v5")

    def __call__(self, params: Mapping[str, Any]) -> dict[str, Any]:
        error, tip_speed, _, course = _move(
            self._robot, "fingertip", ("shoulder", "elbow"), REACHER_MOVE, 1.5, params
        )
        return {"error": error, "tip_speed": tip_speed, **course}


class Arm:
    """The seven joints of Gymnasium's Pusher-v5, at 33 Hz, clear of its table."""

    def __init__(self) -> None:
        self._robot = Robot("Pusher-v5", frame_skip=3)

    def __call__(self, params: Mapping[str, Any]) -> dict[str, Any]:
        error, hand_speed, joint_speed, course = _move(
            self._robot, "tips_arm", ARM_JOINTS, ARM_MOVE, 3.0, params
        )
        return {"error": error, "hand_speed": hand_speed, "joint_speed": joint_speed, **course}


def _move(
    robot: Robot,
    tip: str,
    joints: Sequence[str],
    move: Sequence[Sequence[float]],
    seconds: float,
    params: Mapping[str, Any],
) -> tuple[float, float, float, dict[str, Array]]:
    """The mean error of a joint, the tip's peak speed, the peak of any joint, and the series."""
    kp, kd = (np.array([params[f"{gain}_{joint}"] for joint in joints]) for gain in ("kp", "kd"))
    start, goal = np.array(move)
    robot.reset(start)
    angles, speeds = robot.position[: len(joints)], robot.velocity[: len(joints)]
    place = robot.place(tip)
    rows: list[tuple[Array, Array, Array]] = []
    for _ in range(round(seconds / robot.dt)):
        robot.step(kp * (goal - angles) - kd * speeds, params["torque_cap"])
        rows.append((angles.copy(), speeds.copy(), place.copy()))
    all_angles, all_speeds, path = map(np.array, zip(*rows, strict=True))
    tip_speeds = np.linalg.norm(np.diff(path, axis=0), axis=1) / robot.dt
    course = {
        "time": robot.dt * np.arange(1, len(rows) + 1, dtype=float),
        "joint_errors": goal - all_angles,
        "joint_speeds": all_speeds,
        "tip_speeds": np.append(0, tip_speeds),
    }
    return np.abs(goal - all_angles).mean(), tip_speeds.max(), np.abs(all_speeds).max(), course
