"""A verification, as `verify` and its last `tell` print it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from msafeopt.cli.findings import nearby
from msafeopt.cli.terminal import say, show_table
from msafeopt.cli.words import exact, rounded
from msafeopt.report.verification import DATA, PAGE, SIMULATED, comparison
from msafeopt.report.words import count

_HELD = {True: "held", False: "BROKEN", None: ""}


def show_verification(data: Mapping[str, Any], folder: Path) -> None:
    """`data` is what verify.json holds."""
    say(f"The setting, with {plan(data)}:", "bold")
    show_table([f"{name}:", exact(v)] for name, v in (data["params"] | data["context"]).items())
    say()
    if data["checks"]:
        rows = [
            [
                check["name"] + f" ({check['scenario']})" * bool(check["scenario"]),
                *(_reading(check[role]) for role in ("start", "recommended")),
                check["limit"],
                _HELD[check["held"]],
            ]
            for check in data["checks"]
        ]
        show_table(rows, ["", "start", "recommended", "limit", ""])
        say()
    for line in comparison(data):
        say(line)
    say(data["margins_note"])
    if failed := data["failed_trials"]:
        say(f"Gave no result: trial {', '.join(map(str, failed))}.", "yellow")
    say(data["message"], "bold" if data["passed"] else "bold red")
    if data["simulator"]:
        say(SIMULATED, "bold yellow")
    say()
    for label, name in (("To sign:" if data["passed"] else "Page:", PAGE), ("Verdict:", DATA)):
        say(f"{label:9}{nearby(folder / name)}")


def _reading(value: float | None) -> str:
    return "" if value is None else rounded(value)


def plan(data: Mapping[str, Any]) -> str:
    scenarios = f" in {', then '.join(data['scenarios'])}" * bool(data["scenarios"])
    return count(data["runs"], "run") + scenarios
