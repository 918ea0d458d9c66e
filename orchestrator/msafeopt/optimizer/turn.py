"""What is asked of whoever chooses the next trial."""

from dataclasses import dataclass

from msafeopt.arrays import Floats
from msafeopt.safety.rigs import Box


@dataclass(frozen=True, eq=False)
class Turn:
    number: int
    """The id that the trial will have."""
    handed_out: int
    """The trials that have used budget, or will."""
    left: int
    """Of the budget, with this trial."""
    busy: bool
    """Whether any trial is running."""
    worker: str | None
    context: Floats
    box: Box
    """Where `max_step` lets this worker's rig be sent."""
    check_first: bool
    """A repeat of the best goes ahead of all else."""
