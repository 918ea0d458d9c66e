"""One problem, with its ranges written in each of the ways that people write them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from benchmarks.tasks import Task, load

from msafeopt.trial import Params

Spec = dict[str, Any]


def _each(rewrite: Callable[[Spec], Spec], task: Task, rng: np.random.Generator) -> Task:
    """A range that is not of a positive gain stays as it is."""
    specs = {
        name: rewrite(spec) | {"start": spec["start"]} if spec["low"] > 0 else spec
        for name, spec in task.parameters.items()
    }
    return replace(task, parameters=specs)


def _linear(low: float, high: float) -> Callable[[Task, np.random.Generator], Task]:
    """The ends are multiples of the usual top of the range."""
    return partial(_each, lambda spec: {"low": low * spec["high"], "high": high * spec["high"]})


_log = partial(_each, lambda spec: {"low": spec["low"], "high": spec["high"], "log": True})


def _one_from(share: float, task: Task, rng: np.random.Generator) -> Task | None:
    """One gain starts at this share of its usual start, if the loop still works so."""
    task, usual = _linear(0, 1)(task, rng), task.simulate(task.start)["cost"]
    most = max(task.load(task.start), 0.85)
    for name in rng.permutation(list(task.start)).tolist():
        start = {key: float(value) for key, value in task.start.items()}
        start |= {name: share * float(task.start[name])}
        try:
            outputs = task.simulate(start)
        except ZeroDivisionError:
            continue
        if load(outputs, task.limits) <= most and 1.2 * task.best < outputs["cost"] < 3 * usual:
            spec = task.parameters[name] | {"start": start[name]}
            return replace(task, parameters=task.parameters | {name: spec})
    return None


def _shifted(origin: Callable[[float], float], task: Task, rng: np.random.Generator) -> Task:
    """One parameter is its gain plus a constant, which `origin` gives from the gain's start."""
    task = _linear(0, 1)(task, rng)
    name = str(rng.choice(list(task.start)))
    shift = origin(task.start[name])
    spec = {key: task.parameters[name][key] + shift for key in ("low", "high", "start")}

    def to_own(params: Params) -> Params:
        return params | {name: max(params[name] - shift, 1e-9 * abs(shift))}

    return task.translated(task.parameters | {name: spec}, to_own)


def _idle(task: Task, rng: np.random.Generator) -> Task:
    task = _log(task, rng)
    idle = {"idle": {"low": 0, "high": 100, "start": float(rng.choice([0, 1, 30]))}}
    return task.translated(task.parameters | idle, lambda p: {n: p[n] for n in task.parameters})


def _lopsided(task: Task, rng: np.random.Generator) -> Task | None:
    if task.start:
        return None
    parameters = {name: dict(spec) for name, spec in task.parameters.items()}
    for spec in parameters.values():
        if spec.get("log"):
            factor = 30 ** rng.uniform(-1, 1)
            spec["high" if factor > 1 else "low"] *= factor
    return replace(task, parameters=parameters)


WRITINGS: dict[str, Callable[[Task, np.random.Generator], Task | None]] = {
    "as-is": lambda task, rng: task,
    "log": _log,
    "from-0": _linear(0, 1),
    "10-times": _linear(0, 10),
    "1000-times": _linear(0, 1000),
    "spanning-0": _linear(-1, 1),
    "gain-at-0": partial(_one_from, 0.0),
    "gain-near-0": partial(_one_from, 1e-4),
    "offset": partial(_shifted, lambda start: 100 * start),
    "trim": partial(_shifted, lambda start: -start),
    "idle": _idle,
    "lopsided": _lopsided,
}
"""`offset` counts from far away, as kelvins do. `trim` is a change to the gain, and starts at 0.
`idle` adds a parameter that does nothing. Under a cap, `lopsided` moves one end of each gain's
range outwards, by up to 30 times. None stands for a problem that cannot be so written."""
