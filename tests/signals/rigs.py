"""Responses whose true measures are known, and the ways in which rigs log them."""

import numpy as np
from tests.steps import loop, percent_overshoot, step

from msafeopt import Trial
from msafeopt.optimizer.judge import judge
from msafeopt.optimizer.responses import Responses
from msafeopt.signals.taking import take_measures

TIME = np.arange(3001) / 1000
TRUE = {"over": percent_overshoot(0.5), "rise": 0.1637, "settling": 0.8076}
"""Of `swing`, at its default damping."""


def swing(time, damping=0.5):
    """At rest on 0 until the time is 0, and then to 1."""
    return step(np.maximum(time, 0), damping, 10.0)


def step_measures(target, series="y"):
    kinds = {kind: {kind: series, "target": target} for kind in ("rise", "settling")}
    return {"over": {"overshoot": series, "target": target, "percent": True}, **kinds}


def measured(outputs, measures):
    study = loop(measures=measures, objective={"minimize": "a"}, constraints={"b": {"max": 1}})
    taken = take_measures(study, outputs)
    assert not taken.flaws
    return {name: taken.outputs[name] for name in measures}


def wrapped(values, turn, low):
    return (values - low) % turn + low


def counted(values, count):
    return np.round(values / count) * count


def servo(kp=1.5, kd=1.0, *, cap=8.0, friction=0.0, count=0.0, ki=0.0, samples=750, jump=0.0):
    """A shaft that is turned by a radian under PID control, from the time of the `jump`."""
    angle = speed = integral = before = 0.0
    rows, period = [], 1.5 / samples
    for time in period * np.arange(samples):
        seen = counted(angle, count) if count else angle
        rate, before = (seen - before) / period if count else speed, seen
        goal = float(time >= jump)
        integral += (goal - seen) * period
        torque = min(max(kp * (goal - seen) + ki * integral - kd * rate, -cap), cap)
        rows.append((time, goal, seen, rate, torque))
        free = speed + period * (torque - 0.2 * speed) / 0.1
        speed = np.sign(free) * max(abs(free) - period * friction / 0.1, 0)
        angle += period * speed
    return dict(zip(("time", "goal", "angle", "speed", "torque"), np.array(rows).T, strict=True))


def servo_study(**keys):
    gains = {
        "kp": {"low": 0.1, "high": 100, "start": 1.5},
        "kd": {"low": 0.05, "high": 20, "start": 1},
    }
    measures = {
        "error": {"iae": "angle", "target": 1},
        "fastest": {"peak": "speed"},
        "heat": {"rms": "torque"},
    }
    required = {
        "parameters": gains,
        "measures": measures,
        "objective": {"minimize": "error"},
        "constraints": {"fastest": {"max": 4}, "heat": {"max": 9}},
    }
    return loop(**required | keys)


def with_noise(log, rng, share=0.01):
    sizes = {"angle": 0.2, "speed": 2, "torque": 2}
    return log | {n: rng.normal(log[n], share * size) for n, size in sizes.items()}


class Judge:
    """An optimiser's verdicts and warnings, without its models."""

    def __init__(self, study):
        self.study, self.responses, self.warnings, self._told = study, Responses(study), [], 0

    def __call__(self, params, outputs):
        trial, self._told = Trial(self._told, params), self._told + 1
        verdict = judge(self.study, trial, outputs, self.responses.before(trial))
        self.warnings += self.responses.take(verdict)
        return verdict.trial


def stuck(log, names, start, end=np.inf, at=None):
    """These series read their last value, or `at`, between two times."""
    rows = (log["time"] >= start) & (log["time"] < end)
    return log | {n: np.where(rows, log[n][rows][0] if at is None else at, log[n]) for n in names}
