"""What passes between a study and its evaluator."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NotRequired, TypedDict
from weakref import WeakSet

from msafeopt_workers.excitation import Multisine, excitation

MAX_OUTPUT_BYTES = 1_000_000
"""The most that one trial's outputs may take, as JSON."""
MAX_LOG_BYTES = 8_000
"""How much of the end of what an evaluator prints is kept with its trial."""
ABORT_LISTENERS: "WeakSet[Callable[[SafetyAbort], None]]" = WeakSet()
"""They hear of each abort as it is made. One that is raised in a thread, or just before a crash,
reaches no caller."""


class EvaluatorError(Exception):
    """An evaluator cannot be found, built or used. The message is meant for the user."""


class UnavailableError(EvaluatorError):
    """This machine lacks the FMU's binary, ROS, or any node in reach. Another may have it."""


class SafetyAbort(Exception):
    """Raise this when you stop an experiment for safety. The trial counts as a violation.

    `outputs` holds whatever was read before the stop, if anything.
    """

    def __init__(self, reason: str = "", outputs: Mapping[str, Any] | None = None) -> None:
        super().__init__(reason)
        self.outputs = outputs
        for listener in list(ABORT_LISTENERS):
            listener(self)


class SampleLimit(TypedDict):
    """A limit that one sample can break: `kind` of `series - target` must not pass `bound`."""

    output: str
    series: str
    kind: str
    """`peak` or `max`, which must stay at or under the bound, or `min`, at or over it."""
    bound: float
    target: float | str
    after: float | None
    before: float | None


class LogFile(TypedDict):
    """What a log file says beside its series. Every name is the study's."""

    path: str
    settings: dict[str, list[tuple[float, float | str]]]
    """Each value that a setting had, and since when on the series' clock. Text is as written."""
    problems: dict[str, str]
    """By series: why it is missing, or could not be read in full."""
    notes: list[str]
    """What whoever recorded it should know about how it was read."""
    fresh: bool
    """It is known to have been written during its trial."""
    clock_without_unit: NotRequired[str | None]
    """The heading of a clock whose numbers were taken for seconds, since it names no unit."""


@dataclass(frozen=True)
class EvaluatorSpec:
    """Names an evaluator: exactly one of `python`, `command` and `builtin`."""

    python: str | None = None
    command: tuple[str, ...] | None = None
    builtin: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    timeout: float | None = None
    folder: str | Path = "."
    """Where relative paths start, and where the evaluator runs."""
    judged: tuple[str, ...] | None = None
    """The outputs that the study reads. If given, any other array comes back as a series."""
    applies: bool = False
    """It will be asked to leave the rig on a setting."""
    pickled: str | None = None
    """A function or class that was defined on the spot, in base 64. `python` then only names it."""
    measured: tuple[str, ...] = ()
    """The series that the study's measures read. They come back whole, with their clocks."""
    parameters: dict[str, list[Any]] = field(default_factory=dict)
    """For an FMU or a ROS node: each parameter, with examples of its values to check it by."""
    limits: tuple[SampleLimit, ...] = ()
    """For the same: the limits to watch sample by sample."""
    is_safe: str | None = None
    """For a ROS node: a pickled test, in base 64, of whether a job's outputs keep all limits."""
    must_be_simulated: bool = False
    """For a ROS node: its trials may break limits, so one on the wall clock is refused."""
    log_settings: tuple[str, ...] = ()
    """The parameters and readbacks to look for in a log file that the evaluator returns."""
    log_names: dict[str, str] = field(default_factory=dict)
    """What such a log calls a series or a setting, where the study calls it otherwise."""
    added: dict[str, str] = field(default_factory=dict)
    """By loop that the evaluator is to excite: the series in which that comes back."""
    conditions: tuple[tuple[str, dict[str, Any]], ...] = ()
    """Examples of what scenarios and `vary` put in `Job.context`, each after words that name it."""

    @property
    def root(self) -> Path:
        return Path(self.folder).absolute()


@dataclass(frozen=True)
class Job:
    """A trial as its evaluator sees it, through an argument named `trial`."""

    id: int
    seed: int
    params: dict[str, Any]
    context: dict[str, Any] = field(default_factory=dict)
    scenario: str | None = None
    multisines: dict[str, Multisine] = field(default_factory=dict)

    def excitation(self, name: str, time: Any) -> Any:
        """What to add to this loop at these seconds since the experiment began. Often it is 0."""
        return excitation(self.multisines, name, time)


@dataclass(frozen=True)
class Outcome:
    """How a job ended: with outputs, with an error, or aborted."""

    outputs: Any = None
    """Plain data that nobody has judged yet. After an error or abort, any readings up to then."""
    error: str | None = None
    aborted: bool = False
    log: str | None = None
    """The end of what the evaluator printed, with its traceback or its reason to abort."""
    dropped: tuple[str, ...] = ()
    """The outputs that were too large. Only their extremes are left."""
    series: dict[str, str] = field(default_factory=dict)
    """Time series, by name, as `series.decode` reads them."""
    log_file: LogFile | None = None
    """The log that the series were read from, if the evaluator returned one."""
    why_aborted: str = ""
    """The evaluator's own words, if it gave any."""
