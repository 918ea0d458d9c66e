"""A comparison's runs as Ray tasks. Each is a whole study, one trial at a time."""

import os
import socket
import sys
import time
import uuid
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError

from msafeopt import journal
from msafeopt.cluster.connection import connect, head_to_watch
from msafeopt.cluster.control import RunControl
from msafeopt.cluster.head import Head
from msafeopt.cluster.needs import Needs, living_nodes
from msafeopt.cluster.pool import fate
from msafeopt.cluster.share import CpuShare
from msafeopt.errors import InputError, RunError
from msafeopt.journal.recorder import Recorder, record
from msafeopt.report import write_tables
from msafeopt.report.comparison import ComparedRun, Comparison, write_curves
from msafeopt.scoring.scorer import score
from msafeopt.study import Study
from msafeopt.study.evaluator import evaluator_spec
from msafeopt.warm_start import read_past
from msafeopt_workers import Supervisor

_NODE = "ray.io/node-id"
_PROBE_SECONDS = 30.0
_CANCEL_SECONDS = 5.0


@dataclass(frozen=True)
class _Permit:
    """Runs go on while a file holds this word, since none can be called while it works.

    It is opened each time and never removed, since NFS is slow to notice that a file has appeared.
    """

    file: Path
    stop_together: bool
    """A run that fails, or stops for safety, withdraws it from all."""
    word: str = field(default_factory=lambda: uuid.uuid4().hex)

    def grant(self) -> None:
        self.file.write_text(self.word)

    def withdraw(self) -> None:
        with suppress(FileNotFoundError):
            self.file.write_text("")

    def holds(self) -> bool:
        with suppress(OSError):
            return self.file.read_text() == self.word
        return False


class RunQueue:
    """Keeps runs going until all have ended. No run is ever started twice by one queue.

    With `stop_together`, a run that fails or stops for safety ends the rest, which would only
    repeat its fault on the same rig.
    """

    def __init__(
        self,
        folder: Path,
        control: RunControl,
        notify: Callable[[str], object],
        *,
        stop_together: bool,
    ) -> None:
        self._folder, self._control, self._notify = folder, control, notify
        self._permit = _Permit(folder / ".permit", stop_together)
        self._sound = True

    def run(
        self, runs: Mapping[ComparedRun, Study], address: str | None, parallel: int | None
    ) -> bool:
        """Returns whether every run that was started came back without an error."""
        with connect(address, self._control.fail) as embedded:
            nodes = self._nodes_that_see_the_folder()
            needs = {run: Needs.of(study, embedded=bool(embedded)) for run, study in runs.items()}
            if why := next(filter(None, (n.impossible() for n in needs.values())), None):
                raise RunError(f"the runs cannot start: {why}")
            slots = parallel or max(int(sum(nodes.values())), 1)
            task = ray.remote(max_retries=0, label_selector={_NODE: f"in({','.join(nodes)})"})(_run)
            waiting, ended = deque(runs), 0
            active: dict[Any, ComparedRun] = {}
            permit, head = self._permit, head_to_watch(embedded)
            permit.grant()
            try:
                while (active or (waiting and not self._halted())) and not self._control.aborted:
                    while waiting and len(active) < slots and not self._halted():
                        run = waiting.popleft()
                        share = CpuShare.of(needs[run].cpus, min(slots, len(runs)))
                        start, folder = (
                            task.options(**needs[run].options()),
                            self._folder / run.folder,
                        )
                        active[start.remote(runs[run], folder, permit, head, share, sys.path)] = run
                    for done in ray.wait(list(active), timeout=0.2)[0]:
                        ended += 1
                        run = active.pop(done)
                        words = f"{run.variant}, seed {run.seed}: {self._collect(done)}"
                        self._notify(f"[{ended}/{len(runs)}] {words}")
                    self._halted()
            finally:
                permit.withdraw()
                for reference in active:
                    ray.cancel(reference, force=True)
                _wait_for_all(list(active), _CANCEL_SECONDS)
        if self._control.failure:
            raise RunError(self._control.failure)
        return self._sound

    def _halted(self) -> bool:
        for notice in self._control.take_notices():
            self._notify(notice)
        if self._control.draining:
            self._permit.withdraw()
        return not self._permit.holds()

    def _collect(self, reference: Any) -> str:
        try:
            status, message = ray.get(reference)
        except RayError as error:
            cause = error.cause if isinstance(error, RayTaskError) else f"its process {fate(error)}"
            status, message, self._sound = "failed", f"It failed: {cause}", False
        if self._permit.stop_together and status in ("stopped", "failed"):
            self._permit.withdraw()
            message += " No run starts another trial."
        return str(message)

    def _nodes_that_see_the_folder(self) -> dict[str, float]:
        """Their CPUs, by id. A run writes its own journal, so it cannot go anywhere else."""
        cpus = {node: has.get("CPU", 0) for node, has in living_nodes().items()}
        here = ray.get_runtime_context().get_node_id()
        probe = ray.remote(num_cpus=0, max_retries=0)(_identity)
        probes = {
            probe.options(label_selector={_NODE: node}).remote(self._folder): node
            for node in cpus
            if node != here
        }
        seeing, ours = [here], _identity(self._folder)
        for reference in _wait_for_all(list(probes), _PROBE_SECONDS):
            with suppress(RayError):
                if ray.get(reference) == ours:
                    seeing.append(probes[reference])
        if len(seeing) < len(cpus):
            able = f"see {self._folder} and have msafeopt in full"
            self._notify(f"{len(seeing)} of {len(cpus)} nodes {able}; only those work.")
        if not any(cpus[node] for node in seeing):
            raise RunError(
                f"no node with a CPU sees {self._folder} and has msafeopt in full; give --out a"
                " shared folder"
            )
        if len(cpus) == 1:
            return {here: min(cpus[here], os.cpu_count() or 1)}
        return {node: cpus[node] for node in seeing}


