"""The actor that runs trials, one after another, on an evaluator that it builds once."""

import itertools
import socket
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import ray
from ray.exceptions import ActorUnavailableError

from msafeopt.cluster.bundle import Bundle, Copy
from msafeopt.cluster.messages import LEASE, Applied, Reply, Request, WorkerId
from msafeopt.cluster.share import CpuShare
from msafeopt.cluster.states import RunState
from msafeopt_workers import EvaluatorError, EvaluatorSpec, Job, Outcome, Supervisor

_RETRY_AFTER = 0.2
_BRIEF = 2.0
"""Seconds. After a shorter trial, the next is announced only if it takes twice as long, since its
result says as much. A pause waits for one or the other."""


@dataclass(frozen=True)
class Assignment:
    """What every worker of a study is given."""

    spec: EvaluatorSpec
    exclude: tuple[str, ...]
    has_contexts: bool
    launcher_node: str
    launcher_path: tuple[str, ...]
    share: CpuShare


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
        elif spec.pickled:
            spec = replace(spec, folder=".")
            self._import_from(bundle)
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
            loop = WorkerLoop(
                self._id, self._supervisor, self._send, self._coordinator.begun.remote
            )
            loop.work(self._assignment.has_contexts)
            if self._assignment.spec.applies:
                loop.leave(self._assignment.has_contexts)
        finally:
            notices = self._close()
        return notices

    def _import_from(self, bundle: Bundle) -> None:
        """Find the modules beside the launcher's script as the launcher does."""
        root = bundle.root
        if not bundle.is_in_place():
            self._copy = bundle.unpack()
            root = self._copy.root
        for entry in map(Path, self._assignment.launcher_path):
            if entry.is_relative_to(bundle.root):
                sys.path.append(str(root / entry.relative_to(bundle.root)))

    def _send(self, request: Request) -> Reply:
        try:
            reply: Reply = ray.get(self._coordinator.exchange.remote(request))
        except ActorUnavailableError:  # It is being replaced, or the network is down.
            return Reply()
        return reply

    def _close(self) -> list[str]:
        notices = [self._supervisor.close(), self._copy and self._copy.remove()]
        return [notice for notice in notices if isinstance(notice, str)]


class WorkerLoop:
    """A worker's side of the exchange. `send` returns an empty reply if it gets none."""

    def __init__(
        self,
        id: WorkerId,
        supervisor: Supervisor,
        send: Callable[[Request], Reply],
        announce: Callable[[str], object] = lambda _: None,
    ) -> None:
        self._announce = announce
        self._id, self._supervisor, self._send = id, supervisor, send
        self._host = socket.gethostname()
        self._numbers = itertools.count()
        self._result: tuple[int, Outcome] | None = None
        self._seconds = 0.0
        self._state = RunState.RUNNING

    def work(self, has_contexts: bool) -> None:
        self._deliver()  # Waiting for the coordinator to start must not count against a lease.
        while True:
            if self._result_is_urgent(has_contexts) and self._deliver().dismissed:
                return
            while self._state.hands_off:
                if self._exchange().dismissed:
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
            if reply.job and _in_time(reply, sent):
                self._run(reply.job, reply.receipt)

    def _run(self, job: Job, receipt: str) -> None:
        began, delay = time.monotonic(), 2 * self._seconds * (self._seconds < _BRIEF)
        (announcement := threading.Timer(delay, self._announce, [receipt])).start()
        try:
            self._result = job.id, self._supervisor.run(job)
        finally:
            announcement.cancel()
        self._seconds = time.monotonic() - began

    def leave(self, has_contexts: bool) -> None:
        """Put the rig on each setting that the coordinator names, until it names no more."""
        applied: Applied | None = None
        while True:
            failed = applied is not None and applied.error is not None
            ready, context = self._state is RunState.LEAVING and not failed, None
            if ready:
                # Before asking, since a pause may come while the evaluator is being rebuilt.
                self._supervisor.start()
                context = self._supervisor.context() if has_contexts else None
            sent = time.monotonic()
            reply = self._exchange(
                leaving=True, wants_setting=ready, context=context, applied=applied
            )
            if reply.dismissed:
                return
            if reply.setting and _in_time(reply, sent):
                self._announce(reply.receipt)
                applied = Applied(reply.setting, self._supervisor.apply(reply.setting))

    def _result_is_urgent(self, has_contexts: bool) -> bool:
        """A result may be a violation, so it never waits for a context or a new evaluator."""
        if self._result is None:
            return False
        _, outcome = self._result
        return has_contexts or outcome.aborted or outcome.error is not None

    def _deliver(self) -> Reply:
        while not (reply := self._exchange()).acknowledged:
            pass
        return reply

    def _exchange(self, **wishes: Any) -> Reply:
        number = next(self._numbers)
        request = Request(self._id, self._host, number, self._result, **wishes)
        reply = self._send(request)
        self._state = reply.state or self._state
        if reply.acknowledged:
            self._result = None
        else:
            time.sleep(_RETRY_AFTER)
        return reply


def _in_time(reply: Reply, sent: float) -> bool:
    return time.monotonic() - sent - reply.waited <= LEASE
