"""Families of control loops beside those of `loops` and `robots`. Each turns any seed into a task.

`ROUGH` may be tuned on. So may `SMALL`, `LARGE` and `CAPPED`: their results have been studied, so
they no longer say how the search does on a plant that it has not met.

`FRESH`, `FRESH_SMOOTH`, `FRESH_CAPPED` and `SEALED` are for reporting only: tune nothing on them,
and do not study their shape. A family is spent once a result on it has led to a change, as the
hopper, the jet, the car, the kiln and the dish have. The next change to a search needs new ones.

A simulator is imported when it is first used.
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
ROUGH = _makers("ant", "servo")
"""Contacts, and heavy noise inside the loop."""
FRESH = _makers("hopper", "car")
"""Others' simulators, with sensor noise inside the loop. The first has contacts."""
SEALED = _makers("pusher", "jet")
"""The same again."""
FRESH_SMOOTH = _makers("converter", "turbine")
"""No contacts, and no noise but that of the readings."""
FRESH_CAPPED = _makers("kiln", "dish")
"""The same, with a true cap and no start."""
