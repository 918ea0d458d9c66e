"""PI control of three lags and a delay. No gain is safe for all values of the other."""

import numpy as np
from scipy import signal

from msafeopt import Study

DT, STEPS, DELAY = 0.5, 600, 8
_LAGS = np.poly([1 - DT / lag for lag in (20, 8, 3)])
_PLANT = np.append(np.zeros(DELAY + 1), _LAGS.sum())


def oven(params):
    """The error after a step in the goal and after a draught, and the overshoot of the first."""
    controller = params["kp"] * np.array([1 + DT / params["ti"], -1])
    forward = np.convolve(controller, _PLANT)
    closed = np.polynomial.polynomial.polyadd(np.convolve([1, -1], _LAGS), forward)
    response = signal.lfilter(forward, closed, np.ones(STEPS))
    draught = signal.lfilter(np.convolve([1, -1], _PLANT), closed, np.full(STEPS, 0.4))
    error = DT * (np.abs(1 - response).sum() + np.abs(draught).sum())
    return {"error": error, "overshoot": 100 * max(response.max() - 1, 0)}


def oven_study(**keys):
    """The start's error is about 130, and the least within the limit about 34.5."""
    required = {
        "parameters": {
            "kp": {"low": 0.05, "high": 20, "log": True, "start": 0.4},
            "ti": {"low": 1, "high": 300, "log": True, "start": 40},
        },
        "objective": {"minimize": "error"},
        "constraints": {"overshoot": {"max": 8}},
        "budget": 40,
    }
    return Study(**{**required, **keys})
