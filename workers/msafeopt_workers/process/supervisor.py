"""Runs an evaluator's trials one at a time, and survives whatever the evaluator does."""

import dataclasses
import sys
import threading
from pathlib import Path
from typing import Any, Self

from msafeopt_workers.contract import EvaluatorError, EvaluatorSpec, Job, Outcome
from msafeopt_workers.process.channel import Message
from msafeopt_workers.process.child import Child

LEAST_START_TIMEOUT = 120.0
"""Imports and connecting may take far longer than a trial does."""
CLOSE_TIMEOUT = 30.0
_KILLED = "the evaluator was stopped with its worker"


class Supervisor:
    """Keeps an evaluator in a child process, built once, and again only after that has ended.

    The child and all that it started end when this process does, even by SIGKILL.
    """

    def __init__(self, spec: EvaluatorSpec) -> None:
        self._spec = dataclasses.replace(spec, folder=str(spec.root))
        self._child: Child | None = None
        self._busy = threading.RLock()
        self._killed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def start(self) -> None:
        """Build the evaluator unless it is ready. Raises EvaluatorError."""
        with self._busy:
            if self._child and not self._child.healthy:
                self._end()
            if self._killed:
                raise EvaluatorError(_KILLED)
            if self._child:
                return
            try:
                self._child = Child(self._spec.root)
            except OSError as error:
                raise EvaluatorError(f"the evaluator could not be started: {error}") from None
            path = [str(Path(entry).absolute()) for entry in sys.path]
            timeout = self._spec.timeout and max(self._spec.timeout, LEAST_START_TIMEOUT)
            outcome = self._ask({"spec": vars(self._spec), "path": path}, timeout, "while starting")
            if outcome.error:
                self._end()
                raise EvaluatorError(_with_log(outcome))

    def context(self) -> dict[str, Any]:
        """What the evaluator reports of the world before a trial. Raises EvaluatorError."""
        outcome = self._do({"do": "context"}, "while reading the context")
        if outcome.error:
            raise EvaluatorError(_with_log(outcome))
        return dict(outcome.outputs)

    def run(self, job: Job) -> Outcome:
        """Run the job at most once. Whatever goes wrong is in the outcome."""
        outcome = self._do({"do": "run", "job": vars(job)})
        if self._spec.command and outcome.error and outcome.log:
            # A program's own last words are the nearest thing that it has to an exception.
            last_words = outcome.log.splitlines()[-1].strip()[:200]
            return dataclasses.replace(outcome, error=f"{outcome.error} ({last_words})")
        return outcome

    def apply(self, params: dict[str, Any]) -> str | None:
        """Put the rig on a setting. Returns what went wrong, if anything did."""
        outcome = self._do({"do": "apply", "params": params}, "while setting the rig")
        return _with_log(outcome) if outcome.error else None

    def close(self) -> str | None:
        """Close the evaluator and end its processes. Returns what went wrong, if anything did."""
        with self._busy:
            if (child := self._child) is None:
                return None
            ending = self._end(patience=CLOSE_TIMEOUT)
        problem: str | None = f"the evaluator was not closed: its process {ending}"
        return child.said.get("closed", problem)

    def kill(self) -> None:
        """Stop the evaluator as a timeout does, and refuse all further work. For any thread."""
        self._killed = True
        if child := self._child:
            child.stop()
        with self._busy:
            self._end()

    def _do(self, request: Message, when: str = "") -> Outcome:
        with self._busy:
            try:
                self.start()
            except EvaluatorError as error:
                return Outcome(error=str(error))
            return self._ask(request, self._spec.timeout, when)

    def _ask(self, request: Message, timeout: float | None, when: str) -> Outcome:
        child = self._child
        assert child is not None
        if self._killed:
            return Outcome(error=_KILLED)
        try:
            in_time = child.ask(request, timeout)
        except BaseException:
            # Its late reply would otherwise be taken for the next job's.
            self._end()
            raise

        if child.said.get("goes_on"):
            outcome = Outcome(**child.said["outcome"])
        else:
            ending = self._end()
            if not in_time:
                error = f"the evaluator timed out after {timeout:g} s {when}"
            elif self._killed:
                error = _KILLED
            else:
                own = child.said.get("outcome", {}).get("error")
                error = own or f"the evaluator's process {ending} {when}"
            outcome = _cut_short(child.said, error.strip())
        log = child.log.take(outcome.log)
        return dataclasses.replace(outcome, log=log, dropped=tuple(outcome.dropped))

    def _end(self, patience: float = 0) -> str:
        try:
            return self._child.end(patience) if self._child else ""
        finally:
            self._child = None


def _cut_short(said: Message, error: str) -> Outcome:
    """Readings that come after a stop may be of half an experiment. Only bad news stands."""
    if "abort" in said and "outcome" not in said:
        log = f"Aborted for safety: {said['abort'] or 'no reason given'}\nThen {error}."
        return Outcome({}, aborted=True, why_aborted=said["abort"], log=log)
    outcome = Outcome(**said.get("outcome", {}))
    return outcome if outcome.aborted else dataclasses.replace(outcome, error=error)


def _with_log(outcome: Outcome) -> str:
    printed = "\n".join((outcome.log or "").splitlines()[-10:])
    return f"{outcome.error}\nIt last printed:\n{printed}" if printed else str(outcome.error)
