"""Telling the caller how a run is going."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from msafeopt.cluster.board import Board
from msafeopt.cluster.messages import Best
from msafeopt.journal import History, Reader
from msafeopt.tracking import Follower
from msafeopt.trial import Trial

Phase = Literal["starting", "running", "draining", "writing"]
_HEARD = {
    "pause": (
        "Paused: no trial starts, and no rig is moved, until `msafeopt resume` in another terminal."
        " A trial or a move that has begun finishes."
    ),
    "resume": "Resumed.",
    "stop": "Stopping on request, once running trials have finished.",
}


@dataclass(frozen=True)
class Progress:
    """Counts cover the whole study, earlier runs included, but no warm-start trial."""

    history: History
    phase: Phase
    completed: int
    failed: int
    violations: int
    budget: int
    best: Trial | None
    estimate: float | None
    """The model's, of the objective at the best setting."""
    busy: int
    """Workers that are running a trial."""
    ready: int
    """Workers that have built their evaluator, busy or not."""
    workers: int
    ended: list[Trial]
    """The trials that have ended since the last call."""
    notices: list[str]
    """What has come up since the last call: warnings, and what the run is waiting for."""
    simulating: bool = False
    """All of this is of the study's `simulator`, whose part comes first."""


class Reporter:
    """Follows the journal and the board. With nobody to call, it logs the notices."""

    def __init__(
        self,
        folder: Path,
        board: Board,
        follower: Follower | None,
        on_progress: Callable[[Progress], object] | None,
        simulating: bool = False,
    ) -> None:
        self._reader, self._board, self._follower = Reader(folder), board, follower
        self._on_progress, self._simulating = on_progress, simulating
        self.history = self._reader.read()
        self._ended, self._warnings = len(self.history.ended), 0
        self._tracking_is_down = self._started = False
        self._heard, self._handed_out = len(self.history.heard), len(self.history.trials)
        self._scenarios: dict[str | None, str | None] = {}

    def report(self, phase: Phase | None = None) -> None:
        board = self._board
        self.history = history = self._reader.read()
        ended, self._ended = history.ended[self._ended :], len(history.ended)
        notices = board.take_notices() + history.warnings[self._warnings :]
        self._warnings = len(history.warnings)
        notices += [_HEARD[each] for each in list(history.heard.values())[self._heard :]]
        self._heard = len(history.heard)
        notices += self._changes_of_scenario(history)
        if self._follower and not self._tracking_is_down and (notice := self._follower.notice):
            self._tracking_is_down = True
            notices.append(notice)
        if self._on_progress is None:
            for notice in notices:
                logging.getLogger("msafeopt").warning("%s", notice)
            return
        self._started |= bool(board.ready or board.busy)
        going: Phase = "running" if self._started else "starting"
        own = [trial for trial in history.ended if trial.uses_budget]
        completed = sum(trial.state == "completed" for trial in own)
        past_limit = sum(t.safe is False and t.basis != "warm-start" for t in history.ended)
        best = _unless_overtaken(history, board.best)
        self._on_progress(
            Progress(
                history=history,
                phase=phase or ("draining" if board.draining else going),
                completed=completed,
                failed=len(own) - completed,
                violations=0 if history.study.safety.simulator else past_limit,
                budget=history.study.budget,
                best=best.trial,
                estimate=best.estimate,
                busy=0 if phase else board.busy,
                ready=0 if phase else max(board.ready, board.busy),
                workers=history.study.workers,
                ended=ended,
                notices=notices,
                simulating=self._simulating,
            )
        )

    def _changes_of_scenario(self, history: History) -> Iterator[str]:
        """Somebody may have to change a payload. Each rig's first trial of a run counts too."""
        new, self._handed_out = history.trials[self._handed_out :], len(history.trials)
        for trial in [] if history.study.safety.simulator else new:
            if trial.scenario != self._scenarios.get(trial.worker):
                self._scenarios[trial.worker] = trial.scenario
                where = f", on {trial.worker}" * (history.study.workers > 1)
                values = " ".join(f"{name}={value}" for name, value in trial.context.items())
                words = f"From trial {trial.id}{where}, the scenario is {trial.scenario}"
                yield f"{words}: {values}" if values else f"{words}."

    def mute(self) -> None:
        """Call nobody from now on."""
        self._on_progress = None


def _unless_overtaken(history: History, known: Best) -> Best:
    """The model is asked only now and then. A violation since may have undone its choice."""
    return Best() if history.violated_since(known.results) else known
