"""From a spec to its kind of evaluator: Python, command, Gymnasium, FMU, ROS 2 or simulator."""

import base64
import pickle
from pathlib import Path
from typing import Any

from msafeopt_workers.contract import EvaluatorError, EvaluatorSpec
from msafeopt_workers.evaluators.command import Command
from msafeopt_workers.evaluators.episodes import Episodes, Settings
from msafeopt_workers.evaluators.reference import Reference, suggest
from msafeopt_workers.fmu.experiment import Experiment
from msafeopt_workers.ros2.rig import Rig
from msafeopt_workers.ros2.settings import RosSettings
from msafeopt_workers.simulators.catalog import SIMULATORS, Simulator
from msafeopt_workers.simulators.readings import Readings

GYMNASIUM, FMU, ROS2 = "gymnasium", "fmu", "ros2"
BUILTINS = (*SIMULATORS, GYMNASIUM, FMU, ROS2)


def locate(spec: EvaluatorSpec) -> str:
    """Say what the evaluator is and where, or raise EvaluatorError. Runs none of its code."""
    folder = _folder(spec)
    if spec.python is not None:
        if spec.pickled:
            return spec.python
        reference = Reference(spec.python, folder)
        if needs_trial(spec) and reference.surely_lacks("trial"):
            raise no_trial(spec)
        return reference.locate()
    if spec.command is not None:
        return f"the program {Command(spec.command, spec.options, folder).program}"
    if spec.builtin == GYMNASIUM:
        return Settings.read(spec).locate(folder)
    if spec.builtin == FMU:
        return Experiment.read(spec).locate()
    if spec.builtin == ROS2:
        return RosSettings.read(spec).locate(folder)
    simulator = _simulator(spec)
    Readings(simulator, spec)
    return f"the built-in simulator {spec.builtin}: {simulator.summary}"


def build(spec: EvaluatorSpec) -> tuple[Any, dict[str, Any]]:
    """The function or object that evaluates, and the options that it takes on every call."""
    folder = _folder(spec)
    if spec.python is not None:
        if spec.pickled:
            found = pickle.loads(base64.b64decode(spec.pickled))
        else:
            found = Reference(spec.python, folder).load()
        return (found(**spec.options), {}) if isinstance(found, type) else (found, spec.options)
    if spec.command is not None:
        return Command(spec.command, spec.options, folder), {}
    if spec.builtin == GYMNASIUM:
        return Episodes(spec, folder), {}
    if spec.builtin == FMU:
        from msafeopt_workers.fmu.simulation import Simulation  # It needs NumPy.

        return Simulation(Experiment.read(spec)), {}
    if spec.builtin == ROS2:
        return Rig(spec), {}
    return Readings(_simulator(spec), spec).loaded(), {}


def needs_trial(spec: EvaluatorSpec) -> bool:
    return bool(spec.added or spec.conditions)


def no_trial(spec: EvaluatorSpec) -> EvaluatorError:
    needed = "trial.excitation" if spec.added else "trial.context"
    return EvaluatorError(
        f"{spec.python} has no argument `trial`, so it cannot use `{needed}`, as this study"
        " needs. Write `evaluate(params, trial)`"
    )


def _folder(spec: EvaluatorSpec) -> Path:
    if sum(kind is not None for kind in (spec.python, spec.command, spec.builtin)) != 1:
        raise EvaluatorError("an evaluator needs exactly one of python, command and builtin")
    return Path(spec.folder).absolute()


def _simulator(spec: EvaluatorSpec) -> Simulator:
    if spec.builtin not in SIMULATORS:
        hint = suggest(spec.builtin or "", BUILTINS) or f"; there are {', '.join(BUILTINS)}"
        raise EvaluatorError(f"there is no built-in evaluator {spec.builtin!r}{hint}")
    return SIMULATORS[spec.builtin]
