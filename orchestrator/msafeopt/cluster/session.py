"""A run on Ray, from connecting to disconnecting."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import ray
from ray.exceptions import ActorDiedError, ActorUnavailableError, RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from msafeopt.cluster.connection import connect, head_to_watch, is_embedded
from msafeopt.cluster.control import RunControl
from msafeopt.cluster.coordinator import Coordinator
from msafeopt.cluster.embedded import Embedded
from msafeopt.cluster.messages import Orders, Snapshot
from msafeopt.cluster.needs import Needs
from msafeopt.cluster.pool import Pool
from msafeopt.cluster.share import CpuShare
from msafeopt.cluster.states import RunState
from msafeopt.cluster.worker import Assignment
from msafeopt.errors import InputError, RunError
from msafeopt.study import Study
from msafeopt.study.evaluator import evaluator_spec

_TICK = 0.1
# Longer than an evaluator is given to close.
_TIME_TO_CLOSE = 35.0
_TIME_TO_ABANDON = 1.0
_MOST_FRUITLESS_COORDINATORS = 10
_LONGEST_SILENCE = 600.0
_RIG_NOTICES = {
    RunState.LEAVING: "Setting each rig. `msafeopt pause` holds that; a second Ctrl-C gives it up.",
    RunState.HELD: (
        "No more trials will start, and the rigs are paused. `msafeopt resume` moves each to its"
        " last setting; `msafeopt stop` ends the run with them where they are."
    ),
    RunState.QUITTING: "The run is paused, so it ends with each rig where it is.",
}


@contextmanager
def connect_for(
    parts: list[Study], address: str | None, control: RunControl
) -> Iterator[Embedded | None]:
    """A Ray of our own must hold every part, or the machine's would fail after a long search."""
    for part in parts if is_embedded(address) else ():
        if part.cluster.resources:
            raise _cannot_run_locally(part, f"no node has {Needs(part.cluster.resources)}")
    with connect(address, control.fail) as embedded:
        for part in parts if embedded else ():
            if why := Needs.of(part, embedded=True).impossible():
                raise _cannot_run_locally(part, why)
        yield embedded


def _cannot_run_locally(study: Study, why: str) -> InputError:
    return InputError(
        f"{'simulator.' * study.is_a_part}cluster: {why}, and none can join a local run. Join a"
        " cluster that has it with --address, or ask for less."
    )


