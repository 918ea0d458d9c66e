"""What the launcher, the coordinator and the workers say to each other.

Every message may be lost, or sent again. None of them can start a trial twice.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from msafeopt.cluster.states import RunState
from msafeopt.trial import Params, Stop, Trial
from msafeopt_workers import Job, Outcome

LEASE = 10.0
"""A trial that took longer than this many seconds to arrive is not started. The worker was cut
off meanwhile, and its rig may have been given to another."""


class WorkerId(NamedTuple):
    name: str
    """What trials record. A replacement keeps it, as it keeps the rig."""
    generation: int


class Applied(NamedTuple):
    params: Params
    error: str | None


@dataclass(frozen=True)
class Request:
    """From a worker that is running nothing."""

    worker: WorkerId
    host: str
    number: int
    """Rises with every request, so that one that the network held back is known to be stale."""
    result: tuple[int, Outcome] | None = None
    """A trial's id and outcome. It is sent until a reply acknowledges it."""
    wants_trial: bool = False
    context: Params | None = None
    leaving: bool = False
    """Its trials are over, and its rig is still to be put on its last setting."""
    wants_setting: bool = False
    """While leaving: its evaluator is ready for the next step."""
    applied: Applied | None = None
    """While leaving: the step that it took last."""


@dataclass(frozen=True)
class Reply:
    acknowledged: bool = False
    """The request's result, if it had one, is on the disk."""
    job: Job | None = None
    dismissed: bool = False
    """There will be no more trials."""
    refusal: str | None = None
    """Why the request's context cannot be used."""
    setting: Params | None = None
    """For a worker that is leaving: put the rig on this. It is `dismissed` once that is over."""
    waited: float = 0.0
    """Seconds that the request spent in the coordinator."""
    receipt: str = ""
    """The worker hands this to the coordinator's `begun` as it starts the job or the setting."""
    state: RunState | None = None
    """The run's. None if the coordinator cannot say."""


@dataclass(frozen=True)
class Best:
    """The model's choice among the first `results` ended trials."""

    trial: Trial | None = None
    results: int = 0
    estimate: float | None = None
    """Of the objective at that trial's setting."""


@dataclass(frozen=True)
class Death:
    reason: str
    node_left: bool = False


@dataclass(frozen=True)
class Orders:
    """All that the launcher wants, repeated so that a new coordinator learns it at once."""

    workers: frozenset[WorkerId]
    """Those that may be given trials."""
    deaths: dict[WorkerId, Death] = field(default_factory=dict)
    draining: bool = False
    """An earlier snapshot said that there would be no more trials."""
    signals: int = 0
    """How often the launcher has been told to end the run, by a signal or an error."""
    pause: str | None = None
    """The id of its last Ctrl-Z."""


@dataclass(frozen=True)
class Snapshot:
    """How the coordinator stands."""

    incarnation: str
    state: RunState
    running: dict[str, int] = field(default_factory=dict)
    """The id of each busy worker's trial."""
    served: frozenset[WorkerId] = frozenset()
    """The workers that have been given a trial."""
    buried: frozenset[WorkerId] = frozenset()
    """The dead workers that have no trial left running. Their names may be used again."""
    settled: bool = False
    """No trial is running, and none will be handed out."""
    stop: Stop | None = None
    error: str | None = None
