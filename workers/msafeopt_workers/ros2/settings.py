"""The options of the `ros2` evaluator, checked as far as that takes no robot."""

import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from msafeopt_workers.clocks import column_in
from msafeopt_workers.contract import EvaluatorError, EvaluatorSpec
from msafeopt_workers.evaluators.command import resolve_program
from msafeopt_workers.evaluators.conditions import filled, in_each_condition, names_in
from msafeopt_workers.evaluators.options import check_distinct, check_options, is_names, is_number
from msafeopt_workers.evaluators.reference import suggest
from msafeopt_workers.ros2.steps import (
    NAME,
    Step,
    absolute,
    check_experiment,
    is_name,
    read_step,
    with_excitations_marked,
)

_PART = r"\.(\w+)|(\[[^\[\]]+\])"
_SIGNAL = re.compile(rf"({NAME})((?=\.)(?:{_PART})+)", re.ASCII)


class NoRobotError(EvaluatorError):
    """This machine has no ROS, or sees no node at all."""


@dataclass(frozen=True)
class RosSettings:
    """As `docs/ros2.md` describes them."""

    node: str
    signals: Mapping[str, str]
    experiment: Sequence[Any]
    reset: Sequence[Any] = ()
    apply: Sequence[Any] = ()
    names: Mapping[str, str] = field(default_factory=dict)
    python: str = sys.executable
    use_sim_time: bool | None = None
    max_gap: float | None = None
    patience: float = 10.0

    @classmethod
    def read(cls, spec: EvaluatorSpec) -> Self:
        check_options("ros2", cls, spec.options, _unmet)
        settings = cls(**spec.options)
        settings.for_bridge(spec)
        settings._check_against(spec)
        return settings

    def locate(self, folder: Path) -> str:
        return f"the ROS 2 node {absolute(self.node)}, reached through {self.program(folder)}"

    def program(self, folder: Path) -> str:
        try:
            return resolve_program([self.python], folder)[0]
        except EvaluatorError as error:
            raise NoRobotError(f"the option python: {error}") from None

    def on_node(self, by_parameter: Mapping[str, Any]) -> dict[str, Any]:
        """The same, under the names that the node has for the study's parameters."""
        return {self.names.get(name, name): value for name, value in by_parameter.items()}

    def steps(self, spec: EvaluatorSpec, context: Mapping[str, Any]) -> dict[str, list[Step]]:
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
        if spec.conditions and (name := next(names_in(self.apply), None)):
            raise EvaluatorError(f"`apply` also runs outside any trial, so it cannot say ${name}")
        return {
            "node": absolute(self.node),
            "signals": {name: _signal(name, text) for name, text in self.signals.items()},
            "steps": in_each_condition(spec, lambda context: self.steps(spec, context)),
            "apply": _read("apply", self.apply),
            "use_sim_time": self.use_sim_time,
            "max_gap": self.max_gap,
            "patience": self.patience,
        }

    def _check_against(self, spec: EvaluatorSpec) -> None:
        for name in self.names:
            if spec.parameters and name not in spec.parameters:
                hint = suggest(name, spec.parameters)
                raise EvaluatorError(f"names.{name} is not a parameter of the study{hint}")
        check_distinct({name: self.names.get(name, name) for name in spec.parameters})
        for name in spec.measured:
            if not {name, column_in(name)[0]} & {*self.signals, *spec.added.values()}:
                hint = suggest(name, self.signals) or f"; there are {', '.join(self.signals)}"
                raise EvaluatorError(f"the study reads {name!r}, which is not a signal{hint}")
        for name in spec.judged or ():
            example = name if name in self.signals else next(iter(self.signals))
            raise EvaluatorError(
                f"the study needs the number {name!r}, and ROS gives only signals; define it under"
                f" `measures`, as in `{name}: {{peak: {example}}}`"
            )


def _unmet(name: str, value: Any) -> str | None:
    """What the option must be, if it is not."""
    if name == "node":
        return None if is_name(value) else "a node's name, such as /arm_controller"
    if name == "python":
        return None if isinstance(value, str) and value else "a program, such as /usr/bin/python3"
    if name == "names":
        return None if is_names(value) else "a mapping to the names of the node's parameters"
    if name == "signals":
        return None if is_names(value) and value else "a mapping, such as {torque: /effort.data}"
    if name in ("reset", "experiment", "apply"):
        return None if isinstance(value, list | tuple) else "a list of steps"
    if name == "use_sim_time":
        return None if isinstance(value, bool) else "true or false"
    return None if is_number(value) and value > 0 else "a number of seconds above 0"


def _read(option: str, steps: Sequence[Any]) -> list[Step]:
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
