"""The options of the `ros2` evaluator, checked as far as that takes no robot."""

import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Self

from msafeopt_workers.clocks import column_in
from msafeopt_workers.contract import EvaluatorError, EvaluatorSpec, UnavailableError
from msafeopt_workers.evaluators import options as rules
from msafeopt_workers.evaluators.command import resolve_program
from msafeopt_workers.evaluators.conditions import filled, in_each_condition, names_in
from msafeopt_workers.evaluators.options import Must, check_distinct, check_options, suggest
from msafeopt_workers.ros2.bridge.streams import RosStep
from msafeopt_workers.ros2.steps import (
    NAME,
    absolute,
    check_experiment,
    is_name,
    read_step,
    with_excitations_marked,
)

_PART = r"\.(\w+)|(\[[^\[\]]+\])"
_SIGNAL = re.compile(rf"({NAME})((?=\.)(?:{_PART})+)", re.ASCII)
_SIGNALS = Must("a mapping, such as {torque: /effort.data}", lambda v: v and rules.is_names(v))
_STEPS = Must("a list of steps", lambda value: isinstance(value, list | tuple))
_NAMES = Must("a mapping to the names of the node's parameters", rules.is_names)
_PROGRAM = Must("a program, such as /usr/bin/python3", rules.is_text)
_FLAG = Must("true or false", lambda value: isinstance(value, bool))
_SECONDS = Must("a number of seconds above 0", rules.is_positive)


@dataclass(frozen=True)
class RosSettings:
    """As `docs/ros2.md` describes them."""

    node: Annotated[str, Must("a node's name, such as /arm_controller", is_name)]
    signals: Annotated[Mapping[str, str], _SIGNALS]
    experiment: Annotated[Sequence[Any], _STEPS]
    reset: Annotated[Sequence[Any], _STEPS] = ()
    apply: Annotated[Sequence[Any], _STEPS] = ()
    names: Annotated[Mapping[str, str], _NAMES] = field(default_factory=dict)
    python: Annotated[str, _PROGRAM] = sys.executable
    use_sim_time: Annotated[bool | None, _FLAG] = None
    max_gap: Annotated[float | None, _SECONDS] = None
    patience: Annotated[float, _SECONDS] = 10.0

    @classmethod
    def read(cls, spec: EvaluatorSpec) -> Self:
        check_options("ros2", cls, spec.options)
        settings = cls(**spec.options)
        settings.for_bridge(spec)
        settings._check_against(spec)
        return settings

    def program(self, folder: Path) -> str:
        try:
            return resolve_program([self.python], folder)[0]
        except EvaluatorError as error:
            raise UnavailableError(f"the option python: {error}") from None

    def on_node(self, by_parameter: Mapping[str, Any]) -> dict[str, Any]:
        """The same, under the names that the node has for the study's parameters."""
        return {self.names.get(name, name): value for name, value in by_parameter.items()}

    def steps(self, spec: EvaluatorSpec, context: Mapping[str, Any]) -> dict[str, list[RosStep]]:
        """Those of `reset` and `experiment`, in a trial with this context."""
        marked = [with_excitations_marked(step, spec.added.values()) for step in self.experiment]
        given = {"reset": self.reset, "experiment": marked}
        steps = {name: _read(name, each) for name, each in filled(spec, given, context).items()}
        check_experiment(steps["experiment"], spec.added)
        if unused := [name for name in context if name not in names_in(given)]:
            raise EvaluatorError(
                f"no step of `reset` or `experiment` says ${unused[0]}, so the robot would never"
                f" get that value. Put it in one, as in {{call: /load, request: {{data:"
                f" ${unused[0]}}}}}. If a person sets it, use `msafeopt ask` and `msafeopt tell`"
            )
        return steps

    def for_bridge(self, spec: EvaluatorSpec) -> dict[str, Any]:
        if spec.conditions and (names := names_in(self.apply)):
            raise EvaluatorError(f"`apply` runs outside any trial too, so cannot say ${names[0]}")
        return {
            "node": absolute(self.node),
            "signals": {name: _signal(name, text) for name, text in self.signals.items()},
            "steps": in_each_condition(spec, lambda context: self.steps(spec, context)),
            "apply": _read("apply", self.apply),
            "use_sim_time": self.use_sim_time,
            "max_gap": self.max_gap,
            "patience": self.patience,
            "timeout": spec.timeout,
            "must_be_simulated": spec.must_be_simulated,
        }

    def _check_against(self, spec: EvaluatorSpec) -> None:
        for name in self.names:
            if spec.parameters and name not in spec.parameters:
                hint = suggest(name, spec.parameters)
                raise EvaluatorError(f"names.{name} is not a parameter of the study{hint}")
        check_distinct({name: self.names.get(name, name) for name in spec.parameters})
        for name in spec.measured:
            if not {name, column_in(name)[0]} & {*self.signals, *spec.added.values()}:
                hint = suggest(name, self.signals)
                raise EvaluatorError(f"the study reads {name!r}, which is not a signal{hint}")
        for name in spec.judged or ():
            example = name if name in self.signals else next(iter(self.signals))
            raise EvaluatorError(
                f"the study needs the number {name!r}, and ROS gives only signals; define it under"
                f" `measures`, as in `{name}: {{peak: {example}}}`"
            )


def _read(option: str, steps: Sequence[Any]) -> list[RosStep]:
    return [read_step(f"{option}[{index}]", step) for index, step in enumerate(steps)]


def _signal(name: str, text: str) -> tuple[str, list[str]]:
    """Its topic, and the path to its value: `/a.b[c]` gives `/a` and `["b", "[c]"]`."""
    if name in ("time", "t", "aborted") or name.endswith((".time", ".t")):
        raise EvaluatorError(f"signals.{name}: that name is taken; choose another")
    if not (match := _SIGNAL.fullmatch(text.strip())):
        raise EvaluatorError(
            f"signals.{name} must be a topic and a field, such as /effort.data or"
            f" /joint_states.position[elbow], not {text!r:.80}"
        )
    return absolute(match[1]), [field or entry for field, entry in re.findall(_PART, match[2])]
