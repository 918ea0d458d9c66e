"""The small sections of a study: what to improve, what to respect, and what runs a trial."""

import json
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, field_validator, model_validator

from msafeopt.study.problems import Problem, quoted
from msafeopt.study.ranges import Range
from msafeopt.study.section import Section, plain
from msafeopt.study.sizes import MAX_BUDGET, MAX_WORKERS
from msafeopt.trial import Params

_YEAR = 365 * 24 * 3600


class Objective(Section):
    """The output to improve."""

    minimize: str | None = None
    """The output to make small."""
    maximize: str | None = None
    """The output to make large."""
    monotone: bool = False
    """The objective never gets worse as the safety parameter leaves its safe end."""

    @model_validator(mode="after")
    def _check_direction(self) -> Self:
        self._require_one_of("minimize", "maximize")
        return self

    @property
    def output(self) -> str:
        return self.maximize or self.minimize or ""

    @property
    def sign(self) -> float:
        """The factor that turns the output into something to maximise."""
        return 1.0 if self.maximize else -1.0


class Objectives(Objective):
    """Several. It stands for the first, and holds them all."""

    each: tuple[Objective, ...]


@dataclass(frozen=True)
class Side:
    """One bound on an output. A band has two, and each has a model and a margin of its own."""

    output: str
    value: float
    sign: float
    """The factor that turns the output into something that must stay low."""
    of_band: bool = False

    @property
    def name(self) -> str:
        end = ".max" if self.sign > 0 else ".min"
        return self.output + end * self.of_band

    def margin(self, reading: float) -> float:
        """The room left. It is negative past the bound."""
        return self.sign * (self.value - reading)

    def describe(self) -> str:
        return f"at {'most' if self.sign > 0 else 'least'} {quoted(self.value)}"


class Limit(Section):
    """What one output must never pass: a `max`, a `min`, or both."""

    max: float | None = None
    """The largest safe reading."""
    min: float | None = None
    """The smallest safe reading."""

    other_words: ClassVar = {"high": "max", "low": "min", "limit": "max"}

    @model_validator(mode="after")
    def _check_side(self) -> Self:
        if self.max is None and self.min is None:
            raise Problem("needs max, min, or both")
        if self.max is not None and self.min is not None and self.min >= self.max:
            raise Problem(f"min ({quoted(self.min)}) must be below max ({quoted(self.max)})")
        return self

    def sides(self, output: str = "") -> list[Side]:
        band, ends = None not in (self.max, self.min), ((self.max, 1.0), (self.min, -1.0))
        return [Side(output, value, sign, band) for value, sign in ends if value is not None]

    @property
    def value(self) -> float:
        """With `sign`: of a band, its upper side."""
        return self.sides()[0].value

    @property
    def sign(self) -> float:
        return self.sides()[0].sign

    def margin(self, reading: Any) -> Any:
        """The room left on the nearer side. It is negative past the limit."""
        low, high = (self.sides()[end].margin(reading) for end in (-1, 0))
        return low.clip(max=high) if hasattr(low, "clip") else min(low, high)

    def describe(self) -> str:
        if len(sides := self.sides()) == 1:
            return sides[0].describe()
        return f"from {quoted(self.min)} to {quoted(self.max)}"


