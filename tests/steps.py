"""A second-order loop with a step response in closed form, and a study that measures it."""

import numpy as np

from msafeopt import Study

TIME = np.linspace(0, 3, 601)
MEASURES = {
    "error": {"iae": "angle", "target": 1.0},
    "over": {"overshoot": "angle", "target": 1.0, "percent": True},
    "effort": {"peak": "torque"},
    "chatter": {"rms": "torque", "after": 0.5},
    "cost": {"formula": "error + 0.01 * chatter"},
}
KEYS = {
    "name": "loop",
    "parameters": {"kp": {"low": 1, "high": 30, "start": 4}},
    "measures": MEASURES,
    "objective": {"minimize": "cost"},
    "constraints": {"over": {"max": 25}, "effort": {"max": 20}},
    "budget": 30,
    "tracking": {"enabled": False},
}


def loop(**keys):
    return Study(**{**KEYS, **keys})


def step(time, damping=0.5, frequency=8.0):
    """From 0 to 1."""
    decay, ringing = damping * frequency, frequency * np.sqrt(1 - damping**2)
    swing = np.cos(ringing * time) + decay / ringing * np.sin(ringing * time)
    return 1 - np.exp(-decay * time) * swing


def percent_overshoot(damping):
    return 100 * np.exp(-np.pi * damping / np.sqrt(1 - damping**2))


def logged(params=None, time=TIME):
    kp = (params or {"kp": 4})["kp"]
    angle = step(time, damping=3.5 / (3 + kp / 2), frequency=4 + kp / 2)
    return {"time": time, "angle": angle, "torque": kp * (1 - angle)}


def complete(optimizer, count):
    """For a recorder too."""
    asked = (optimizer.ask() for _ in range(count))
    return [optimizer.tell(trial.id, logged(trial.params)) for trial in asked]


def same_responses(first, second):
    def as_bytes(responses):
        return [
            (id, name, each.clock.tobytes(), each.values.tobytes(), each.values.shape)
            for id in responses
            for name, each in responses.of(id).items()
        ]

    return as_bytes(first) == as_bytes(second)
