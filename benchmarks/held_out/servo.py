"""PID on a geared servo with backlash and dry friction, whose position sensor is very noisy.

The noise reaches the motor, and the cost counts the current that it wastes.
"""

import numpy as np
from benchmarks.family import Family, known, log
from benchmarks.logs import SETPOINT, Logging, Signal
from benchmarks.tasks import Floats
from numba import njit

PERIOD, SAMPLES, STEPS_PER_SAMPLE = 0.004, 600, 8
SECONDS = PERIOD * SAMPLES
MOTOR, LOAD, STIFFNESS, DAMPING = 0.01, 0.02, 150.0, 0.15
BACKLASH, FRICTION, DRAG = 0.01, 0.08, 0.03
DRIVE_LAG, MOST_TORQUE = 0.008, 10.0
GOAL, PUSH = 1.0, 0.6
NOISE = 0.015
HEAT_PRICE = 0.1


@njit(cache=True)
def _respond(setting: Floats, noises: Floats) -> Floats:
    kp, ki, kd, smoothing = setting
    dt = PERIOD / STEPS_PER_SAMPLE
    motor = motor_speed = load = load_speed = torque = seen = integral = path = 0.0
    rows = np.empty((SAMPLES, 3))
    for sample in range(SAMPLES):
        rate = (load + noises[sample] - seen) / (smoothing + PERIOD)
        seen += PERIOD * rate
        path += PERIOD * (GOAL - path) / 0.05
        integral += PERIOD * ki * (path - seen)
        wanted = min(max(kp * (path - seen) + integral - kd * rate, -MOST_TORQUE), MOST_TORQUE)
        for _ in range(STEPS_PER_SAMPLE):
            torque += dt * (wanted - torque) / DRIVE_LAG
            twist = motor - load - min(max(motor - load, -BACKLASH), BACKLASH)
            gear = STIFFNESS * twist + DAMPING * (motor_speed - load_speed) * (twist != 0)
            friction = FRICTION * np.tanh(motor_speed / 0.02) + DRAG * motor_speed
            motor_speed += dt * (torque - gear - friction) / MOTOR
            load_speed += dt * (gear - PUSH * (sample >= SAMPLES // 2)) / LOAD
            motor, load = motor + dt * motor_speed, load + dt * load_speed
        rows[sample] = GOAL, load, torque
    return rows


def run(setting: Floats, rng: np.random.Generator) -> tuple[float, float, float, Floats]:
    """Turn by a radian. Half way, a load comes on."""
    rows = _respond(setting, rng.normal(0, NOISE, SAMPLES))
    _, angles, torques = rows.T
    heat = np.sqrt(np.mean(torques**2))
    cost = np.abs(angles - GOAL).mean() + HEAT_PRICE * heat
    return cost, max(angles.max() - GOAL, 0.0), heat, rows


FAMILY = Family(
    parameters={
        "kp": log(0.3, 100),
        "ki": log(0.1, 300),
        "kd": log(0.03, 5),
        "smoothing": log(0.001, 0.2),
    },
    limits={"overshoot": 0.3, "heat": 0.7},  # Radians and newton metres.
    run=run,
    logging=Logging(
        PERIOD,
        {"setpoint": SETPOINT, "angle": Signal(0.3), "torque": Signal(2.0)},
        {
            "error": {"iae": "angle", "target": "setpoint"},
            "heat": {"rms": "torque"},
            "cost": {"formula": f"error / {SECONDS} + {HEAT_PRICE} * heat"},
            "overshoot": {"overshoot": "angle", "target": GOAL},
        },
    ),
    gentle=(0.6, 0.25, 0.4, 0.02),
    brisk=(4.5, 12, 0.6, 0.02),
    noise_in_loop=True,
    **known("servo"),
)