def _identity(folder: Path) -> str | None:
    comparison = Comparison.read(folder)
    return comparison.id if comparison else None


def _wait_for_all(references: list[Any], seconds: float) -> list[Any]:
    count = len(references)
    return ray.wait(references, num_returns=count, timeout=seconds)[0] if count else []


def _run(
    study: Study, folder: Path, permit: _Permit, head: str | None, share: CpuShare, path: list[str]
) -> tuple[str, str]:
    """Returns the run's status, and how it ended in words."""
    sys.path += [entry for entry in path if entry not in sys.path]
    share.take()
    watched = Head(head) if head else None
    with (
        record(study, folder, past=lambda: read_past(study), cautious=False) as recorder,
        Supervisor(evaluator_spec(study)) as supervisor,
    ):
        while not recorder.stop and permit.holds():
            supervisor.start()
            if watched and not watched.answers():
                time.sleep(1)
            elif not (permit.holds() and _one_trial(recorder, supervisor, permit)):
                break
        if permit.stop_together and recorder.stop and recorder.stop.kind in ("safety", "failures"):
            permit.withdraw()  # Now: closing the evaluator and scoring the run take a while.
    history = journal.read(folder)
    write_tables(folder)
    write_curves(folder, score(study, history.ended))
    return history.status, history.stop.message if history.stop else "It was interrupted."


def _one_trial(recorder: Recorder, supervisor: Supervisor, permit: _Permit) -> bool:
    context = supervisor.context() if recorder.study.contexts else None
    if not permit.holds():
        return False
    try:
        trial = recorder.ask(context, worker="worker-0", host=socket.gethostname())
    except InputError as error:
        raise RunError(f"the evaluator's context cannot be used: {error}") from None
    if trial:
        recorder.take(trial.id, supervisor.run(trial.job))
    return trial is not None
