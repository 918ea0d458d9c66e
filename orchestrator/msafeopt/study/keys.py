"""A study's top-level keys, and what follows from them."""

from collections.abc import Mapping
from typing import Any, ClassVar

from pydantic import Field, field_validator

from msafeopt.study.parts import Cluster, Evaluator, Limit, Objective, Source, Tracking
from msafeopt.study.ranges import Parameter, Range
from msafeopt.study.section import Section, plain
from msafeopt.study.settings import Model, Safety, Search
from msafeopt.study.sizes import MAX_BUDGET, MAX_WORKERS
from msafeopt.trial import Params


class Keys(Section):
    """Each section is valid alone. `checks.py` says whether they fit together."""

    name: str = "study"
    """Names the run and its folder, `runs/<name>`. A study file's own name by default."""
    parameters: dict[str, Parameter]
    """The settings to tune. Each has a `start`, or one has `safe_end`."""
    contexts: dict[str, Range] = {}
    """Values that the world sets, such as a payload. Each gets its own best setting."""
    objective: Objective
    """The output to minimize or maximize."""
    constraints: dict[str, Limit]
    """The limits, by output. No trial should ever break one."""
    evaluator: Evaluator | None = None
    """What runs a trial. Not needed with `ask` and `tell`."""
    budget: int = Field(default=100, ge=1, le=MAX_BUDGET)
    """How many trials end, completed or failed."""
    workers: int = Field(default=1, ge=1, le=MAX_WORKERS)
    """How many trials run at a time."""
    seed: int = Field(default=0, ge=0, lt=2**63)
    """Fixes the search's random numbers, and each trial's seed."""
    known_optimum: float | None = None
    """The best objective within the limits, if you know it. Used only to report regret."""
    warm_start: tuple[Source, ...] = ()
    """Past experiments to start from: an earlier study's folder or a CSV file, or a list."""
    search: Search = Search()
    """How the next trial is chosen among the safe ones."""
    safety: Safety = Safety()
    """What counts as certified, and when to stop."""
    model: Model = Model()
    """The Gaussian processes."""
    tracking: Tracking = Tracking()
    """Where MLflow keeps the run."""
    cluster: Cluster = Cluster()
    """What each worker needs from Ray."""

    other_words: ClassVar = {
        "limits": "constraints",
        "n_trials": "budget",
        "params": "parameters",
        "start": "parameters.NAME.start",
        "timeout": "evaluator.timeout",
        "trials": "budget",
    }

    @field_validator(
        "warm_start", mode="before", json_schema_input_type=str | Source | list[str | Source]
    )
    @classmethod
    def _list_sources(cls, given: Any) -> Any:
        sources = given if isinstance(given, list | tuple) else [given]
        return [s if isinstance(s, Mapping | Source) else {"path": plain(s)} for s in sources]

    @property
    def safety_parameter(self) -> str | None:
        """The parameter that has `safe_end`, if any has."""
        return next((name for name, p in self.parameters.items() if p.safe_end), None)

    @property
    def start(self) -> Params:
        """The setting that the parameters' `start` keys give. Empty if they give none.

        A parameter that has only one value needs no `start`.
        """
        given = {name: p.start for name, p in self.parameters.items() if p.start is not None}
        return given and {
            name: p.canonical(given[name] if name in given else (p.values or ())[0])
            for name, p in self.parameters.items()
            if name in given or (p.values and p.count == 1)
        }

    @property
    def seeds(self) -> tuple[Params, ...]:
        """Every setting that the user vouches for: the start, then `safety.seeds`."""
        return (self.start, *self.safety.seeds) if self.start else self.safety.seeds

    @property
    def capped(self) -> bool:
        """Whether safety may rest on the limited outputs being monotone in the safety parameter.

        A true cap is safe at its safe end, and needs no seed. Where there are seeds the mark is
        often on a gain, so only the paper's model, which takes every claim as given, relies on it.
        """
        return self.safety_parameter is not None and (not self.seeds or self.model.kind == "plain")

    @property
    def outputs(self) -> list[str]:
        """The outputs that every trial must return: the objective, then the limited ones."""
        return list(dict.fromkeys([self.objective.output, *self.constraints]))
