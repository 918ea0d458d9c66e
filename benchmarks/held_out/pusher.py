"""An arm lowers its hand on to a table, presses with a set force, and wipes sideways.

The shoulder's lift has a PI loop on force, with damping, and its pan a PD loop on angle. The model
is Gymnasium's Pusher-v5 (Farama Foundation, MIT licence), simulated by MuJoCo (Google DeepMind,
Apache licence).
"""

import mujoco
import numpy as np
from benchmarks.family import Family, known, log
from benchmarks.gym_models import gym_model
from benchmarks.logs import SETPOINT, Logging, Signal, peak
from benchmarks.tasks import Floats

PERIOD, SAMPLES, STEPS_PER_SAMPLE = 0.01, 300, 4
SECONDS = PERIOD * SAMPLES
LIFT, LEVER = 0.385, 0.75
"""The shoulder's first angle, in radians, and its distance from the contact, in metres."""
PRESS, WIPE = 1.0, 0.15
"""Newtons, and radians in the second half."""
HOLD_KP, HOLD_KD = 8.0, 0.5
"""The fixed gains of the other five joints."""
SENSOR_SHARE = 0.05
"""How far the force sensor follows the force in one step."""
NOISES = (0.03, 0.004, 0.0005, 0.004)
"""On the force, the lift's speed, the pan's angle and its speed."""
WIPE_PRICE = 10.0


def run(setting: Floats, rng: np.random.Generator) -> tuple[float, float, float, Floats]:
    force_kp, force_ki, lift_kd, pan_kp, pan_kd = setting.tolist()
    model = gym_model("pusher_v5")
    model.opt.timestep = PERIOD / STEPS_PER_SAMPLE  # To resolve the impact.
    data = mujoco.MjData(model)
    angles, speeds, control, reaction = data.qpos, data.qvel, data.ctrl, data.qfrc_constraint
    angles[1], angles[3], angles[5] = LIFT, -0.1, -0.1
    held = angles[2:7].copy()
    integral = force = pan_torque = lift_torque = 0.0
    rows = []
    for sample, noise in enumerate(rng.normal(0, NOISES, (SAMPLES, 4)).tolist()):
        control[:2] = pan_torque, lift_torque  # What was worked out from the last sample.
        control[2:] = HOLD_KP * (held - angles[2:7]) - HOLD_KD * speeds[2:7]
        goal = WIPE if sample >= SAMPLES // 2 else 0.0
        error = PRESS - force - noise[0]
        integral = min(max(integral + PERIOD * force_ki * error, -2.0), 2.0)
        lift_torque = force_kp * error + integral - lift_kd * (speeds[1] + noise[1])
        pan_torque = pan_kp * (goal - angles[0] - noise[2]) - pan_kd * (speeds[0] + noise[3])
        for _ in range(STEPS_PER_SAMPLE):
            mujoco.mj_step(model, data)
            force += SENSOR_SHARE * (-reaction[1] / LEVER - force)
        rows.append((PRESS, force, goal, angles[0], speeds[0]))
    rows = np.array(rows)
    cost = np.mean(np.abs(rows[:, 1] - PRESS) + WIPE_PRICE * np.abs(rows[:, 3] - rows[:, 2]))
    return cost, rows[:, 1].max(), peak(rows[:, 4]), rows


FAMILY = Family(
    parameters={
        "force_kp": log(0.01, 30),
        "force_ki": log(0.05, 300),
        "lift_kd": log(0.5, 150),
        "pan_kp": log(1, 300),
        "pan_kd": log(0.2, 50),
    },
    limits={"impact": 1.4, "wipe_speed": 0.3},  # Newtons, and radians per second.
    run=run,
    logging=Logging(
        PERIOD,
        {
            "force_setpoint": SETPOINT,
            "force": Signal(1.4),
            "pan_setpoint": SETPOINT,
            "pan": Signal(WIPE),
            "pan_speed": Signal(0.3),
        },
        {
            "force_error": {"iae": "force", "target": "force_setpoint"},
            "pan_error": {"iae": "pan", "target": "pan_setpoint"},
            "cost": {"formula": f"(force_error + {WIPE_PRICE} * pan_error) / {SECONDS}"},
            "impact": {"max": "force"},
            "wipe_speed": {"peak": "pan_speed"},
        },
    ),
    gentle=(0.1, 0.3, 7, 4, 4),
    brisk=(0.6, 2, 9, 22, 7),
    noise_in_loop=True,
    **known("pusher"),
)
