"""Trials that somebody else chooses, such as those of a verification."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from msafeopt.trial import Params, Stop, Trial


class Wanted(NamedTuple):
    params: Params
    scenario: str | None = None
    excited: bool = False
    """Where that distorts the objective, it is the twin of the latest plain trial there."""


class Schedule(Protocol):
    """Both are given all of the study's trials, by id."""

    def next(self, trials: Sequence[Trial], worker: str | None) -> Wanted | None:
        """None if results must come in first."""

    def stop(self, trials: Sequence[Trial]) -> Stop | None: ...
