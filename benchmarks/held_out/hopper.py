"""A one-legged robot lands from a drop and then squats, with a PD loop on hip, knee and ankle.

The model is Gymnasium's Hopper-v5 (Farama Foundation, MIT licence), simulated by MuJoCo (Google
DeepMind, Apache licence).
"""

import mujoco
import numpy as np
from benchmarks.family import Family, known, log
from benchmarks.gym_models import gym_model
from benchmarks.logs import Logging, Signal, peak, rms
from benchmarks.tasks import Floats

PERIOD, SAMPLES, STEPS_PER_SAMPLE = 0.008, 220, 4
SECONDS = PERIOD * SAMPLES
LANDING, SQUAT = np.array([-0.05, -0.35, 0.25]), np.array([-0.1, -0.75, 0.45])
"""Hip, knee and ankle, in radians. With the foot flat, their sum is the torso's pitch."""
HEIGHT = 1.3
"""Of the torso, when it is let go with the foot about 7 cm above the floor."""
GEAR, FALLEN = 200.0, 0.8
ANGLE_NOISE, SPEED_NOISE = 0.0004, 0.015
TORQUE_PRICE = 0.001


def run(setting: Floats, rng: np.random.Generator) -> tuple[float, float, float, Floats]:
    kp, kd = setting[0::2], setting[1::2]
    model = gym_model("hopper")
    data = mujoco.MjData(model)
    data.qpos[1:] = HEIGHT, LANDING.sum(), *LANDING
    body, angles, speeds, control = data.qpos, data.qpos[3:], data.qvel[3:], data.ctrl
    progress = np.clip((PERIOD * np.arange(SAMPLES) - 0.7) / 0.4, 0, 1)
    goals = LANDING + np.outer((1 - np.cos(np.pi * progress)) / 2, SQUAT - LANDING)
    angle_noise = rng.normal(0, ANGLE_NOISE, goals.shape)
    speed_noise = rng.normal(0, SPEED_NOISE, goals.shape)
    rows = np.empty((SAMPLES, 7))
    for sample, row in enumerate(rows):
        errors = goals[sample] - angles
        torques = kp * (errors - angle_noise[sample]) - kd * (speeds + speed_noise[sample])
        mujoco.mj_step(model, data, STEPS_PER_SAMPLE)
        control[:] = torques / GEAR  # It acts from the next sample.
        row[:3], row[3:6], row[6] = errors, torques, body[2] - goals[sample].sum()
        if abs(row[6]) > FALLEN:
            break
    rows = rows[: sample + 1]
    rows[:, 3:6] = rows[:, 3:6].clip(-GEAR, GEAR)
    error = (np.abs(rows[:, :3]).sum() + SAMPLES - len(rows)) / SAMPLES
    return error + TORQUE_PRICE * rms(rows[:, 3:6]), peak(rows[:, 3:6]), peak(rows[:, 6]), rows


FAMILY = Family(
    parameters={
        f"{joint}_{name}": spec
        for joint in ("hip", "knee", "ankle")
        for name, spec in {"kp": log(30, 10000), "kd": log(1, 300)}.items()
    },
    limits={"torque": 40.0, "pitch": 0.12},  # Newton metres and radians.
    run=run,
    logging=Logging(
        PERIOD,
        {
            "errors": Signal(0.2, columns=3),
            "torques": Signal(40.0, columns=3),
            "lean": Signal(0.12),
        },
        {
            "error": {"iae": "errors"},
            "effort": {"rms": "torques"},
            "cost": {"formula": f"error / {SECONDS} + {TORQUE_PRICE} * effort"},
            "torque": {"peak": "torques"},
            "pitch": {"peak": "lean"},
        },
    ),
    gentle=(220, 18, 330, 24, 330, 24),
    brisk=(1100, 45, 1300, 60, 1300, 60),
    noise_in_loop=True,
    **known("hopper"),
)
