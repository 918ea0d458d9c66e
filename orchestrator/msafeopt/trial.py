"""A trial, and why a study stops: the values that every layer passes around."""

import re
from dataclasses import dataclass, field
from typing import Any, Literal

from msafeopt_workers.contract import Job
from msafeopt_workers.excitation import Multisine, excitation

Value = bool | int | float | str
Params = dict[str, Value]
State = Literal["running", "completed", "failed", "interrupted"]
Basis = Literal["safe-end", "seed", "model", "lipschitz", "warm-start", "simulator"]


@dataclass(frozen=True)
class Trial:
    """One experiment. Every value is in the user's units, and is plain JSON."""

    id: int
    params: Params
    context: Params = field(default_factory=dict)
    state: State = "running"
    outputs: dict[str, Any] = field(default_factory=dict)
    reason: str | None = None
    """Why it failed or was interrupted."""
    aborted: bool = False
    """The evaluator stopped the experiment for safety."""
    safe: bool | None = None
    """True: completed within every limit. False: a violation. None: not known."""

    dropped: list[str] = field(default_factory=list)
    """The outputs that were too large to keep. Of each, only its extremes are left."""
    series: list[str] = field(default_factory=list)
    """The names of the time series that are kept for it beside the journal."""
    corrections: list[dict[str, Any]] = field(default_factory=list)
    """Each result that was replaced, oldest first: its `state`, `outputs` and `safe`, and the
    `reason` that was given for replacing it."""

    repeat_of: int | None = None
    """The earlier trial whose setting this one measures again, on purpose."""
    seed: int = 0
    """For the evaluator's own random numbers."""
    basis: Basis = "model"
    """Why it was taken for safe. `warm-start` trials came from earlier data and use no budget.
    `simulator` trials did not have to be safe."""
    bounds: dict[str, float] = field(default_factory=dict)
    """For each limit, the worst reading expected when the trial was handed out."""
    safe_fraction: float | None = None
    """The share of the search space that was certified when it was handed out."""
    gain_bound: float | None = None
    """The model's bound, at that time, on how far the objective could still improve."""
    notes: dict[str, Any] = field(default_factory=dict)
    """What the search must remember in order to resume. Private to the optimiser."""

    # Set by whoever runs the trial. The optimiser reads only `worker`.
    worker: str | None = None
    host: str | None = None
    started: float | None = None
    finished: float | None = None
    log: str | None = None
    """The end of the evaluator's standard error, or its traceback."""

    from_series: bool = False
    """Its measures were worked out from its series, and not given or corrected as numbers."""
    series_file: str | None = None
    """The file that holds its series, where that is not named by its id alone."""
    series_checksum: str | None = None
    """The SHA-256 of that file. Journals before format 4 have none."""
    log_digest: str | None = None
    """Identifies the recording in the log file that its series came from, if they did."""

    scenario: str | None = None
    """Which of the study's `scenarios` it is run in. Its values are in `context`."""
    multisines: dict[str, Multisine] = field(default_factory=dict)
    """For each of the study's `loops`: what `excitation` gives."""
    loops: dict[str, dict[str, list[float]]] = field(default_factory=dict)
    """For each loop that it measured well: its sensitivity, as `FrequencyResponse` stores it."""
    twin_of: int | None = None
    """The plain trial that this excited one repeats. It carries that one's objective, since the
    excitation distorts its own."""
    verifies: bool = False
    """It belongs to a verification, and uses no budget."""

    @property
    def uses_budget(self) -> bool:
        ended = self.state in ("completed", "failed")
        return ended and self.basis != "warm-start" and not self.verifies

    @property
    def excited(self) -> bool:
        """Whether a signal is added to any loop."""
        return any(self.multisines.values())

    def excitation(self, name: str, time: Any) -> Any:
        """What to add to this loop, at these seconds since the experiment began.

        `time` is a number or an array, and so is the answer. It is 0 unless the trial is `excited`.
        """
        return excitation(self.multisines, name, time)

    @property
    def job(self) -> Job:
        """As its evaluator sees it."""
        return Job(self.id, self.seed, self.params, self.context, self.scenario, self.multisines)


def not_about(trial: Trial, warnings: list[str]) -> list[str]:
    """The warnings that still stand once this trial has been corrected."""
    return [text for text in warnings if not re.search(rf"\b[Tt]rial {trial.id}\b", text)]


@dataclass(frozen=True)
class Stop:
    """Why a study hands out no more trials."""

    kind: Literal[
        "budget", "exhausted", "converged", "safety", "failures", "verified", "unverified"
    ]
    message: str


@dataclass(frozen=True)
class Setting:
    """Where a rig was put when a run ended, or a step on the way there."""

    worker: str
    state: Literal["moving", "passed", "set", "failed"]
    """`moving` is written before each step, and one of the others after it."""
    params: Params | None = None
    """None if the rig was not touched."""
    target: Literal["best", "start"] = "best"
    reason: str | None = None
    """Why it failed."""
    host: str | None = None
    after: int = 0
    """How many trials had been handed out."""
