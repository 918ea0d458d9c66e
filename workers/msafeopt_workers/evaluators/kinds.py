"""From a spec to its kind of evaluator: Python, command, Gymnasium, FMU, ROS 2 or simulator."""

import base64
import pickle
from pkgutil import resolve_name
from typing import Any

from msafeopt_workers.contract import EvaluatorError, EvaluatorSpec
from msafeopt_workers.evaluators.options import suggest
from msafeopt_workers.evaluators.reference import Reference
from msafeopt_workers.simulators.catalog import SIMULATORS

GYMNASIUM, FMU, ROS2 = "gymnasium", "fmu", "ros2"
_BUILTINS = {
    **dict.fromkeys(SIMULATORS, "simulators.readings:Readings"),
    GYMNASIUM: "evaluators.episodes:Episodes",
    FMU: "fmu.simulation:FmuEvaluator",
    ROS2: "ros2.rig:Rig",
}


def locate(spec: EvaluatorSpec) -> str:
    """Say what the evaluator is and where, or raise EvaluatorError. Runs none of its code."""
    if own := _own_class(spec):
        return str(own.locate(spec))
    if spec.pickled:
        return str(spec.python)
    reference = Reference(str(spec.python), spec.root)
    if reference.surely_lacks("trial"):
        check_needs_no_trial(spec)
    return reference.locate()


def build(spec: EvaluatorSpec) -> tuple[Any, dict[str, Any]]:
    """The function or object that evaluates, and the options that it takes on every call."""
    if own := _own_class(spec):
        return own(spec), {}
    if spec.pickled:
        found = pickle.loads(base64.b64decode(spec.pickled))
    else:
        found = Reference(str(spec.python), spec.root).load()
    return (found(**spec.options), {}) if isinstance(found, type) else (found, spec.options)


def check_needs_no_trial(spec: EvaluatorSpec) -> None:
    """For a function that does not take the argument `trial`."""
    if spec.added or spec.conditions:
        needed = "trial.excitation" if spec.added else "trial.context"
        raise EvaluatorError(
            f"{spec.python} has no argument `trial`, so it cannot use `{needed}`, as this study"
            " needs. Write `evaluate(params, trial)`"
        )


def _own_class(spec: EvaluatorSpec) -> Any:
    """None for the user's Python. Ours is built from the spec, and has a static `locate`.

    Only the one that is named is imported, so that no study waits for the others.
    """
    if sum(kind is not None for kind in (spec.python, spec.command, spec.builtin)) != 1:
        raise EvaluatorError("an evaluator needs exactly one of python, command and builtin")
    if spec.python is not None:
        return None
    if spec.builtin is not None and spec.builtin not in _BUILTINS:
        hint = suggest(spec.builtin, _BUILTINS)
        raise EvaluatorError(f"there is no built-in evaluator {spec.builtin!r}{hint}")
    home = _BUILTINS[spec.builtin] if spec.builtin else "evaluators.command:CommandEvaluator"
    return resolve_name(f"msafeopt_workers.{home}")
