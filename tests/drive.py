"""A motor under PI control of its speed, with a delay: linear, so its true margins are known."""

import control
import numpy as np
from scipy.signal import lfilter

from msafeopt import Optimizer, Study

PERIOD, SAMPLES = 0.002, 1000
OMEGA = np.geomspace(1, 0.99 * np.pi / PERIOD, 2000)
LOOP = {"command": "torque", "added": "wiggle", "amplitude": 0.1}


def drive(**keys):
    return Study(
        **{
            "parameters": {
                "kp": {"low": 0.02, "high": 20, "log": True, "start": 0.3},
                "ki": {"low": 0.1, "high": 500, "log": True, "start": 1},
            },
            "measures": {"error": {"iae": "miss", "before": 0.9}, "effort": {"peak": "torque"}},
            "objective": {"minimize": "error"},
            "constraints": {"effort": {"max": 6}},
            "loops": {"speed": LOOP},
            "budget": 30,
        }
        | keys
    )


def polynomials(params, inertia=0.02, delay=5, **_):
    """Of the controller and the plant, in 1 / z."""
    controller = [params["kp"] + params["ki"] * PERIOD, -params["kp"]], [1, -1]
    return controller, ([0] * (1 + round(delay)) + [PERIOD / inertia], [1, -0.998])


def evaluate(params, trial, **rig):
    (c, d), (b, a) = polynomials(params, **(rig | trial.context))
    time = np.arange(SAMPLES) * PERIOD
    goal = np.sin(np.pi / 2 * np.clip((time - 0.05) / 0.2, 0, 1)) ** 2
    noise = 0.002 * np.random.default_rng(trial.seed).normal(size=SAMPLES)
    added = trial.excitation("speed", time) if trial.multisines else np.zeros(SAMPLES)
    closed = np.polynomial.polynomial.polyadd(np.convolve(a, d), np.convolve(b, c))
    torque = lfilter(np.convolve(a, c), closed, goal - noise)
    torque += lfilter(np.convolve(a, d), closed, added)
    miss = goal - noise - lfilter(b, a, torque)
    return {"time": time, "miss": miss, "torque": torque, "wiggle": added}


def loop_gain(params, **rig):
    (c, d), (b, a) = polynomials(params, **rig)
    top, bottom = (
        np.polyval(np.convolve(*pair)[::-1], np.exp(-1j * OMEGA * PERIOD))
        for pair in ((b, c), (a, d))
    )
    return top / bottom


def true_margins(params, **rig):
    """The gain margin, the phase margin and the sensitivity, by python-control."""
    response = control.frd(loop_gain(params, **rig), OMEGA)
    gain, phase, distance, *_ = control.stability_margins(response)
    return gain, phase, 1 / distance


def tuned(study, evaluator=evaluate, count=None, **keys):
    optimizer = study if isinstance(study, Optimizer) else Optimizer(study, **keys)
    for _ in range(count or optimizer.study.budget):
        if (trial := optimizer.ask()) is None:
            break
        optimizer.tell(trial.id, evaluator(trial.params, trial))
    return optimizer
