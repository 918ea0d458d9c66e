"""What a journal says, at one moment."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from msafeopt.journal.verification import Verification
from msafeopt.study import Study
from msafeopt.trial import Setting, Stop, Trial

Status = Literal["running", "waiting", "finished", "stopped", "failed", "interrupted"]


@dataclass(frozen=True)
class History:
    folder: Path
    study: Study
    """As it was last run, with the secrets in its addresses hidden."""
    study_id: str
    """The same across resumes."""
    study_text: str | None
    """The study file, if there was one, with the secrets in its addresses hidden."""
    created: float
    started: float
    """When the study was last started or continued."""
    updated: float
    """When the last entry was written."""
    trials: list[Trial] = field(default_factory=list)
    """Every trial, by id."""
    ended: list[Trial] = field(default_factory=list)
    """Completed and failed trials, warm-start ones included, in order of completion."""
    status: Status = "waiting"
    """`running` only while a launcher lives. `waiting` is for a person's `ask` or `tell`."""
    stop: Stop | None = None
    """Why the optimiser hands out no more trials."""
    error: str | None = None
    """Why the last run failed, where the optimiser was not the cause."""
    warnings: list[str] = field(default_factory=list)
    provenance: list[dict[str, Any]] = field(default_factory=list)
    """Who ran it and from which code: when it was made, and at each start."""
    prior: list[Trial] = field(default_factory=list)
    """The results of similar systems: those of the study's `prior`, and then the `guides`."""
    guides: list[Trial] | None = None
    """What was taken from the study's `simulator`. None until that has been searched."""
    heard: dict[str, str] = field(default_factory=dict)
    """Each pause, resume and stop of the last run, by its id."""
    settings: list[Setting] = field(default_factory=list)
    """Every move of a rig outside a trial."""
    left: dict[str, Setting] = field(default_factory=dict)
    """By worker: what the last run left its rig on."""
    remeasured: int = 0
    """How often a trial has been given measures that the study gained after it had ended."""
    known_violations: frozenset[int] = frozenset()
    """The ids of all but those of a run that has not ended, which may have told nobody of them."""
    verifications: list[Verification] = field(default_factory=list)
    """In the order in which they began."""
    digest: str = field(default="", compare=False)
    """Of the lines that say all this."""

    @property
    def verifying(self) -> bool:
        """Whether one is under way, so that the next trial would be its own."""
        return any(each.under_way for each in self.verifications)

    @property
    def begun(self) -> bool:
        """Whether any trial has been handed out."""
        return any(trial.basis != "warm-start" for trial in self.trials)

    @property
    def awaits_simulator(self) -> bool:
        return self.study.searches_simulator and self.guides is None

    def prior_of(self, study: Study) -> list[Trial]:
        """What guides this study. It may have dropped its `prior`."""
        return self.prior if study.prior else self.guides or []

    @property
    def steered(self) -> str | None:
        """The last run's last pause, resume or stop."""
        return next(reversed(self.heard.values()), None)

    @property
    def paused(self) -> bool:
        return self.status == "running" and self.steered == "pause"

    @property
    def corrections(self) -> int:
        return sum(len(trial.corrections) for trial in self.trials)

    def violated_since(self, results: int) -> bool:
        """After so many. In a simulator no trial is a violation."""
        later = self.ended[results:]
        return not self.study.safety.simulator and any(trial.safe is False for trial in later)


def status_after(stop: Stop) -> Status:
    if stop.kind == "safety":
        return "stopped"
    return "failed" if stop.kind == "failures" else "finished"
