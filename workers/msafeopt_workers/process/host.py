"""The process in which an evaluator lives. It answers requests, one JSON line each."""

import contextlib
import dataclasses
import faulthandler
import json
import os
import signal
import socket
import sys
import traceback
from types import FrameType
from typing import Any

from msafeopt_workers.contract import MAX_LOG_BYTES, EvaluatorError, EvaluatorSpec, Job, Outcome
from msafeopt_workers.evaluators.evaluator import Evaluator


class Stopped(BaseException):
    """Raised in the evaluator on SIGTERM, so that its `finally` blocks run."""


def main() -> None:
    """The argument is the descriptor of the socket to the supervisor."""
    channel = socket.socket(fileno=int(sys.argv.pop()))
    channel.set_inheritable(False)
    faulthandler.enable()
    signal.pthread_sigmask(signal.SIG_SETMASK, ())
    signal.signal(signal.SIGTERM, _stop)
    os.register_at_fork(after_in_child=lambda: signal.signal(signal.SIGTERM, signal.SIG_DFL))
    host = _Host(channel)
    try:
        with contextlib.suppress(ConnectionError):
            host.serve()
        # A stop that comes from now on must not cut the evaluator's `close` short.
        signal.signal(signal.SIGTERM, _ignore)
    except Stopped:
        pass
    finally:
        host.close()


def _stop(_number: int, _frame: FrameType | None) -> None:
    signal.signal(signal.SIGTERM, _ignore)
    raise Stopped


def _ignore(_number: int, _frame: FrameType | None) -> None:
    """Unlike SIG_IGN, this does not pass on to the programs that the evaluator starts."""


class _Host:
    def __init__(self, channel: socket.socket) -> None:
        self._channel = channel
        self._evaluator: Evaluator | None = None

    def serve(self) -> None:
        """The first request names the evaluator. The end of the requests closes it."""
        for line in self._channel.makefile("rb"):
            request = json.loads(line)
            try:
                if self._evaluator is None:
                    sys.path[:] = dict.fromkeys([*request["path"], *sys.path])
                    self._evaluator = Evaluator(EvaluatorSpec(**request["spec"]))
                    self._reply(Outcome())
                elif request["do"] == "context":
                    self._reply(Outcome(self._evaluator.context()))
                elif request["do"] == "apply":
                    self._evaluator.apply(request["params"])
                    self._reply(Outcome())
                else:
                    self._run(self._evaluator, Job(**request["job"]))
            except EvaluatorError as error:
                self._reply(Outcome(error=str(error)))

    def close(self) -> None:
        if self._evaluator is None:
            return
        problem = None
        try:
            self._evaluator.close()
        except EvaluatorError as error:
            traceback.print_exception(error.__cause__)
            problem = str(error)
        # Python drops its signal handlers on exit, before it flushes the evaluator's open files.
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        self._send({"closed": problem})

    def _run(self, evaluator: Evaluator, job: Job) -> None:
        pid, status = os.getpid(), None
        try:
            outcome = evaluator.run(job)
        except BaseException as error:
            # Its traceback shows where a trial that timed out was stuck.
            outcome = evaluator.outcome_of(error)
            if isinstance(error, SystemExit):
                status = error.code if isinstance(error.code, int) else bool(error.code)
        if os.getpid() != pid:
            # A fork of the evaluator's has ended. Its reply would be taken for a trial's.
            os._exit(status if status is not None else outcome.error is not None)
        stopped = signal.getsignal(signal.SIGTERM) == _ignore
        if stopped and not outcome.aborted:
            outcome = dataclasses.replace(outcome, error="the evaluator was stopped by SIGTERM")
        self._reply(outcome, ending=stopped)
        if stopped:
            raise Stopped

    def _reply(self, outcome: Outcome, ending: bool = False) -> None:
        log = outcome.log and outcome.log[-MAX_LOG_BYTES:]
        self._send({"outcome": vars(dataclasses.replace(outcome, log=log)), "ending": ending})

    def _send(self, message: dict[str, Any]) -> None:
        # If the supervisor is gone, the next read says so.
        with contextlib.suppress(ConnectionError):
            self._channel.sendall(json.dumps(message).encode() + b"\n")
