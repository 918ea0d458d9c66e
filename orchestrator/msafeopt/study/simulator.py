"""Keeping the bold search away from machines. `simulator` and `safety.simulator` choose it."""

import os
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from pydantic import TypeAdapter, ValidationError

from msafeopt.redact import redact, redact_all
from msafeopt.study.keys import Keys
from msafeopt.study.parts import EvaluatorSettings, SimulatorSettings
from msafeopt.study.problems import KeyPath, Problem

GIVEN = "<given>"
"""Stands for the file of an evaluator that Python handed over."""
NAMED_TWICE = (
    "is the machine's evaluator too, and a simulator's trials break limits. Give the simulator a"
    " function or a program of its own, or `options` that tell the two apart"
)
_IF_A_MACHINE = "On a machine, take `safety.simulator` out, and give the study another name."
_KINDS = ("python", "command", "builtin")


def check_simulator(study: Keys) -> None:
    """Raise a Problem if what is to be searched boldly does not fit the rest of the study."""
    if study.safety.simulator:
        _check_bold_study(study)
    if not (study.simulator and (bold := study.simulator.evaluator)):
        return
    path = ("simulator", "evaluator")
    if bold.leave:
        advice = "It belongs under the `evaluator` at the top"
        raise Problem(f"is for a machine, and this one breaks limits. {advice}", *path, "leave")
    if _on_the_wall_clock(bold):
        fact = "the wall clock is for a machine, and a simulator's trials break limits"
        advice = "Run the node on simulated time, and take this option out"
        raise Problem(f"{fact}. {advice}", *path, "options", "use_sim_time")
    if _same_program(bold, study.evaluator) and _options(bold) == _options(study.evaluator):
        raise Problem(NAMED_TWICE, *path)


def _check_bold_study(study: Keys) -> None:
    if study.evaluator and study.evaluator.leave:
        raise Problem(
            "puts a machine on a setting, and `safety.simulator: true` lets trials break limits."
            " On a machine, take `safety.simulator` out. In a simulator, take `leave` out",
            "evaluator",
            "leave",
        )
    if study.prior:
        raise Problem(
            "guides a study on a rig, and `safety.simulator: true` says that this is none. For the"
            " rig, take `safety.simulator` out. To go on from a simulator's results, use"
            " `warm_start`",
            "prior",
        )
    for key, value in study.simulator or ():
        if key != "vary" and value != getattr(SimulatorSettings(), key):
            raise Problem(
                "is for a study that goes on to a machine, and `safety.simulator: true` lets all"
                " trials break limits. If there is a machine, take `safety.simulator` out. If not,"
                " keep only `vary` here",
                "simulator",
                key,
            )
    misfits: list[tuple[bool, KeyPath]] = [
        (study.search.rule != "optimistic", ("search", "rule")),
        (study.search.goal != "global", ("search", "goal")),
        (study.model.kind != "guarded", ("model", "kind")),
    ]
    for given, path in misfits:
        if given:
            message = "belongs to a safe search, and `safety.simulator: true` chooses the bold one"
            raise Problem(f"{message}; take one of them out", *path)


def overridden_claim(as_written: Mapping[str, Any], study: Keys) -> Problem | None:
    """Only the file can say that there is no machine, and only of the evaluator that it names.

    `as_written` is the file's own data, which need not be valid, and `study` has the overrides.
    """
    claimed = False
    with suppress(ValidationError):
        claimed = TypeAdapter(bool).validate_python(_written(as_written, "safety", "simulator"))
    if claimed != study.safety.simulator:
        return Problem(
            "is taken only from the study file, since one forgotten flag would let trials break a"
            " machine's limits. Name the simulator in the file, under `simulator.evaluator`",
            "safety",
            "simulator",
        )
    path = ("evaluator",) if claimed else ("simulator", "evaluator")
    bold = study.evaluator if claimed else study.simulator and study.simulator.evaluator
    if not bold:
        return None
    fixed = {kind: given for kind in _KINDS if (given := bold.model_dump(mode="json")[kind])}
    with suppress(ValidationError):
        machine = None if claimed else EvaluatorSettings.model_validate(as_written.get("evaluator"))
        if _same_program(bold, machine):
            if _options(bold) == _options(machine):
                return Problem(NAMED_TWICE, *path)
            fixed["options"] = bold.options or None  # Only they keep it from the machine.
    for key, given in fixed.items():
        if given != (_written(as_written, *path, key) or None):
            message = "is taken only from the study file, since a simulator's trials break limits"
            return Problem(f"{message}. Edit the file", *path, key)
    return None


def _written(data: Any, *path: str) -> Any:
    for key in path:
        data = data.get(key) if isinstance(data, Mapping) else None
    return data


def _same_program(bold: EvaluatorSettings, machine: EvaluatorSettings | None) -> bool:
    """Whether both may reach a machine, by the same code. `run` checks those that it is given."""
    if machine is None or bold.builtin not in (None, "ros2") or GIVEN in (bold.python or ""):
        return False
    return _program(bold) == _program(machine)


def _program(evaluator: EvaluatorSettings) -> list[str]:
    """Its words, however their paths are written."""
    words = evaluator.command or (evaluator.python or evaluator.builtin or "").rsplit(":", 1)
    return [os.path.normpath(redact(word)).removesuffix(".py") for word in words]


def _options(evaluator: EvaluatorSettings | None) -> dict[str, Any]:
    """Those that bear on a trial, as a journal holds them."""
    options = evaluator.options if evaluator else {}
    return {name: value for name, value in redact_all(options).items() if name != "apply_command"}


def _on_the_wall_clock(evaluator: EvaluatorSettings | None) -> bool:
    ros = evaluator is not None and evaluator.builtin == "ros2"
    return ros and _options(evaluator).get("use_sim_time") is False


def sign_of_a_machine(study: Keys) -> Problem | None:
    """Why a simulator's study may have no new trial. One that is stored must still open."""
    if not study.safety.simulator:
        return None
    fact = "is for a machine, and `safety.simulator: true` lets trials break limits."
    for name, parameter in study.parameters.items():
        for key in ("max_step", "readback"):
            if getattr(parameter, key) is not None:
                advice = f"In a simulator, take `{key}` out, and the study goes on"
                return Problem(f"{fact} {_IF_A_MACHINE} {advice}", "parameters", name, key)
    if _on_the_wall_clock(study.evaluator):
        advice = "In a simulator, run the node on simulated time, and take this option out"
        message = f"the wall clock {fact} {_IF_A_MACHINE} {advice}"
        return Problem(message, "evaluator", "options", "use_sim_time")
    return None