class Session:
    """Runs trials until the study stops, or `control` says to. Only its own actors are removed."""

    def __init__(
        self, study: Study, folder: Path, claim: str, embedded: Embedded | None, control: RunControl
    ) -> None:
        self._embedded, self._control = embedded, control
        spec, needs = evaluator_spec(study), Needs.of(study, embedded=embedded is not None)
        self._leaves = spec.applies
        here = ray.get_runtime_context().get_node_id()
        path = tuple(str(Path(entry).absolute()) for entry in sys.path)
        share = CpuShare.of(needs.cpus, study.workers)
        assignment = Assignment(
            spec, study.cluster.exclude, bool(study.contexts), here, path, share
        )
        self._coordinator: Any = (
            ray.remote(Coordinator)
            .options(
                num_cpus=0,
                # A new one replays the journal. Callers decide for themselves what to send again.
                max_restarts=-1,
                max_task_retries=0,
                max_concurrency=study.workers + 8,
                scheduling_strategy=NodeAffinitySchedulingStrategy(here, soft=False),
                **needs.priority(),
            )
            .remote(study, folder, claim, head_to_watch(embedded), os.getpid())
        )
        self._pool = Pool(study.workers, needs, assignment, self._coordinator, control.notify)
        self._directing: Any = None
        self._tending: Any = None
        self._failing = False
        self._incarnation = ""
        self._state = RunState.RUNNING
        self._fruitless = 0
        self._error: str | None = None
        self._silence = 0.0

    def run(self) -> None:
        try:
            while not self._control.aborted and not self._step():
                if not self._state.hands_off:
                    self._pool.explain_waiting()
            self._rescue_results()
            self._close_evaluators()
        except RayError as error:
            failure = self._embedded and self._embedded.failure()
            raise RunError(failure or f"Ray failed: {error}") from error
        finally:
            if not (self._control.failure or (self._embedded and self._embedded.failure())):
                self._remove_actors()
        if self._error:
            raise RunError(self._error)

    def _remove_actors(self) -> None:
        if self._control.aborted:
            with suppress(RayError):
                abandoning = self._coordinator.abandon.remote()
                self._pool.kill()
                ray.wait([abandoning], timeout=_TIME_TO_ABANDON)
        ray.kill(self._coordinator)
        self._pool.kill()

    def _end_on(self, error: str | None) -> None:
        if error and self._error is None:
            self._error = error
            self._control.interrupt()

    def _step(self) -> bool:
        """Returns whether the trials are over."""
        control = self._control
        if failure := self._embedded and self._embedded.failure():
            raise RunError(failure)
        fresh = self._consult()
        if fresh:
            self._end_on(fresh.error)
        if control.draining:
            self._pool.wind_down()
        self._pool.tend(fresh)
        self._end_on(self._pool.hopeless)
        control.ready = self._pool.count("working")
        if fresh and fresh.settled:
            return True
        control.sleep(_TICK)
        return False

    def _consult(self) -> Snapshot | None:
        """Give the coordinator its orders. None if it has not answered yet."""
        if self._directing is None:
            over = not self._state.trials_to_come
            pool, control = self._pool, self._control
            orders = Orders(pool.members, pool.deaths, over, control.signals, control.pause)
            self._directing = self._coordinator.direct.remote(orders)
        if self._tending is None:
            self._tending = self._coordinator.tend.remote()
        snapshot: Snapshot | None = None
        try:
            if ray.wait([self._directing], timeout=_TICK)[0]:
                call, self._directing = self._directing, None
                snapshot = self._note(ray.get(call))
            if ray.wait([self._tending], timeout=0)[0]:
                call, self._tending = self._tending, None
                self._control.best = ray.get(call)
        except ActorUnavailableError:
            pass  # Ray is replacing it.
        except ActorDiedError as error:
            cause = str(error).strip().splitlines()[-1]
            raise RunError(f"the coordinator cannot be started: {cause}") from None
        self._silence += 2 * _TICK  # By the tick, since a launcher may itself be suspended.
        if self._silence > _LONGEST_SILENCE:
            raise RunError("the coordinator has stopped answering")
        return snapshot

    def _note(self, snapshot: Snapshot) -> Snapshot:
        self._failing, self._silence = snapshot.error is not None, 0.0
        self._control.stop = snapshot.stop or self._control.stop
        self._follow_state(snapshot)
        if snapshot.incarnation != self._incarnation:
            if self._incarnation:
                self._control.notify("the coordinator died, and another has taken over")
            self._incarnation = snapshot.incarnation
            self._fruitless += 1
        if snapshot.served:
            self._fruitless = 0
        if self._fruitless > _MOST_FRUITLESS_COORDINATORS:
            raise RunError("the coordinator dies each time that it is replaced")
        return snapshot

    def _follow_state(self, snapshot: Snapshot) -> None:
        state = snapshot.state
        # Once the trials are over they stay so, even if a new coordinator would go on.
        if state is self._state or (state.trials_to_come and not self._state.trials_to_come):
            return
        if self._control.signals and self._state.trials_to_come and not state.trials_to_come:
            self._control.notify("No new trial will start.")
        self._state = state
        if not state.trials_to_come:
            self._control.draining = True
        if self._leaves and snapshot.error is None and state in _RIG_NOTICES:
            self._control.notify(_RIG_NOTICES[state])

    def _rescue_results(self) -> None:
        if self._error is None:
            return
        with suppress(RayError):
            if results := ray.get(self._coordinator.unrecorded.remote(), timeout=30):
                self._error += "\nThese results are not in the journal:\n" + "\n".join(results)

    def _close_evaluators(self) -> None:
        self._pool.wind_down()
        waiting_since = time.monotonic()
        while self._pool.members and not self._control.aborted:
            if self._leaves and not self._failing and self._state is not RunState.QUITTING:
                # A rig may take long to set, or be paused. Ctrl-C still ends the wait.
                waiting_since = time.monotonic()
            # A worker whose result cannot be written would offer it for ever.
            if time.monotonic() - waiting_since > (3.0 if self._failing else _TIME_TO_CLOSE):
                return
            self._consult()
            self._pool.tend(None)
            self._control.sleep(_TICK / 4)
