"""The paper's swing-up: one push, then 100 free steps, to reach the top slowly."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

STEPS = 100
FULL_TORQUE = 40.0

Array = NDArray[np.float64]


class Pendulum:
    """The episode on Gymnasium's Pendulum-v1."""

    def __init__(self) -> None:
        import gymnasium

        env: Any = gymnasium.make("Pendulum-v1")
        self._env = env.unwrapped
        # With Gymnasium's own clipping, no setting could ever pass the limit.
        self._env.max_speed = self._env.max_torque = np.inf

    def __call__(self, params: Mapping[str, Any]) -> dict[str, Array]:
        self._env.reset(seed=0)
        self._env.state = np.array([params["angle"], 0.0])
        states = []
        for step in range(STEPS):
            self._env.step(np.array([FULL_TORQUE * params["torque"] if step == 0 else 0.0]))
            states.append(self._env.state)
        angles, speeds = np.array(states).T
        return _score(params["torque"], angles, speeds) | {"angles": angles, "speeds": speeds}


def table(params: Mapping[str, Array]) -> dict[str, Array]:
    """The same episodes for arrays of parameters, on a copy of Gymnasium's dynamics."""
    dt = 0.05
    angle, speed = params["angle"], 3 * FULL_TORQUE * params["torque"] * dt
    angles, speeds = np.empty((2, STEPS, *angle.shape))
    for step in range(STEPS):
        speeds[step] = speed = speed + 15 * np.sin(angle) * dt
        angles[step] = angle = angle + speed * dt
    return _score(params["torque"], angles, speeds)


def _score(torque: Array, angles: Array, speeds: Array) -> dict[str, Array]:
    """`angles` and `speeds` are (STEPS, ...); the top is at angle 0."""
    past_top = angles > 0
    speed_at_top = np.take_along_axis(speeds, past_top.argmax(axis=0, keepdims=True), axis=0)
    rewards = np.where(past_top, -speed_at_top, -(angles**2) - speeds**2 / 10 - torque**2 / 1000)
    return {"reward": rewards.max(axis=0), "speed": np.abs(speeds).max(axis=0)}
