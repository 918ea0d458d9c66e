"""The process in which an evaluator lives. It answers the supervisor's requests."""

import contextlib
import dataclasses
import faulthandler
import os
import signal
import socket
import sys
import threading
import traceback

from msafeopt_workers import contract
from msafeopt_workers.contract import EvaluatorError, EvaluatorSpec, Job, Outcome, SafetyAbort
from msafeopt_workers.evaluators.evaluator import MAX_REASON, Evaluator
from msafeopt_workers.outputs import printable
from msafeopt_workers.process.channel import Channel, Message


class Stopped(BaseException):
    """Raised in the evaluator on SIGTERM, so that its `finally` blocks run."""


def main() -> None:
    """The argument is the descriptor of the socket to the supervisor."""
    connection = socket.socket(fileno=int(sys.argv.pop()))
    connection.set_inheritable(False)
    faulthandler.enable()
    signal.pthread_sigmask(signal.SIG_SETMASK, ())
    os.register_at_fork(after_in_child=lambda: signal.signal(signal.SIGTERM, signal.SIG_DFL))
    host = _Host(Channel(connection))
    listener = host.tell_early  # The set holds it only weakly.
    contract.ABORT_LISTENERS.add(listener)
    try:
        with contextlib.suppress(Stopped):
            host.serve()
    finally:
        host.close()


class _Host:
    def __init__(self, channel: Channel) -> None:
        self._channel, self._pid = channel, os.getpid()
        self._evaluator: Evaluator | None = None
        self._sending = threading.RLock()
        self._stopped = self._awaits_abort = False
        self._interruptible = True
        """A stop must cut neither a reply short, nor the clean-up after an earlier stop."""

    def serve(self) -> None:
        """The first request names the evaluator. The end of the requests closes it."""
        signal.signal(signal.SIGTERM, self._stop)
        while not self._stopped and (request := self._channel.receive()):
            try:
                outcome = self._answer(request)
            except EvaluatorError as error:
                outcome = Outcome(error=str(error))
            self._interruptible = False
            self._reply(outcome)
            self._interruptible = not self._stopped
        self._interruptible = False

    def tell_early(self, abort: SafetyAbort) -> None:
        """As a trial's first abort is made, so that it counts if this process never replies."""
        if os.getpid() == self._pid:
            with self._sending:
                if self._awaits_abort:
                    self._awaits_abort = False
                    self._channel.send({"abort": printable(str(abort.args[0])[:MAX_REASON])})

    def close(self) -> None:
        if self._evaluator is None:
            return
        # A stop must not cut `close` short. SIG_IGN would pass on to the programs that it starts.
        signal.signal(signal.SIGTERM, lambda *_: None)
        problem = None
        try:
            self._evaluator.close()
        except EvaluatorError as error:
            traceback.print_exception(error.__cause__)
            problem = str(error)
        # Python drops its signal handlers on exit, before it flushes the evaluator's open files.
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        self._channel.send({"closed": problem})

    def _stop(self, *_: object) -> None:
        self._stopped = True
        if self._interruptible:
            self._interruptible = False
            raise Stopped

    def _answer(self, request: Message) -> Outcome:
        if self._evaluator is None:
            sys.path[:] = dict.fromkeys([*request["path"], *sys.path])
            self._evaluator = Evaluator(EvaluatorSpec(**request["spec"]))
        elif request["do"] == "context":
            return Outcome(self._evaluator.context())
        elif request["do"] == "apply":
            self._evaluator.apply(request["params"])
        else:
            return self._run(self._evaluator, Job(**request["job"]))
        return Outcome()

    def _run(self, evaluator: Evaluator, job: Job) -> Outcome:
        self._awaits_abort, status = True, None
        try:
            outcome = evaluator.run(job)
        except BaseException as error:
            # Its traceback shows where a trial that timed out was stuck.
            outcome = evaluator.outcome_of(error)
            if isinstance(error, SystemExit):
                status = error.code if isinstance(error.code, int) else bool(error.code)
        if os.getpid() != self._pid:
            # A fork of the evaluator's has ended. Its reply would be taken for a trial's.
            os._exit(status if status is not None else outcome.error is not None)
        return outcome

    def _reply(self, outcome: Outcome) -> None:
        if (stopped := self._stopped) and not outcome.aborted:
            outcome = dataclasses.replace(outcome, error="the evaluator was stopped by SIGTERM")
        log = outcome.log and outcome.log[-contract.MAX_LOG_BYTES :]
        with self._sending:
            self._awaits_abort = False
            self._channel.send({"outcome": vars(outcome) | {"log": log}, "goes_on": not stopped})
