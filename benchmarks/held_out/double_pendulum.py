"""State feedback that moves a cart while it balances two poles, one on the other.

The model is Gymnasium's InvertedDoublePendulum-v5 (Farama Foundation, MIT licence), simulated by
MuJoCo (Google DeepMind, Apache licence).
"""

from copy import copy
from functools import cache
from importlib.resources import files

import mujoco
import numpy as np
from benchmarks.family import Family, log
from benchmarks.logs import Logging, Signal
from benchmarks.tasks import Floats
from scipy.linalg import solve_discrete_are

SAMPLES, STEPS_PER_SAMPLE = 200, 2
PERIOD = 0.02
START = -0.4
"""Metres from the goal."""
FALLEN, RAIL_END = 0.8, 0.95
"""The angle and the distance at which the run is stopped."""
GEAR = 500.0


@cache
def _model() -> mujoco.MjModel:
    text = (files("gymnasium") / "envs/mujoco/assets/inverted_double_pendulum.xml").read_text()
    # MuJoCo would write a notice about this outdated size to a file.
    return mujoco.MjModel.from_xml_string(text.replace('<size nstack="3000"/>', ""))


def run(setting: Floats) -> tuple[float, float, float, Floats]:
    model = _model()
    data = mujoco.MjData(model)
    position, velocity, control = data.qpos, data.qvel, data.ctrl
    position[0] = START
    cost = peak_force = lean = 0.0
    rows = []
    for sample in range(SAMPLES):
        cart, lower, upper = position.tolist()
        lean = max(lean, abs(lower), abs(lower + upper))
        if lean > FALLEN or abs(cart) > RAIL_END:
            rows.append((0.0, cart, 0.0, lower, lower + upper))
            return cost + (SAMPLES - sample) / SAMPLES, peak_force, lean, np.array(rows)
        force = min(max(-setting[:3] @ position - setting[3:] @ velocity, -GEAR), GEAR)
        control[0] = force / GEAR
        mujoco.mj_step(model, data, STEPS_PER_SAMPLE)
        cost += abs(cart) / SAMPLES
        peak_force = max(peak_force, abs(force))
        rows.append((0.0, cart, force, lower, lower + upper))
    return cost, peak_force, lean, np.array(rows)


def design(rng: np.random.Generator) -> Floats:
    """The gains of an LQR with random weights, as somebody would have who had the model."""
    model, a, b = _model(), np.zeros((6, 6)), np.zeros((6, 1))
    mujoco.mjd_transitionFD(_euler(), mujoco.MjData(model), 1e-6, True, a, b, None, None)
    a, b = a @ a, (a @ b + b) / GEAR
    weights = 10 ** rng.uniform([1.5, 1, 1, 1, 0, 0], [5, 5, 5, 5.5, 4, 4])
    value = solve_discrete_are(a, b, np.diag(weights), np.eye(1))
    return (b.T @ value @ a / (1 + b.T @ value @ b))[0]


@cache
def _euler() -> mujoco.MjModel:
    """MuJoCo cannot linearise the model under its own integrator, RK4."""
    model = copy(_model())
    model.opt.integrator = mujoco.mjtIntegrator.mjINT_EULER
    return model


FAMILY = Family(
    parameters={
        "cart": log(1, 300),
        "lower": log(30, 3000),
        "upper": log(100, 10000),
        "cart_rate": log(2, 500),
        "lower_rate": log(10, 1000),
        "upper_rate": log(10, 1000),
    },
    limits={"force": 30.0, "lean": 0.07},  # Newtons and radians.
    run=run,
    logging=Logging(
        PERIOD,
        {
            "setpoint": Signal(0.0, rest=START),
            "position": Signal(-START, rest=START),
            "push": Signal(30.0),
            "angles": Signal(0.07, columns=2),
        },
        {
            "error": {"iae": "position", "target": "setpoint"},
            "cost": {"formula": f"error / {PERIOD * SAMPLES}"},
            "force": {"peak": "push"},
            "lean": {"peak": "angles"},
        },
    ),
    gentle=(7.5, 105, 1620, 23, 160, 220),
    brisk=(55, 305, 1720, 77, 237, 265),
    design=design,
    best=(0.130234, (75.0, 420.524, 1916.01, 94.4005, 244.16, 226.001)),
)
