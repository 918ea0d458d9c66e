"""Telling the caller how a run is going."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from msafeopt.cluster.control import RunControl
from msafeopt.cluster.messages import Best
from msafeopt.journal import History, Reader
from msafeopt.report import state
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
    best: Trial | None
    estimate: float | None
    """The model's, of the objective at the best setting."""
    ready: int
    """Workers that have built their evaluator, busy or not."""
    ended: list[Trial]
    """The trials that have ended since the last call."""
    notices: list[str]
    """What has come up since the last call: warnings, and what the run is waiting for."""
    simulating: bool
    """All of this is of the study's `simulator`, whose part comes first."""
    completed: int
    failed: int
    violations: int
    budget: int
    busy: int
    """Workers that are running a trial."""


class Reporter:
    """Follows a journal and its run. With nobody to call, it logs the notices."""

    def __init__(
        self,
        folder: Path,
        control: RunControl,
        follower: Follower | None,
        on_progress: Callable[[Progress], object] | None,
        simulating: bool,
    ) -> None:
        self._reader, self._control, self._follower = Reader(folder), control, follower
        self.on_progress, self._simulating = on_progress, simulating
        self.history = replace(self._reader.read(), warnings=[])
        """As it was at the last report. Earlier runs' warnings are given again."""
        self._started = False
        self._scenarios: dict[str | None, str | None] = {}

    def report(self, phase: Phase | None = None) -> None:
        control, before = self._control, self.history
        self.history = history = self._reader.read()
        notices = control.take_notices()
        notices += [each for each in history.warnings if each not in before.warnings]
        notices += [_HEARD[each] for each in list(history.heard.values())[len(before.heard) :]]
        if not history.study.safety.simulator:
            notices += self._changes_of_scenario(history.trials[len(before.trials) :])
        if self._follower and (notice := self._follower.notice):
            notices.append(notice)
            self._follower = None  # Once is enough.
        if self.on_progress is None:
            for notice in notices:
                logging.getLogger("msafeopt").warning("%s", notice)
            return
        busy = len(state.unfinished(history))
        self._started |= bool(control.ready or busy)
        going: Phase = "running" if self._started else "starting"
        spent = Counter(trial.state for trial in history.ended if trial.uses_budget)
        # The model is asked only now and then. A violation since may have undone its choice.
        best = Best() if history.violated_since(control.best.results) else control.best
        progress = Progress(
            history=history,
            phase=phase or ("draining" if control.draining else going),
            best=best.trial,
            estimate=best.estimate,
            ready=0 if phase else max(control.ready, busy),
            ended=history.ended[len(before.ended) :],
            notices=notices,
            simulating=self._simulating,
            completed=spent["completed"],
            failed=spent["failed"],
            violations=len(state.violations(history)),
            budget=history.study.budget,
            busy=busy,
        )
        self.on_progress(progress)

    def _changes_of_scenario(self, new: list[Trial]) -> Iterator[str]:
        """Somebody may have to change a payload. Each rig's first trial of a run counts too."""
        for trial in new:
            if trial.scenario != self._scenarios.get(trial.worker):
                self._scenarios[trial.worker] = trial.scenario
                where = f", on {trial.worker}" * (self.history.study.workers > 1)
                values = " ".join(f"{name}={value}" for name, value in trial.context.items())
                words = f"From trial {trial.id}{where}, the scenario is {trial.scenario}"
                yield f"{words}: {values}" if values else f"{words}."
