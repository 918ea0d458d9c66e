"""Control loops that are for reporting only: tune nothing on them, and do not study their shape.

The reactor and the double pendulum are spent: their failures led to `CALM_REACH`.
Each entry turns any seed into a task. A simulator is imported when it is first used.
"""

from collections.abc import Callable
from functools import partial
from importlib import import_module

from benchmarks.family import Family
from benchmarks.tasks import Task


def family_of(name: str) -> Family:
    return import_module(f"{__name__}.{name}").FAMILY


def _task(name: str, seed: int) -> Task:
    return family_of(name).task(seed)


def _makers(*names: str) -> dict[str, Callable[[int], Task]]:
    return {name: partial(_task, name) for name in names}


SMALL = _makers("reactor", "heater", "levitation", "aircraft", "double_pendulum", "column")
"""No cap, and 2 to 8 parameters."""
LARGE = _makers("platoon", "quadrotor")
"""No cap, and 12 to 20 parameters."""
CAPPED = _makers("scara", "crane")
"""A true cap, and no start."""
