"""What a run gives back."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from msafeopt.arrays import Floats
from msafeopt.journal import History, Status, series
from msafeopt.report.table import trial_rows
from msafeopt.tracking import TrackingResult
from msafeopt.trial import Stop, Trial

if TYPE_CHECKING:
    import pandas

_EXIT_CODES: dict[Status, int] = {"finished": 0, "waiting": 0, "stopped": 3, "interrupted": 130}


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
    history: History = field(repr=False, compare=False)
    simulator: "Result | None" = field(default=None, repr=False, compare=False)
    """Of the simulator's part, unless the machine had begun in an earlier run."""

    @property
    def exit_code(self) -> int:
        """0 done, 1 too many failures or a rig not set, 3 stopped for safety, 130 interrupted."""
        unset = any(each["state"] != "set" for each in self.summary.get("left", ()))
        return _EXIT_CODES.get(self.status, 1) or int(unset)

    @property
    def message(self) -> str:
        """How the run ended, in words."""
        if self.stop:
            return self.stop.message
        if self.status == "waiting":
            return (
                "The simulator has been searched. For the machine's trials, add its `evaluator`"
                " and run the study again, or use `msafeopt ask`."
            )
        asked = "stop" in self.history.heard.values()
        how = "stopped on request" if asked else "interrupted"
        return f"The study was {how}. Run it again to continue it."

    def series(self, trial: Trial) -> dict[str, Floats]:
        """What that trial logged, by name. Empty if its file in `series/` has been lost."""
        return series.load(self.history.folder, trial)

    def to_dataframe(self) -> "pandas.DataFrame":
        """A row for each trial, by id, with the columns of trials.csv."""
        import pandas

        header, *rows = trial_rows(self.history.study, self.history.trials)
        return pandas.DataFrame(rows, columns=header).set_index("id")

    def _repr_html_(self) -> str:
        from msafeopt.report.pages.card import card

        return card(self.history, self.summary, self.message)
