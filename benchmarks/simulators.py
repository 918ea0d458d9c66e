"""An imperfect simulator of a task's rig.

Its constants are each up to 30% off. Half of the simulators also lack a delay or a lag that the rig
has, wherever the family has one that can be left out.
"""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from types import FunctionType
from typing import Any

import control
import numpy as np
from benchmarks import held_out
from benchmarks.plants import Loop
from benchmarks.tasks import Task
from numba import njit
from numba.extending import is_jitted

OFF = 0.3


@dataclass(frozen=True)
class Flaws:
    constants: str = ""
    """Those of the family's module that are off, beside any plant that is drawn."""
    lacks: Mapping[str | int, Any] = field(default_factory=dict)
    """What leaves a lag out: by a constant's name, or by its place in the plant."""
    gains: bool = False
    """The actuators' strengths are off, where the model itself cannot be changed."""


FLAWS = {
    "reactor": Flaws(lacks={3: 0.02}),
    "levitation": Flaws(lacks={4: 0.0005}),
    "column": Flaws(lacks={8: 0.0, 9: 0.0, 10: 0.0, 11: 0.0}),
    "converter": Flaws(lacks={"DELAY": 0}),
    "turbine": Flaws(lacks={6: 0.05}),
    "platoon": Flaws("LAGS DRAG", {"RADAR": 0, "RADIO": 0}),
    "quadrotor": Flaws(
        "DRAG GUST MOTOR_LAG VELOCITY_LAG", {"GYRO_LAG": 0.004, "VELOCITY_LAG": 0.004}, gains=True
    ),
    "servo": Flaws(
        "MOTOR LOAD STIFFNESS DAMPING BACKLASH FRICTION DRAG PUSH NOISE", {"DRIVE_LAG": 0.0005}
    ),
    "ant": Flaws("gym_model"),
    "hopper": Flaws("gym_model"),
    "car": Flaws("STEERING_LAG PULL SPEED", {"CAMERA_DELAY": 0}),
    "pusher": Flaws("gym_model SENSOR_SHARE", {"SENSOR_SHARE": 1.0}),
    "jet": Flaws("SERVO_SHARE", {"SERVO_SHARE": 1.0}, gains=True),
}


def simulator_of(family: str, task: Task, rng: np.random.Generator, *, lacking: bool) -> Task:
    """The same study on the simulator. Its `best` is still the rig's."""
    if isinstance(loop := task.simulate, Loop):
        gain, lag, delay = _factors(rng, 3)
        plant = control.ss(loop.plant)
        plant = control.ss(plant.A / lag, plant.B * gain / lag, plant.C, plant.D)
        experiment = replace(loop, plant=plant, delay=loop.delay * delay * (not lacking)).experiment
    else:
        experiment = _of_family(family, task, rng, lacking)

    def same_noise(params: Any, seed: int | None) -> Any:
        return experiment(params, 0)

    return replace(
        task,
        experiment=same_noise,
        simulate=lambda params: same_noise(params, 0)[0],
        noisy=False,
        noise_in_loop=False,
    )


def _of_family(name: str, task: Task, rng: np.random.Generator, lacking: bool) -> Any:
    flaws, module = FLAWS[name], import_module(f"{held_out.__name__}.{name}")
    plant = task.experiment.args[0] * _factors(rng, len(module.FAMILY.plant))
    constants = {each: _off(getattr(module, each), rng) for each in flaws.constants.split()}
    for where, value in flaws.lacks.items() if lacking else ():
        (constants if isinstance(where, str) else plant)[where] = value
    run = _with_constants(module, constants) if constants else module.run
    strengths = _factors(rng, len(task.parameters)) if flaws.gains else 1.0
    family = replace(module.FAMILY, run=lambda setting, *rest: run(setting * strengths, *rest))
    return partial(family.experiment, plant)


def _factors(rng: np.random.Generator, count: int | tuple[int, ...]) -> Any:
    return rng.uniform(1 - OFF, 1 + OFF, count)


def _off(constant: Any, rng: np.random.Generator) -> Any:
    if not callable(constant):
        values = np.multiply(constant, _factors(rng, np.shape(constant)))
        return tuple(values.tolist()) if values.ndim else float(values)
    models, seed = {}, rng.integers(2**32)

    def other_model(name: str) -> Any:
        """MuJoCo's, with other masses, and other damping and inertia in the joints."""
        if name not in models:
            model, draw = copy.copy(constant(name)), np.random.default_rng(seed)
            for each in (model.body_mass, model.body_inertia.T):
                each *= _factors(np.random.default_rng(seed), model.nbody)
            model.dof_damping *= _factors(draw, model.nv)
            model.dof_armature *= _factors(draw, model.nv)
            models[name] = model
        return models[name]

    return other_model


def _with_constants(module: Any, constants: Mapping[str, Any]) -> Any:
    """The module's `run`, made anew with other constants. Numba bakes them into its code."""
    scope = vars(module) | dict(constants)
    for name in {"run", "_respond"} & scope.keys():
        jitted = is_jitted(scope[name])
        remade = FunctionType((scope[name].py_func if jitted else scope[name]).__code__, scope)
        scope[name] = njit(remade) if jitted else remade
    return scope["run"]
