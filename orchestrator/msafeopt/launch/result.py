"""What a run gives back."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from msafeopt.journal import Status
from msafeopt.tracking import TrackingResult
from msafeopt.trial import Stop, Trial

_EXIT_CODES: dict[Status, int] = {"finished": 0, "stopped": 3, "interrupted": 130}


@dataclass(frozen=True)
class Result:
    best: Trial | None
    """The trial with the best setting that is certified, or None if none is."""
    status: Status
    stop: Stop | None
    folder: Path
    trials: list[Trial] = field(repr=False)
    """Every trial by id, those of earlier runs included."""
    summary: dict[str, Any] = field(repr=False)
    """What summary.json holds."""
    tracking: TrackingResult | None = field(repr=False)
    """None if tracking is off."""

    @property
    def exit_code(self) -> int:
        """0 done, 1 too many failures, 3 stopped for safety, 130 interrupted."""
        return _EXIT_CODES.get(self.status, 1)

    @property
    def message(self) -> str:
        """How the run ended, in words."""
        if self.stop:
            return self.stop.message
        return "The study was interrupted. Run it again to continue it."
