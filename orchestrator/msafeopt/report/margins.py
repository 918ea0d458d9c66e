"""A setting's stability margins, in words."""

from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

from msafeopt.study import Study

KINDS = {
    "gain_margin": ("gain margin", ""),
    "phase_margin": ("phase margin", "°"),
    "delay_margin": ("delay margin", " s"),
    "sensitivity": ("sensitivity", ""),
    "bandwidth": ("bandwidth", " Hz"),
}
"""What each of a loop's outputs is called, and its unit."""

NO_LOOP = "Its stability margin was not measured: `loops` in the study does that (docs/loops.md)."


def shown(kind: str, value: float) -> str:
    """With its unit, and rounded to the worse side."""
    rounding = ROUND_CEILING if kind == "sensitivity" else ROUND_FLOOR
    return f"{float(Context(3, rounding).create_decimal(repr(value))):g}{KINDS[kind][1]}"


def margins_note(study: Study, setting: Mapping[str, Any]) -> str:
    """A line for each loop. `setting` is the summary's `best`."""
    return "\n".join(_of_loop(study, loop, setting) for loop in study.loops) or NO_LOOP


def not_measured_in(study: Study, loop: str, setting: Mapping[str, Any]) -> list[str]:
    """The scenarios."""
    outputs = {name: each["outputs"] for name, each in setting.get("scenarios", {}).items()}
    return [name for name in study.scenarios if f"{loop}.sensitivity" not in outputs.get(name, ())]


def _of_loop(study: Study, loop: str, setting: Mapping[str, Any]) -> str:
    parts = []
    for kind, (words, _) in KINDS.items():
        if place := setting.get("worst", {}).get(name := f"{loop}.{kind}"):
            where = f" ({place['scenario']})" if place["scenario"] else ""
            parts.append(f"{words} {shown(kind, setting['outputs'][name])}{where}")
    if not parts:
        return f"Loop {loop}: its margins were not measured at this setting."
    line = f"Loop {loop}{', at worst' * bool(study.scenarios)}: {', '.join(parts)}."
    if missing := not_measured_in(study, loop, setting):
        line += f" It was not measured in {', '.join(missing)}."
    return line
