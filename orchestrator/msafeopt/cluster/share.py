"""Giving an evaluator the priority and the threads that it would have if it were run by hand.

Ray runs its workers at low priority, and tells them to use one thread.
"""

import os
from dataclasses import dataclass

import psutil
from ray._private import utils

from msafeopt.cluster import job

_THREADS = "OMP_NUM_THREADS"


@dataclass(frozen=True)
class CpuShare:
    """Made in the launcher, and taken by the process that will start an evaluator."""

    niceness: int
    settings: dict[str, str]
    """The user's own variables for threads."""
    reserved: float
    """CPUs. With none, the machine's are divided among `evaluators`."""
    evaluators: int

    @classmethod
    def of(cls, reserved: float, evaluators: int) -> "CpuShare":
        # A job's launcher has Ray's setting, not the user's, which Ray gives to workers itself.
        environment = {} if job.is_running() else os.environ
        settings = {
            name: value
            for name, value in environment.items()
            if name.endswith(("_NUM_THREADS", "_MAX_THREADS", "_MAXIMUM_THREADS"))
        }
        return cls(os.nice(0), settings, reserved, evaluators)

    def take(self) -> None:
        os.nice(max(self.niceness - os.nice(0), 0))
        threads = max(int(self.reserved or _cores() / self.evaluators), 1)
        # As the process was started, before Ray added to it: the node's setting, or the job's.
        os.environ[_THREADS] = psutil.Process().environ().get(_THREADS, str(threads))
        os.environ.update(self.settings)


def _cores() -> float:
    """Within a container's quota, and a scheduler's choice of cores."""
    allowed = utils.get_num_cpus(override_docker_cpu_warning=True)
    if hasattr(os, "sched_getaffinity"):
        return min(allowed, len(os.sched_getaffinity(0)))
    return allowed
