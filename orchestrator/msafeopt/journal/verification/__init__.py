"""A verification: the recommendation and the start, run in turn, and what came of that.

This is its record in the journal. `rounds` says what is run next, `verdict` what the results
mean, and `verifier` keeps both in step with a recorder.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from msafeopt.trial import Params, Stop, Trial

Conclusion = Literal["passed", "failed", "inconclusive", "unfinished"]
RUNS = 5


@dataclass(frozen=True)
class Verification:
    first: int
    """The id of its first trial. Its trials are those that `verify`, up to the next one's first."""
    params: Params
    """The setting that was recommended when it began."""
    start: Params | None
    """What that is compared with. None if the study has no start, or none that is safe."""
    context: Params
    scenarios: list[str]
    """In the order in which they are run."""
    runs: int
    """Of each setting, in each scenario."""
    provenance: dict[str, Any] = field(default_factory=dict)
    """Who last ran it, and from which code."""
    under_way: bool = True
    """The study hands out its trials, and not those of the search."""
    search_end: Stop | None = None
    """Why the search had ended before its budget, if it had. The study goes back to that."""

    verdict: Conclusion = "unfinished"
    """Only `failed` is the setting's own fault, and it is then no longer recommended."""
    reason: str = ""
    """Why it did not pass."""
    checks: list[dict[str, Any]] = field(default_factory=list)
    """Each limit and margin, in each scenario. These come with the verdict."""
    improvements: list[dict[str, Any]] = field(default_factory=list)
    """On the start, in each objective."""

    @classmethod
    def of(cls, stored: dict[str, Any]) -> "Verification":
        read, stop = cls(**stored), stored["search_end"]
        return replace(read, search_end=Stop(**stop) if stop else None)

    @property
    def settings(self) -> list[Params]:
        """Those that are run in turn."""
        if self.start is None or self.start == self.params:
            return [self.params]
        return [self.params, self.start]

    @property
    def sentence(self) -> str:
        """The verdict, in words."""
        why = self.reason.rstrip(".")
        return {
            "passed": "The verification passed.",
            "failed": f"The verification failed: {why}. That setting is no longer recommended.",
            "inconclusive": f"The verification did not pass: {why}.",
            "unfinished": "The verification is not finished. `msafeopt verify` goes on with it.",
        }[self.verdict]

    def trials(
        self, among: Iterable[Trial], verifications: Iterable["Verification"]
    ) -> list[Trial]:
        """Its own, given all the study's trials and verifications."""
        end = min((v.first for v in verifications if v.first > self.first), default=float("inf"))
        return [trial for trial in among if trial.verifies and self.first <= trial.id < end]
