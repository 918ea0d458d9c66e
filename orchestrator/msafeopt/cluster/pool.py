"""Keeping a study's workers alive: placing them, watching them and replacing them."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import ray
from ray.exceptions import (
    ActorUnavailableError,
    NodeDiedError,
    OutOfMemoryError,
    RayError,
    RayTaskError,
)

from msafeopt.cluster.bundle import Bundle, pack, pack_script_folder
from msafeopt.cluster.messages import Death, Snapshot, WorkerId
from msafeopt.cluster.needs import Needs, living_nodes
from msafeopt.cluster.worker import Assignment, Worker
from msafeopt_workers import EvaluatorError
from msafeopt_workers.simulators import SIMULATORS

_TRIES = 3
_LONGEST_BACKOFF = 60.0
# A worker enforces its own timeout. One that overruns it by this much is itself stuck.
OVERRUN = 60.0
_EXPLAIN_EVERY = 1.0
# A worker that is merely starting already holds its resources, so it looks short of them too.
_USUAL_START = 8.0
_SLOW_START = 30.0

Stage = Literal["placing", "building", "working", "vacant"]


@dataclass
class _Seat:
    """The place of one worker, and of those that replace it."""

    number: int
    generation: int = -1
    stage: Stage = "vacant"
    actor: Any = None
    call: Any = None
    out_of_touch: bool = False
    node: str = ""
    host: str = ""
    failures: int = 0
    """Workers in a row that ended before they were given a trial."""
    refill_at: float = 0.0
    trial: int | None = None
    busy_for: float = 0.0

    @property
    def name(self) -> str:
        return f"worker-{self.number}"

    @property
    def id(self) -> WorkerId:
        return WorkerId(self.name, self.generation)


class Pool:
    def __init__(
        self,
        size: int,
        needs: Needs,
        assignment: Assignment,
        coordinator: Any,
        notify: Callable[[str], None],
    ) -> None:
        self._seats = [_Seat(number) for number in range(size)]
        self._needs, self._assignment, self._coordinator = needs, assignment, coordinator
        self._notify = notify
        # Ray must never run an experiment again on its own.
        self._class = ray.remote(max_restarts=0, max_task_retries=0)(Worker)
        self._served: set[WorkerId] = set()
        self._last_failure = ""
        self._watched = self._explained = self._advanced = time.monotonic()
        self._awaited: str | None = None
        self._closing = self._hands_off = False
        self.deaths: dict[WorkerId, Death] = {}
        """Those that the coordinator has yet to act on."""

    @property
    def members(self) -> frozenset[WorkerId]:
        return frozenset(seat.id for seat in self._seats if seat.stage != "vacant")

    def count(self, stage: Stage) -> int:
        return sum(seat.stage == stage for seat in self._seats)

    @property
    def hopeless(self) -> str | None:
        """Why no worker can be had, once every one has failed often enough."""
        if self.count("working") or any(seat.failures < _TRIES for seat in self._seats):
            return None
        return self._last_failure

    def tend(self, snapshot: Snapshot | None) -> None:
        """Take in what has happened to the workers, and start those that are due."""
        if snapshot:
            self._hands_off = snapshot.state.hands_off
            self._served |= snapshot.served
            self.deaths = {id: why for id, why in self.deaths.items() if id not in snapshot.buried}
            self._watch_trials(snapshot)
        calls = {seat.call: seat for seat in self._seats if self._may_advance(seat)}
        for call in ray.wait(list(calls), num_returns=len(calls), timeout=0)[0] if calls else ():
            self._advance(calls[call])
        if self._closing or self._hands_off:
            return
        for seat in self._seats:
            free = seat.stage == "vacant" and seat.id not in self.deaths
            if free and time.monotonic() >= seat.refill_at:
                seat.generation, self._advanced = seat.generation + 1, time.monotonic()
                actor = self._class.options(**self._needs.options())
                seat.actor = actor.remote(seat.id, self._assignment, self._coordinator)
                seat.stage, seat.call = "placing", seat.actor.locate.remote()

    def explain_waiting(self) -> None:
        """Give each new reason once. Ray would let workers wait for ever in silence."""
        if time.monotonic() - self._explained > _EXPLAIN_EVERY:
            said, self._awaited, self._explained = (
                self._awaited,
                self._why_waiting(),
                time.monotonic(),
            )
            if self._awaited and self._awaited != said:
                self._notify(self._awaited)

    def wind_down(self) -> None:
        """Start no more workers. Those with an evaluator are left to close it."""
        self._closing = True
        for seat in self._seats:
            if seat.stage == "placing":
                self._vacate(seat)

    def kill(self) -> None:
        for seat in self._seats:
            self._vacate(seat)

    @cached_property
    def _bundle(self) -> Bundle | None:
        """Packed when the first worker lands on another node."""
        spec, exclude = self._assignment.spec, self._assignment.exclude
        if spec.builtin in SIMULATORS:
            return None
        return pack_script_folder(exclude) if spec.pickled else pack(spec, exclude)

    def _why_waiting(self) -> str | None:
        placing, building, workers = self.count("placing"), self.count("building"), len(self._seats)
        stalled = time.monotonic() - self._advanced
        if placing and (shortage := self._needs.shortage(workers)):
            return shortage
        if placing and stalled > _USUAL_START and (taken := self._needs.taken()):
            return (
                f"{placing} of {workers} workers have not started: each needs {self._needs},"
                f" and all of the cluster's {' and '.join(taken)} is in use"
            )
        if stalled > _SLOW_START and (placing or building):
            what = "their evaluator to be built" if building else "Ray to start them"
            return f"{building or placing} of {workers} workers are waiting for {what}"
        return None

    def _may_advance(self, seat: _Seat) -> bool:
        """A worker that has been placed would build its evaluator next."""
        return seat.call is not None and not (self._hands_off and seat.stage == "placing")

    def _advance(self, seat: _Seat) -> None:
        self._advanced = time.monotonic()
        try:
            value = ray.get(seat.call)
        except ActorUnavailableError:
            # It may be alive behind a broken network, holding a result. Ray will say if it dies.
            seat.out_of_touch, seat.call = True, seat.actor.locate.remote()
        except RayTaskError as error:
            cause = error.cause
            text = str(cause) if isinstance(cause, EvaluatorError) else repr(cause)
            # An evaluator that has never worked is mistaken rather than unlucky.
            weight = 1 if self._served else _TRIES
            self._lose(seat, Death(text), f"{seat.name} on {seat.host}: {text}", weight)
        except RayError as error:
            self._bury(seat, error)
        else:
            if seat.out_of_touch:
                self._lose(seat, Death("its worker was lost"), f"{seat.name} was lost")
            elif seat.stage == "placing":
                seat.node, seat.host = value
                bundle = None if seat.node == self._assignment.launcher_node else self._bundle
                seat.stage, seat.call = "building", seat.actor.build.remote(bundle)
            elif seat.stage == "building":
                seat.stage, seat.call = "working", seat.actor.work.remote()
            else:
                for notice in value:
                    self._notify(f"{seat.name} on {seat.host}: {notice}")
                self._vacate(seat)
                # The study is ending, unless its coordinator dies before the launcher hears so.
                seat.refill_at = time.monotonic() + 5

    def _bury(self, seat: _Seat, error: RayError) -> None:
        if seat.stage == "placing":
            cause = str(error).strip().splitlines()[-1]
            self._lose(seat, Death(cause), f"{seat.name} could not be started: {cause}")
        elif (preempted := getattr(error, "preempted", False)) or seat.node not in living_nodes():
            how = "was preempted" if preempted else "left the cluster"
            death = Death(f"its worker's node, {seat.host}, {how}", node_left=True)
            self._lose(seat, death, f"{seat.name} is gone: {seat.host} {how}", 0)
        else:
            end = fate(error)
            self._lose(seat, Death(f"its worker {end}"), f"{seat.name} on {seat.host} {end}")

    def _watch_trials(self, snapshot: Snapshot) -> None:
        timeout, now = self._assignment.spec.timeout, time.monotonic()
        # Time in which nobody watched, as in a suspended launcher, is not held against a worker.
        elapsed, self._watched = min(now - self._watched, 1.0), now
        for seat in self._seats:
            trial = snapshot.running.get(seat.name) if seat.stage == "working" else None
            seat.busy_for += elapsed
            if trial is None or trial != seat.trial:
                seat.trial, seat.busy_for = trial, 0.0
            elif timeout and seat.busy_for > timeout + OVERRUN:
                death = Death(f"it timed out after {timeout:g} s, and its worker did not answer")
                self._lose(seat, death, f"{seat.name} on {seat.host} does not answer")

    def _lose(self, seat: _Seat, death: Death, notice: str, weight: int = 1) -> None:
        self.deaths[seat.id] = death
        seat.failures = 0 if seat.id in self._served else seat.failures + weight
        backoff = 2.0 ** min(seat.failures - 1, 10) if seat.failures else 0.0
        seat.refill_at = time.monotonic() + min(backoff, _LONGEST_BACKOFF)
        # Sixteen workers with one mistake make one notice.
        if not self._last_failure.endswith(death.reason):
            self._notify(notice)
        self._last_failure = notice
        self._vacate(seat)

    def _vacate(self, seat: _Seat) -> None:
        if seat.actor is not None:
            ray.kill(seat.actor)
        seat.stage, seat.actor, seat.call, seat.out_of_touch = "vacant", None, None, False


def fate(error: RayError) -> str:
    """Ray's pages on a death, as the end of a sentence that begins with the process."""
    if isinstance(error, OutOfMemoryError) or "low on memory" in str(error):
        return "was killed by Ray, since its node was short of memory"
    if isinstance(error, NodeDiedError):
        return "was lost with its node"
    return "died"
