"""Runs an evaluator's trials one at a time, and survives whatever the evaluator does."""

import dataclasses
import sys
import threading
from pathlib import Path
from typing import Any, Self

from msafeopt_workers.contract import EvaluatorError, EvaluatorSpec, Job, Outcome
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
        self._folder = Path(spec.folder).absolute()
        self._spec = dataclasses.replace(spec, folder=str(self._folder))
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
                self._child = Child(self._folder)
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
        with self._busy:
            self.start()
            outcome = self._ask({"do": "context"}, self._spec.timeout, "while reading the context")
        if outcome.error:
            raise EvaluatorError(_with_log(outcome))
        return dict(outcome.outputs)

    def run(self, job: Job) -> Outcome:
        """Run the job at most once. Whatever goes wrong is in the outcome."""
        with self._busy:
            try:
                self.start()
            except EvaluatorError as error:
                return Outcome(error=str(error))
            outcome = self._ask({"do": "run", "job": vars(job)}, self._spec.timeout)
        if self._spec.command and outcome.error and outcome.log:
            # A program's own last words are the nearest thing that it has to an exception.
            last_words = outcome.log.splitlines()[-1].strip()[:200]
            return dataclasses.replace(outcome, error=f"{outcome.error} ({last_words})")
        return outcome

    def apply(self, params: dict[str, Any]) -> str | None:
        """Put the rig on a setting. Returns what went wrong, if anything did."""
        with self._busy:
            try:
                self.start()
            except EvaluatorError as error:
                return str(error)
            request = {"do": "apply", "params": params}
            outcome = self._ask(request, self._spec.timeout, "while setting the rig")
        return _with_log(outcome) if outcome.error else None

    def close(self) -> str | None:
        """Close the evaluator and end its processes. Returns what went wrong, if anything did."""
        with self._busy:
            if self._child is None:
                return None
            ending, messages = self._end(patience=CLOSE_TIMEOUT)
        closed = [message["closed"] for message in messages if "closed" in message]
        return closed[0] if closed else f"the evaluator was not closed: its process {ending}"

    def kill(self) -> None:
        """Stop the evaluator as a timeout does, and refuse all further work. For any thread."""
        self._killed = True
        if child := self._child:
            child.stop()
        with self._busy:
            self._end()

    def _ask(self, request: dict[str, Any], timeout: float | None, when: str = "") -> Outcome:
        child = self._child
        assert child is not None
        reply, timed_out = None, False
        try:
            if not self._killed:
                child.send(request)
                reply = child.receive(timeout)
        except TimeoutError:
            timed_out = True
        except BaseException:
            # Its late reply would otherwise be taken for the next job's.
            self._end()
            raise

        if reply and "outcome" in reply and not reply["ending"]:
            outcome = Outcome(**reply["outcome"])
        else:
            ending, messages = self._end()
            late = (m["outcome"] for m in (reply, *messages) if m and "outcome" in m)
            outcome = Outcome(**next(late, {}))
            if timed_out:
                error = f"the evaluator timed out after {timeout:g} s {when}"
            elif self._killed:
                error = _KILLED
            else:
                error = outcome.error or f"the evaluator's process {ending} {when}"
            # Readings that come after a stop may be of half an experiment. Only bad news stands.
            if not outcome.aborted:
                outcome = dataclasses.replace(outcome, error=error.strip())
        log = child.log.take(outcome.log)
        return dataclasses.replace(outcome, log=log, dropped=tuple(outcome.dropped))

    def _end(self, patience: float = 0) -> tuple[str, list[dict[str, Any]]]:
        try:
            return self._child.end(patience) if self._child else ("", [])
        finally:
            self._child = None


def _with_log(outcome: Outcome) -> str:
    printed = "\n".join((outcome.log or "").splitlines()[-10:])
    return f"{outcome.error}\nIt last printed:\n{printed}" if printed else str(outcome.error)
