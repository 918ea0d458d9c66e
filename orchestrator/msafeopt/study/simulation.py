"""What a study says of the simulator that is searched before its machine."""

from pydantic import Field

from msafeopt.study.parts import Cluster, Evaluator
from msafeopt.study.ranges import Range
from msafeopt.study.section import Section
from msafeopt.study.sizes import MAX_BUDGET, MAX_WORKERS

SIMULATED_SETTINGS = 40
"""For each parameter: the settings that the default budget allows for."""


class Simulation(Section):
    """It is searched boldly. What it finds guides the machine's trials, and certifies none."""

    evaluator: Evaluator | None = None
    """What runs the simulator. Not needed where Python hands a function over."""
    workers: int = Field(default=1, ge=1, le=MAX_WORKERS)
    """How many of its runs go at a time."""
    cluster: Cluster = Cluster()
    """What each of its workers needs from Ray."""
    budget: int | None = Field(default=None, ge=1, le=MAX_BUDGET)
    """The most runs of it. By default, as many as are of use."""
    vary: dict[str, Range] = {}
    """Constants that you are unsure of. Each run's values are in `trial.context`."""
    wait: bool = False
    """Pause once it has been searched, so that the machine waits for `msafeopt resume`."""
