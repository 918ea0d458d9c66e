"""Keeping the bold search, which `safety.simulator` chooses, away from machines."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from pydantic import TypeAdapter, ValidationError

from msafeopt.study.keys import Keys
from msafeopt.study.problems import Problem

_IF_A_MACHINE = "On a machine, take `safety.simulator` out, and give the study another name."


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
            " machine's limits. Give the simulator a file of its own, with `safety: {simulator:"
            " true}` and its evaluator, and leave that key out of the machine's",
            "safety",
            "simulator",
        )
    evaluator = study.evaluator.model_dump(mode="json") if study.evaluator else {}
    for kind in ("python", "command", "builtin"):
        if claimed and evaluator.get(kind) not in (None, _written(as_written, "evaluator", kind)):
            return Problem(
                "is taken only from the study file where that has `safety.simulator: true`, since"
                " its trials break limits. Give another evaluator a file of its own",
                "evaluator",
                kind,
            )
    return None


def _written(data: Mapping[str, Any], section: str, key: str) -> Any:
    return data[section].get(key) if isinstance(data.get(section), Mapping) else None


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
    ros = study.evaluator if study.evaluator and study.evaluator.builtin == "ros2" else None
    if ros and ros.options.get("use_sim_time") is False:
        advice = "In a simulator, run the node on simulated time, and take this option out"
        message = f"the wall clock {fact} {_IF_A_MACHINE} {advice}"
        return Problem(message, "evaluator", "options", "use_sim_time")
    return None
