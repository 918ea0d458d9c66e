"""A four-legged robot trots after a mark that moves along a line.

How far it lags sets its stride, its heading steers it, and every joint has the same PD loop. The
model is Gymnasium's Ant-v5 (Farama Foundation, MIT licence), simulated by MuJoCo (Google DeepMind,
Apache licence).
"""

import math

import mujoco
import numpy as np
from benchmarks.family import Family, known, log
from benchmarks.gym_models import gym_model
from benchmarks.logs import Logging, Signal, rms
from benchmarks.tasks import Floats

PERIOD, SAMPLES, STEPS_PER_SAMPLE = 0.02, 200, 2
SECONDS = PERIOD * SAMPLES
SPEED, FREQUENCY = 0.3, 1.0
HEIGHT, BEND, LIFT, LONGEST = 0.62, 0.95, 0.12, 0.45
"""The torso's, in metres. Then in radians: the ankles at rest, their swing, and the hips' most."""
FIRST_HEADING = 0.3
SIDES, PAIRS = np.array([1, 1, -1, -1]), np.array([1, -1, 1, -1])
"""For each leg: left or right, and which diagonal it is on."""
DOWNWARDS = np.array([1, -1, -1, 1])
MOTORS = [6, 7, 0, 1, 2, 3, 4, 5]
"""The joint that each motor drives."""
GEAR = 150.0
POSE_NOISES, ANGLE_NOISE, SPEED_NOISE = (0.004, 0.004), 0.0005, 0.01


def run(setting: Floats, rng: np.random.Generator) -> tuple[float, float, float, Floats]:
    stride_kp, steering_kp, joint_kp, joint_kd = setting.tolist()
    model = gym_model("ant")
    model.opt.cone = mujoco.mjtCone.mjCONE_ELLIPTIC  # Else a sliding foot chatters.
    data = mujoco.MjData(model)
    body, angles, speeds, control = data.qpos[:7], data.qpos[7:], data.qvel[6:], data.ctrl
    body[2:] = HEIGHT, math.cos(FIRST_HEADING / 2), 0, 0, math.sin(FIRST_HEADING / 2)
    angles[1::2] = BEND * DOWNWARDS
    times = PERIOD * np.arange(SAMPLES)
    phases, ramp = 2 * np.pi * FREQUENCY * times, np.minimum(times / 0.5, 1)
    swings = np.outer(ramp * np.sin(phases), -SIDES * PAIRS)
    goals = np.zeros((SAMPLES, 8))
    lifts = np.outer(ramp * np.cos(phases), PAIRS).clip(0)
    goals[:, 1::2] = DOWNWARDS * (BEND - LIFT * lifts)
    noises = rng.normal(0, math.hypot(joint_kp * ANGLE_NOISE, joint_kd * SPEED_NOISE), goals.shape)
    rows = np.empty((SAMPLES, 11))
    for sample, noise in enumerate(rng.normal(0, POSE_NOISES, (SAMPLES, 2)).tolist()):
        place, _, _, w, x, y, z = body.tolist()
        lag, heading = SPEED * times[sample] - place, 2 * math.atan2(z, w)
        strides = stride_kp * (lag + noise[0]) + steering_kp * (heading + noise[1]) * SIDES
        goals[sample, 0::2] = np.minimum(np.maximum(strides, -LONGEST), LONGEST) * swings[sample]
        torques = joint_kp * (goals[sample] - angles) - joint_kd * speeds + noises[sample]
        control[:] = torques[MOTORS] / GEAR
        mujoco.mj_step(model, data, STEPS_PER_SAMPLE)
        rows[sample, :3] = lag, heading, 2 * math.asin(min(math.hypot(x, y), 1))
        rows[sample, 3:] = torques
    rows[:, 3:] = rows[:, 3:].clip(-GEAR, GEAR)
    return np.abs(rows[:, :2]).sum() / SAMPLES, rms(rows[:, 2]), rms(rows[:, 3:]), rows


FAMILY = Family(
    parameters={
        "stride_kp": log(0.1, 30),
        "steering_kp": log(0.03, 10),
        "joint_kp": log(20, 2000),
        "joint_kd": log(1, 80),
    },
    limits={"tilt": 0.04, "torque": 5.0},  # Radians and newton metres.
    run=run,
    logging=Logging(
        PERIOD,
        {
            "lag": Signal(0.5),
            "heading_error": Signal(FIRST_HEADING),
            "lean": Signal(0.04),
            "torques": Signal(5.0, columns=8),
        },
        {
            "lagging": {"iae": "lag"},
            "straying": {"iae": "heading_error"},
            "cost": {"formula": f"(lagging + straying) / {SECONDS}"},
            "tilt": {"rms": "lean"},
            "torque": {"rms": "torques"},
        },
    ),
    gentle=(0.3, 0.15, 80, 15),
    brisk=(2, 1, 140, 15),
    noise_in_loop=True,
    **known("ant"),
)
