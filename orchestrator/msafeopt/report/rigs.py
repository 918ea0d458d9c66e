"""What each rig was left on, in words."""

from collections.abc import Mapping, Sequence
from typing import Any


def rigs_left(left: Sequence[Mapping[str, Any]]) -> list[str]:
    """A line for each entry under `left` in a summary."""
    return [_line(each) for each in left]


def _line(left: Mapping[str, Any]) -> str:
    rig = f"The rig of {left['worker']}" + f" on {left['host']}" * bool(left["host"])
    goal = "the start" if left["target"] == "start" else "the best setting"
    values = " ".join(f"{name}={value}" for name, value in (left["params"] or {}).items())
    if left["state"] == "set":
        return f"{rig} was left on {goal}: {values}"
    if left["state"] != "failed":
        return f"{rig} is on its way to {goal}, and was last sent {values}"
    last = f" It was last sent {values}." * bool(values)
    return f"{rig} was NOT LEFT on {goal}: {left['reason']}.{last} CHECK IT, AND SET IT BY HAND."
