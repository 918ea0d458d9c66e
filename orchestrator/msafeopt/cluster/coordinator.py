"""The actor that owns the optimiser and the journal. It keeps nothing that they cannot rebuild."""

import gc
import json
import logging
import queue
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import psutil

from msafeopt.cluster.leaving import Walk
from msafeopt.cluster.messages import Best, Orders, Reply, Request, Snapshot, WorkerId
from msafeopt.cluster.states import Event, RunState
from msafeopt.cluster.steering import Steering, trial_receipt
from msafeopt.errors import InputError, RunError
from msafeopt.trial import Stop
from msafeopt_workers import Job, Outcome

if TYPE_CHECKING:
    from msafeopt.study import Study

# How long a request waits for results to come in. After that its context is read afresh.
_LONGEST_WAIT = 1.0
# Working out the best trial for the progress bar may take this share of the coordinator's time.
_SHARE_FOR_BEST = 0.02


class Coordinator:
    """Safe to call from many threads. `claim` is the launcher's hold on the folder.

    Nothing moves while the `head` at that address does not answer, or while the process with the id
    `launcher` is suspended: nobody would then watch the workers, or show their results.
    """

    def __init__(
        self,
        study: "Study",
        folder: Path,
        claim: str,
        head: str | None = None,
        launcher: int | None = None,
    ) -> None:
        # Imported late: Ray loads this module in every worker, since each holds a handle to it.
        from msafeopt.cluster.head import Head, watch
        from msafeopt.journal.lock import holder
        from msafeopt.journal.recorder import Recorder

        self._folder = folder
        self._launcher_lives: Callable[[], bool] = lambda: holder(folder) == claim
        if not self._launcher_lives():
            raise RunError(f"the launcher no longer holds {folder}, as its Ray node sees it")
        self._recorder = Recorder(study, folder, background=True)
        self._steering = Steering(self._recorder, folder, claim)
        self._head, self._launcher, self._unwatched = Head(head) if head else None, launcher, False
        self._incarnation = uuid.uuid4().hex
        self._turn = threading.Condition()
        self._orders = Orders(workers=frozenset())
        self._signals = 0
        # Results wait here for the turn, so that whoever has it can count them first.
        self._inbox: queue.Queue[tuple[int, Outcome]] = queue.Queue()
        self._stop: Stop | None = None
        self._note_stop()
        self._error: str | None = None
        self._numbers: dict[WorkerId, int] = {}
        self._served: frozenset[WorkerId] = frozenset()
        self._unrecorded: dict[int, Outcome] = {}
        self._choosing = False
        self._nothing_until = 0.0
        self._best = Best()
        self._best_due = 0.0
        if head:
            watch(head, self._retire)
        # Else every worker waits, now and then, while the collector goes through all the libraries.
        gc.freeze()

    def exchange(self, request: Request) -> Reply:
        """Take a worker's result and give it its next trial, at the cost of one disk sync."""
        arrived = time.monotonic()
        if request.result:
            self._inbox.put(request.result)
        try:
            if request.wants_trial or request.wants_setting:
                headless = self._head is not None and not self._head.answers()
                self._unwatched = headless or _is_suspended(self._launcher)
            with self._turn:
                self._read_inbox()
                reply = self._answer(request, arrived + _LONGEST_WAIT)
            # Outside the turn, so that others are served meanwhile and share the next sync.
            self._recorder.sync()
            if reply.job or reply.setting:
                reply = self._release(reply)
        except Exception as error:
            self._give_up(error)
            return Reply()
        if request.result and reply.acknowledged:
            self._unrecorded.pop(request.result[0], None)
        return replace(reply, waited=time.monotonic() - arrived)

    def begun(self, receipt: str) -> None:
        """A worker is starting the trial, or the setting, that came with this receipt."""
        self._steering.begun(receipt)

    def direct(self, orders: Orders) -> Snapshot:
        """Take the launcher's orders. This never waits for the optimiser."""
        if orders.signals > self._signals:
            self._signals = orders.signals
            self._steering.take(Event.SIGNAL)
        if orders.draining:
            self._steering.take(Event.BUDGET_END)
        # Last, so that a new coordinator knows the state before it serves any worker.
        self._orders = orders
        # In this order: a trial that is being chosen is `running` before `_choosing` falls.
        closed, choosing = self._closed(), self._choosing
        running = self._recorder.running.copy()
        busy = {str(trial.worker): id for id, trial in running.items()}
        return Snapshot(
            incarnation=self._incarnation,
            state=self._steering.state,
            running=busy,
            buried=frozenset(worker for worker in orders.deaths if worker.name not in busy),
            served=self._served,
            settled=closed and not choosing and running.keys() <= self._unrecorded.keys(),
            stop=self._stop,
            error=self._error or self._recorder.trouble,
        )

    def tend(self) -> Best:
        """End the trials of dead workers, and return the best trial so far."""
        try:
            with self._turn:
                self._read_inbox()
                self._end_orphans()
                self._listen()
                self._update_best()
                # The orders may have changed for a worker that is waiting.
                self._turn.notify_all()
            self._recorder.sync()
        except Exception as error:
            self._give_up(error)
        return self._best

    def abandon(self) -> None:
        """The launcher will wait for no worker. Results that have arrived are still recorded."""
        self._steering.take(Event.SECOND_SIGNAL)
        with self._turn:
            self._read_inbox()
        self._recorder.sync()

    def unrecorded(self) -> list[str]:
        """Results that could not be written. They are shown to the user rather than lost."""
        with self._turn:
            try:
                self._recorder.sync()
                waiting = self._recorder.running.keys() & self._unrecorded.copy()
            except RunError:
                waiting = set(self._unrecorded)
            return [self._describe(id) for id in sorted(waiting)]

    def _answer(self, request: Request, deadline: float) -> Reply:
        if request.number <= self._numbers.get(request.worker, -1):
            return Reply()
        self._numbers[request.worker] = request.number
        if request.result:
            # Again, since whoever read it from the inbox may have failed to write it.
            self._take(*request.result)
        if request.worker not in self._orders.workers:
            # It was given up for dead, or this coordinator has had no orders yet.
            self._turn.wait(0 if request.result else _LONGEST_WAIT / 10)
            return Reply(acknowledged=True)
        for trial in list(self._recorder.running.values()):
            # A worker asks only when it is idle, so the reply that carried this one was lost.
            if trial.worker == request.worker.name:
                self._recorder.interrupt(trial.id, "it never reached its worker", sync=False)
                self._ended(trial.id)
        if request.leaving:
            reply = self._answer_leaving(request, deadline)
        else:
            reply = self._answer_working(request, deadline)
        return replace(reply, acknowledged=True, state=self._steering.state)

    def _answer_working(self, request: Request, deadline: float) -> Reply:
        while self._numbers[request.worker] == request.number:
            self._listen()
            try:
                if request.wants_trial and (job := self._choose(request)):
                    return Reply(job=job, receipt=trial_receipt(job.id))
            except InputError as error:
                return Reply(refusal=str(error))
            waiting = request.wants_trial or self._steering.state.hands_off
            remaining = deadline - time.monotonic()
            # A result must not wait long to be synced, and a context must not go stale.
            if not waiting or self._closed() or request.result or remaining <= 0:
                break
            self._turn.wait(remaining)
            self._read_inbox()
        return Reply(dismissed=self._closed())

    def _answer_leaving(self, request: Request, deadline: float) -> Reply:
        if self._error or self._recorder.trouble:
            return Reply(dismissed=True)
        walk = Walk(self._recorder, request, self._stop)
        walk.record_step_taken()
        self._listen()
        state = self._steering.state
        if walk.over or state is RunState.QUITTING:
            return Reply(dismissed=True)
        if state is RunState.LEAVING and not request.wants_setting:
            return Reply()
        if state is not RunState.LEAVING or self._unwatched:
            self._turn.wait(max(deadline - time.monotonic(), 0))
            return Reply()
        step = walk.next_step()
        if step is None:
            return Reply(dismissed=True)
        receipt = f"request {request.number} of {request.worker}"
        self._steering.chosen(receipt)
        return Reply(setting=step, receipt=receipt)

    def _release(self, reply: Reply) -> Reply:
        """The last look at a trial or a setting before it goes to its worker."""
        # A result that came in while this was chosen, or synced, may have stopped the study.
        self._inbox.join()
        if reply.job and self._stop and self._stop.kind == "safety":
            with self._turn:
                reason = "it was not started: the study had stopped for safety"
                self._recorder.interrupt(reply.job.id, reason, sync=False)
                self._ended(reply.job.id)
            self._recorder.sync()
        elif self._launcher_lives():
            self._steering.sent(reply.receipt)
            return reply
        return Reply(acknowledged=True, dismissed=True)

    def _listen(self) -> None:
        self._steering.listen(self._orders.pause)
        if not self._recorder.running:
            self._steering.take(Event.IDLE)

    def _choose(self, request: Request) -> Job | None:
        self._choosing = True
        try:
            if not self._launcher_lives():
                self._error = f"the launcher's lock in {self._folder} is gone"
            if self._closed() or request.worker not in self._orders.workers:
                return None
            if (
                self._unwatched
                or self._steering.state is not RunState.RUNNING
                or time.monotonic() < self._nothing_until
            ):
                return None
            trial = self._recorder.ask(
                request.context, worker=request.worker.name, host=request.host, sync=False
            )
            self._note_stop()
        finally:
            self._choosing = False
        if trial is None:
            if request.context is None:  # The other idle workers would only hear the same.
                self._nothing_until = time.monotonic() + _LONGEST_WAIT
            return None
        self._served |= {request.worker}
        self._steering.chosen(trial_receipt(trial.id))
        return trial.job

    def _read_inbox(self) -> None:
        while not self._inbox.empty():
            try:
                self._take(*self._inbox.get())
            finally:
                self._inbox.task_done()

    def _take(self, id: int, outcome: Outcome) -> None:
        if self._recorder.trials[id].state in ("completed", "failed"):
            # Its acknowledgement was lost, or its worker was given up for dead.
            if self._recorder.take_late(id, outcome):
                self._ended(id)
            return
        try:
            self._recorder.take(id, outcome, sync=False)
        finally:
            # A violation counts even if the disk refuses it.
            self._unrecorded[id] = outcome
            self._ended(id)

    def _end_orphans(self) -> None:
        deaths = {worker.name: death for worker, death in self._orders.deaths.items()}
        for trial in list(self._recorder.running.values()):
            if death := deaths.get(str(trial.worker)):
                # A worker may have been killed by its trial. A node's loss says nothing of it.
                end = self._recorder.interrupt if death.node_left else self._recorder.fail
                end(trial.id, death.reason, sync=False)
                self._ended(trial.id)

    def _update_best(self) -> None:
        began = time.monotonic()
        if self._best.results < self._recorder.results and began >= self._best_due:
            optimizer, estimate = self._recorder.optimizer, None
            if best := optimizer.best():
                outputs = optimizer.predict(best.params, best.context).outputs
                estimate = outputs[optimizer.study.objective.output].mean
            self._best = Best(best, self._recorder.results, estimate)
            self._best_due = began + (time.monotonic() - began) / _SHARE_FOR_BEST

    def _ended(self, id: int) -> None:
        self._steering.forget(trial_receipt(id))
        self._note_stop()
        self._nothing_until = 0.0
        self._turn.notify_all()

    def _note_stop(self) -> None:
        # A success would end a row of failures, but by then workers have been dismissed.
        self._stop = self._recorder.stop or self._stop
        if self._stop:
            self._steering.take(
                Event.SAFETY_STOP if self._stop.kind == "safety" else Event.BUDGET_END
            )

    def _closed(self) -> bool:
        """No trial will be handed out again."""
        return bool(
            not self._steering.state.trials_to_come or self._error or self._recorder.trouble
        )

    def _retire(self, reason: str) -> None:
        """Dismiss the workers and let go of the journal. Without its head, Ray can kill nothing."""
        with self._turn:
            self._error = reason
            self._turn.notify_all()
            with suppress(RunError):
                self._recorder.sync()
            self._recorder.close()

    def _give_up(self, error: Exception) -> None:
        if isinstance(error, RunError):
            self._error = self._error or str(error)
        else:
            logging.getLogger(__name__).error("the coordinator failed", exc_info=error)
            self._error = self._error or f"the coordinator failed: {error!r}"

    def _describe(self, id: int) -> str:
        outcome = self._unrecorded[id]
        result = outcome.error or json.dumps(outcome.outputs)[:2000]
        return f"trial {id} at {json.dumps(self._recorder.trials[id].params)}: {result}"


def _is_suspended(pid: int | None) -> bool:
    with suppress(psutil.Error):
        return pid is not None and psutil.Process(pid).status() == psutil.STATUS_STOPPED
    return False
