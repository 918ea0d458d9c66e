"""The actor that runs trials, one after another, on an evaluator that it builds once."""

import itertools
import socket
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import ray
from ray.exceptions import ActorUnavailableError

from msafeopt.cluster.bundle import Bundle, Copy
from msafeopt.cluster.messages import LEASE, Reply, Request, WorkerId
from msafeopt.cluster.share import Share
from msafeopt.trial import Params
from msafeopt_workers import EvaluatorError, EvaluatorSpec, Outcome, Supervisor

_PAUSE = 0.2


@dataclass(frozen=True)
class Assignment:
    """What every worker of a study is given."""

    spec: EvaluatorSpec
    exclude: tuple[str, ...]
    has_contexts: bool
    launcher_node: str
    launcher_path: tuple[str, ...]
    share: Share


class Worker:
    """The pool calls `locate`, `build` and `work`, in that order."""

    def __init__(self, id: WorkerId, assignment: Assignment, coordinator: Any) -> None:
        self._id, self._assignment, self._coordinator = id, assignment, coordinator
        self._copy: Copy | None = None

    def locate(self) -> tuple[str, str]:
        """The id and the name of the node that the worker was placed on."""
        return ray.get_runtime_context().get_node_id(), socket.gethostname()

    def build(self, bundle: Bundle | None) -> None:
        """`bundle` has the evaluator's files, if it needs any here. Raises EvaluatorError."""
        assignment = self._assignment
        spec = assignment.spec
        if self.locate()[0] == assignment.launcher_node:
            sys.path += [entry for entry in assignment.launcher_path if entry not in sys.path]
        elif bundle is None:
            spec = replace(spec, folder=".")
        elif not bundle.is_in_place():
            self._copy = bundle.unpack()
            spec = replace(spec, folder=self._copy.folder)
        assignment.share.take()
        self._supervisor = Supervisor(spec)
        try:
            self._supervisor.start()
        except EvaluatorError:
            self._close()
            raise

    def work(self) -> list[str]:
        """Run trials until dismissed, and return any notices. Raises EvaluatorError."""
        try:
            shift = Shift(self._id, self._supervisor, self._send, self._coordinator.begun.remote)
            shift.work(self._assignment.has_contexts)
            if self._assignment.spec.applies:
                shift.leave(self._assignment.has_contexts)
        finally:
            notices = self._close()
        return notices

    def _send(self, request: Request) -> Reply:
        try:
            reply: Reply = ray.get(self._coordinator.exchange.remote(request))
        except ActorUnavailableError:  # It is being replaced, or the network is down.
            return Reply()
        return reply

    def _close(self) -> list[str]:
        notices = [self._supervisor.close(), self._copy and self._copy.remove()]
        return [notice for notice in notices if isinstance(notice, str)]


class Shift:
    """A worker's side of the exchange. `send` returns an empty reply if it gets none."""

    def __init__(
        self,
        id: WorkerId,
        supervisor: Supervisor,
        send: Callable[[Request], Reply],
        announce: Callable[[int], object] = lambda _: None,
    ) -> None:
        self._announce = announce
        self._id, self._supervisor, self._send = id, supervisor, send
        self._host = socket.gethostname()
        self._numbers = itertools.count()
        self._result: tuple[int, Outcome] | None = None

    def work(self, has_contexts: bool) -> None:
        self._deliver()  # Waiting for the coordinator to start must not count against a lease.
        while True:
            # Rebuilding the evaluator, or reading a context, is no reason for a result to wait.
            urgent = self._result and (has_contexts or self._result[1].error is not None)
            if urgent and self._deliver().dismissed:
                return
            try:
                self._supervisor.start()
                context = self._supervisor.context() if has_contexts else None
            except EvaluatorError:
                self._deliver()
                raise
            sent = time.monotonic()
            reply = self._exchange(wants_trial=True, context=context)
            if reply.dismissed:
                return
            if reply.refusal:
                raise EvaluatorError(f"the evaluator's context cannot be used: {reply.refusal}")
            if reply.job and time.monotonic() - sent - reply.held <= LEASE:
                self._announce(reply.job.id)
                self._result = reply.job.id, self._supervisor.run(reply.job)

    def leave(self, has_contexts: bool) -> None:
        """Put the rig on each setting that the coordinator names, until it names no more."""
        applied: tuple[Params, str | None] | None = None
        while True:
            context, sent = self._supervisor.context() if has_contexts else None, time.monotonic()
            reply = self._exchange(context=context, leaving=True, applied=applied)
            if reply.dismissed:
                return
            if reply.setting and time.monotonic() - sent - reply.held <= LEASE:
                applied = reply.setting, self._supervisor.apply(reply.setting)

    def _deliver(self) -> Reply:
        while not (reply := self._exchange()).acknowledged:
            pass
        return reply

    def _exchange(self, **wishes: Any) -> Reply:
        number = next(self._numbers)
        reply = self._send(Request(self._id, self._host, number, self._result, **wishes))
        if reply.acknowledged:
            self._result = None
        else:
            time.sleep(_PAUSE)
        return reply
