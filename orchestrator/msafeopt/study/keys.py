"""A study's top-level keys, and what follows from them."""

from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cached_property
from typing import Any, ClassVar

from pydantic import Field, TypeAdapter, field_serializer, field_validator

from msafeopt.study.loops import MARGINS, Loop
from msafeopt.study.measures import Measure, needed_for
from msafeopt.study.parts import (
    Cluster,
    EvaluatorSettings,
    Limit,
    Objective,
    Objectives,
    Prior,
    Side,
    SimulatorSettings,
    Source,
    Tracking,
)
from msafeopt.study.problems import Problem
from msafeopt.study.ranges import Parameter, Range
from msafeopt.study.section import Section, plain
from msafeopt.study.settings import ModelSettings, SafetySettings, SearchSettings
from msafeopt.study.sizes import MAX_BUDGET, MAX_OBJECTIVES, MAX_WORKERS
from msafeopt.trial import Params, Trial

_LIST_OF_OBJECTIVES = TypeAdapter(tuple[Objective, ...])


class Keys(Section):
    """Each section is valid alone. `checks.py` says whether they fit together.

    What every result asks for is worked out once, so callers must not change it.
    """

    name: str = "study"
    """Names the run and its folder, `runs/<name>`. A study file's own name by default."""
    parameters: dict[str, Parameter]
    """The settings to tune. Each has a `start`, or one has `safe_end`."""
    contexts: dict[str, Range] = {}
    """Values that the world sets, such as a payload. Each gets its own best setting."""
    scenarios: dict[str, Params] = Field(default={}, exclude_if=lambda scenarios: not scenarios)
    """Conditions that one setting must serve, such as payloads, each with its values."""
    require: tuple[str, ...] = Field(default=(), exclude_if=lambda rules: not rules)
    """Comparisons among parameters and contexts that every trial meets, as in `kd <= 0.5 * kp`."""
    measures: dict[str, Measure] = Field(default={}, exclude_if=lambda measures: not measures)
    """Outputs that are worked out from the series that the evaluator returns."""
    loops: dict[str, Loop] = Field(default={}, exclude_if=lambda loops: not loops)
    """Feedback loops whose margins are measured, and limited."""
    log_names: dict[str, str] = Field(default={}, exclude_if=lambda names: not names)
    """What log files call a parameter, a series or, as `time`, the clock of a CSV file."""
    objective: Objective
    """The output to minimize or maximize. With a list of them, the result is the safe front."""
    constraints: dict[str, Limit]
    """The limits, by output. No trial should ever break one."""
    evaluator: EvaluatorSettings | None = None
    """What runs a trial. Not needed with `ask` and `tell`."""
    simulator: SimulatorSettings | None = Field(default=None, exclude_if=lambda it: it is None)
    """A simulator to search first, boldly. `evaluator` is then the machine's."""
    budget: int = Field(default=100, ge=1, le=MAX_BUDGET)
    """How many trials end, completed or failed."""
    workers: int = Field(default=1, ge=1, le=MAX_WORKERS)
    """How many trials run at a time."""
    seed: int = Field(default=0, ge=0, lt=2**63)
    """Fixes the search's random numbers, and each trial's seed."""
    known_optimum: float | None = None
    """The best objective within the limits, if you know it. Used only to report regret."""
    warm_start: tuple[Source, ...] = ()
    """Past experiments to start from: an earlier study's folder or a table, or a list."""
    prior: tuple[Prior, ...] = Field(default=(), exclude_if=lambda sources: not sources)
    """Results of a similar system, such as a simulator. They guide, and never certify."""
    search: SearchSettings = SearchSettings()
    """How the next trial is chosen among the safe ones."""
    safety: SafetySettings = SafetySettings()
    """What counts as certified, and when to stop."""
    model: ModelSettings = ModelSettings()
    """The Gaussian processes."""
    tracking: Tracking = Tracking()
    """Where MLflow keeps the run."""
    cluster: Cluster = Cluster()
    """What each worker needs from Ray."""

    other_words: ClassVar = {
        "limits": "constraints",
        "objectives": "objective",
        "metrics": "measures",
        "n_trials": "budget",
        "params": "parameters",
        "rules": "require",
        "start": "parameters.NAME.start",
        "timeout": "evaluator.timeout",
        "trials": "budget",
    }

    @field_validator(
        "warm_start",
        "prior",
        mode="before",
        json_schema_input_type=str | Source | list[str | Source],
    )
    @classmethod
    def _list_sources(cls, given: Any) -> Any:
        sources = given if isinstance(given, list | tuple) else [given]
        sources = [s.model_dump() if isinstance(s, Source) else s for s in sources]
        return [s if isinstance(s, Mapping) else {"path": plain(s)} for s in sources]

    @field_validator("require", mode="before", json_schema_input_type=str | list[str])
    @classmethod
    def _list_rules(cls, given: Any) -> Any:
        return [given] if isinstance(given, str) else given

    @field_validator("objective", mode="wrap", json_schema_input_type=Objective | list[Objective])
    @classmethod
    def _take_several(cls, given: Any, one: Callable[[Any], Objective]) -> Objective:
        if not isinstance(given, list | tuple):
            return one(given)
        if not 0 < len(given) <= MAX_OBJECTIVES:
            raise Problem(f"must list 1 to {MAX_OBJECTIVES} objectives, not {len(given):,}")
        each = _LIST_OF_OBJECTIVES.validate_python(given)
        return Objectives(**each[0].model_dump(), each=each) if len(each) > 1 else each[0]

    @field_serializer("objective", mode="wrap")
    def _give_several(self, objective: Objective, one: Callable[[Objective], Any]) -> Any:
        if isinstance(objective, Objectives):
            return [one(each) for each in objective.each]
        return one(objective)

    @property
    def objectives(self) -> tuple[Objective, ...]:
        """All of them. `objective` is the first."""
        return self.objective.each if isinstance(self.objective, Objectives) else (self.objective,)

    @cached_property
    def ranges(self) -> dict[str, Range]:
        """The parameters, and then the contexts."""
        return {**self.parameters, **self.contexts}

    @property
    def conditions(self) -> set[str]:
        """The names of the scenarios' values, and of the simulator's uncertain constants."""
        return set(self.varied).union(*self.scenarios.values())

    @cached_property
    def sides(self) -> dict[str, Side]:
        """Every bound, by name: that of its output, and in a band `.max` or `.min` after it."""
        limits = self.constraints.items()
        return {side.name: side for output, limit in limits for side in limit.sides(output)}

    @cached_property
    def readbacks(self) -> dict[str, str]:
        """By parameter: the output that says what value the rig really used."""
        return {name: p.readback for name, p in self.parameters.items() if p.readback}

    def used(self, trial: Trial) -> Params:
        """A trial's parameters, with the values that the rig says it used."""
        params = dict(trial.params)
        for name, output in self.readbacks.items():
            value = self.parameters[name].reached(trial.outputs.get(output))
            params[name] = params[name] if value is None else value
        return params

    @cached_property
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
        if self.safety.simulator:
            return False
        return self.safety_parameter is not None and (not self.seeds or self.model.kind == "plain")

    @cached_property
    def outputs(self) -> list[str]:
        """The outputs that are modelled: the objectives, then the limited ones."""
        return list(dict.fromkeys([*(each.output for each in self.objectives), *self.constraints]))

    @cached_property
    def loop_outputs(self) -> dict[str, tuple[str, str]]:
        """By name: the loop, and which of the `MARGINS` it is."""
        return {f"{loop}.{kind}": (loop, kind) for loop in self.loops for kind in MARGINS}

    @property
    def excites(self) -> bool:
        """Whether it adds a signal to any loop. A loop with no `amplitude` has the rig's own."""
        return any(loop.amplitude for loop in self.loops.values())

    @property
    def varied(self) -> dict[str, Range]:
        """The simulator's uncertain constants."""
        return self.simulator.vary if self.simulator else {}

    @cached_property
    def reported(self) -> list[str]:
        """The outputs that every completed trial has, but for those that rest on a loop."""
        return list(dict.fromkeys([*self.outputs, *self.readbacks.values()]))

    @cached_property
    def needed_measures(self) -> dict[str, Measure]:
        """Those that the `reported` outputs rest on. The others are only shown."""
        return needed_for(self.reported, self.measures)

    @cached_property
    def readings(self) -> list[str]:
        """The `reported` outputs, and the terms of their formulas."""
        return self.with_terms(self.reported)

    def with_terms(self, outputs: Iterable[str]) -> list[str]:
        """These outputs, and all that their formulas rest on."""
        names = list(outputs)
        terms = (term for each in needed_for(names, self.measures).values() for term in each.terms)
        return list(dict.fromkeys([*names, *terms]))

    def margins_behind(self, output: str) -> set[str]:
        """The `loop_outputs` that it is, or rests on. A trial that lacks one lacks this too."""
        return self.loop_outputs.keys() & self.with_terms([output]) if self.loops else set()

    @property
    def needed_loop_outputs(self) -> list[str]:
        """Those of the `loop_outputs` that an objective, a limit or a formula of theirs names."""
        of_loops = self.loop_outputs
        return [name for name in self.readings if name in of_loops]

    @cached_property
    def distorted(self) -> bool:
        """Whether an excited trial needs a plain one beside it: the excitation disturbs an
        objective, or has no stretch of its own and so may be mixed up with a move."""
        names = set(self.with_terms(each.output for each in self.objectives))
        measures = [self.measures.get(name) for name in names - self.loop_outputs.keys()]
        spans = [(m.after, m.before) if m else (None, None) for m in measures if not m or m.series]
        return any(
            loop.after is loop.before is None or any(loop.overlaps(*span) for span in spans)
            for loop in self.loops.values()
            if loop.amplitude
        )

    @cached_property
    def returned(self) -> list[str]:
        """The numbers that the evaluator itself must return."""
        worked_out = {*self.measures, *self.loop_outputs}
        return [name for name in self.readings if name not in worked_out]

    def lacking(self, given: Collection[str], wanted: Iterable[str] | None = None) -> list[str]:
        """Of a result that is only numbers: those it lacks for the `reported` or `wanted` outputs.

        A formula is never among them, since it follows from its terms. Nor is a loop's output.
        """
        open_measures = {name: m for name, m in self.measures.items() if name not in given}
        names = list(self.reported if wanted is None else wanted)
        formulas = {n: m.terms for n, m in needed_for(names, open_measures).items() if m.terms}
        names += [term for terms in formulas.values() for term in terms]
        known = {*given, *formulas, *self.loop_outputs}
        return [name for name in dict.fromkeys(names) if name not in known]

    @cached_property
    def series(self) -> list[str]:
        """The series that the measures and the loops read, targets included."""
        readers: list[Measure | Loop] = [*self.measures.values(), *self.loops.values()]
        return list(dict.fromkeys(name for each in readers for name in each.reads))

    @property
    def settings_in_logs(self) -> list[str]:
        """The names under which a log may record a parameter's value."""
        return list(dict.fromkeys([*self.parameters, *self.readbacks.values()]))

    @property
    def names_in_logs(self) -> dict[str, str]:
        """What a log calls the series and settings. A ROS 2 study has said so already."""
        names = {}
        if self.evaluator and self.evaluator.builtin == "ros2":
            options = self.evaluator.options
            own, signals = (options.get(key) for key in ("names", "signals"))
            node = "/" + str(options.get("node")).lstrip("/")
            for name in self.parameters:
                names[name] = f"{node}.{own.get(name, name) if isinstance(own, dict) else name}"
            if isinstance(signals, dict):
                names |= {name: str(signal).strip() for name, signal in signals.items()}
        return names | self.log_names