class EvaluatorSettings(Section):
    """What runs a trial: one of `python`, `command` and `builtin`."""

    python: str | None = None
    """A function or class, as `file.py:name` or `package.module:name`."""
    command: tuple[str, ...] | None = None
    """A program and its arguments. No shell is involved."""
    builtin: str | None = None
    """The name of an evaluator that ships with msafeopt."""
    options: dict[str, Any] = {}
    """Settings handed to the evaluator when it is built."""
    timeout: PositiveFloat | None = Field(default=None, le=_YEAR)
    """Seconds after which a trial is stopped and recorded as failed."""
    leave: Literal["best", "start"] | None = Field(default=None, exclude_if=lambda on: on is None)
    """At the end, each worker calls its evaluator's `apply(params)` with this setting."""

    @field_validator("command", mode="before", json_schema_input_type=list[str | float] | None)
    @classmethod
    def _check_command(cls, command: Any) -> Any:
        if isinstance(command, str):
            raise Problem("must be a list, since no shell splits it: `[program, argument, ...]`")
        if not isinstance(command, list | tuple):
            return command
        if not command or command[0] == "":
            raise Problem("must start with a program")
        return [str(word) if isinstance(word, int | float) else plain(word) for word in command]

    @field_validator("options")
    @classmethod
    def _check_options(cls, options: dict[str, Any]) -> dict[str, Any]:
        """Options go through the journal, so they must come back from JSON unchanged."""
        kept = {}
        for key, value in options.items():
            try:
                kept[key] = json.loads(json.dumps(value, allow_nan=False, default=plain))
            except (TypeError, ValueError, RecursionError):
                raise Problem("must be finite numbers, text, lists or mappings", key) from None
        return kept

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        self._require_one_of("python", "command", "builtin")
        if self.python is not None and not all(self.python.rpartition(":")):
            form = "`file.py:name` or `package.module:name`"
            raise Problem(f"must be {form}, not {quoted(self.python)}", "python")
        if self.leave and self.builtin not in (None, "ros2"):
            raise Problem("a built-in simulator has no rig to set; leave it out", "leave")
        if self.leave and self.command and not self.options.get("apply_command"):
            example = "`options: {apply_command: [./set_gains]}`"
            raise Problem(f"needs a program that sets the rig, as in {example}", "leave")
        return self

    @property
    def is_simulated(self) -> bool:
        """Whether it is one of the built-in ones that cannot move anything."""
        if self.builtin is None:
            return False
        from msafeopt_workers.simulators import SIMULATORS  # Most studies need not load them.

        return self.builtin in (*SIMULATORS, "fmu")


class Source(Section):
    """Past experiments to start from."""

    path: str = Field(min_length=1)
    """An earlier study's folder or journal, a CSV file, or an Excel workbook."""
    columns: dict[str, str] = {}
    """For a table: the heading that stands for a parameter or output, where it differs."""
    assume: Params = {}
    """The value that a parameter or context had, where the data does not say."""
    decimal: Literal["point", "comma"] | None = None
    """For a table: its decimal mark, where the numbers leave that open."""
    encoding: str | None = None
    """For a CSV file: its encoding, such as `cp1250`, where it is not recognised."""
    sheet: str | None = Field(default=None, exclude_if=lambda sheet: sheet is None)
    """For a workbook: the name of the sheet, where several have the study's columns."""

    key: ClassVar = "warm_start"


class Prior(Source):
    """Results of a similar system. They guide the search, and never certify."""

    key: ClassVar = "prior"


class Tracking(Section):
    """Where MLflow keeps the run."""

    enabled: bool = True
    """Set to false to run without MLflow."""
    uri: str | None = None
    """The tracking store. Without it: `MLFLOW_TRACKING_URI`, else `sqlite:///mlflow.db`."""
    experiment: str | None = None
    """The MLflow experiment that holds the run."""


class Cluster(Section):
    """What each worker needs from Ray."""

    cpus: NonNegativeFloat | None = None
    """CPUs reserved for each worker. Without it: none on this machine, 1 on a cluster."""
    gpus: NonNegativeFloat = 0
    """GPUs reserved for each worker."""
    resources: dict[str, PositiveFloat] = {}
    """Named Ray resources for each worker, such as `robot: 1`."""
    exclude: tuple[str, ...] = ()
    """Glob patterns of files beside the study that are not sent to other nodes."""

    @model_validator(mode="after")
    def _check_amounts(self) -> Self:
        for name in self.resources:
            if name.upper() in ("CPU", "GPU"):
                raise Problem(f"ask for it with `cluster.{name.lower()}s`", "resources", name)
        amounts: dict[tuple[str, ...], float] = {("cpus",): self.cpus or 0, ("gpus",): self.gpus}
        amounts |= {("resources", name): amount for name, amount in self.resources.items()}
        for path, amount in amounts.items():
            if amount > 1 and amount != int(amount):
                raise Problem("Ray takes a fraction only below 1; write a whole number", *path)
        return self


class SimulatorSettings(Section):
    """It is searched boldly. What it finds guides the machine's trials, and certifies none."""

    evaluator: EvaluatorSettings | None = None
    """What runs the simulator. Not needed where Python hands a function over."""
    workers: int = Field(default=1, ge=1, le=MAX_WORKERS)
    """How many of its runs go at a time."""
    cluster: Cluster = Cluster()
    """What each of its workers needs from Ray."""
    budget: int | None = Field(default=None, ge=1, le=MAX_BUDGET)
    """The most runs of it. By default, as many as are of use."""
    vary: dict[str, Range] = {}
    """Constants that you are unsure of. Each run's values are in `trial.context`."""
    wait: bool = False
    """Pause once it has been searched, so that the machine waits for `msafeopt resume`."""
