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
from msafeopt_workers.evaluators.options import check_distinct, check_options, is_names, is_number
from msafeopt_workers.evaluators.reference import suggest

_NAME = r"/?[A-Za-z_]\w*(?:/[A-Za-z_]\w*)*"
_PART = r"\.(\w+)|(\[[^\[\]]+\])"
_SIGNAL = re.compile(rf"({_NAME})((?=\.)(?:{_PART})+)", re.ASCII)
_TYPE = re.compile(r"\w+/(?:\w+/)?\w+")
_KINDS = ("publish", "call", "action", "wait")
_CONTENT = {"publish": "message", "call": "request", "action": "goal"}
"""What ROS calls the content of each kind of step. `message` will do for all of them."""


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
        settings.for_bridge()
        settings._check_against(spec)
        return settings

    def locate(self, folder: Path) -> str:
        return f"the ROS 2 node {_absolute(self.node)}, reached through {self.program(folder)}"

    def program(self, folder: Path) -> str:
        try:
            return resolve_program([self.python], folder)[0]
        except EvaluatorError as error:
            raise NoRobotError(f"the option python: {error}") from None

    def on_node(self, by_parameter: Mapping[str, Any]) -> dict[str, Any]:
        """The same, under the names that the node has for the study's parameters."""
        return {self.names.get(name, name): value for name, value in by_parameter.items()}

    def for_bridge(self) -> dict[str, Any]:
        return {
            "node": _absolute(self.node),
            "signals": {name: _signal(name, text) for name, text in self.signals.items()},
            "reset": _steps("reset", self.reset),
            "experiment": _steps("experiment", self.experiment),
            "apply": _steps("apply", self.apply),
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
            if name not in self.signals and column_in(name)[0] not in self.signals:
                hint = suggest(name, self.signals) or f"; there are {', '.join(self.signals)}"
                raise EvaluatorError(f"a measure reads {name!r}, which is not a signal{hint}")
        for name in spec.judged or ():
            example = name if name in self.signals else next(iter(self.signals))
            raise EvaluatorError(
                f"the study needs the number {name!r}, and ROS gives only signals; define it under"
                f" `measures`, as in `{name}: {{peak: {example}}}`"
            )
        if all("publish" in step for step in self.experiment):
            raise EvaluatorError("the experiment would end as soon as it began; add a `wait` step")


def _unmet(name: str, value: Any) -> str | None:
    """What the option must be, if it is not."""
    if name == "node":
        return None if _is_name(value) else "a node's name, such as /arm_controller"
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


def _signal(name: str, text: str) -> tuple[str, list[str]]:
    """Its topic, and the path to its value: `/a.b[c]` gives `/a` and `["b", "[c]"]`."""
    if name in ("time", "t", "aborted") or name.endswith((".time", ".t")):
        raise EvaluatorError(f"signals.{name}: that name is taken; choose another")
    if not (match := _SIGNAL.fullmatch(text.strip())):
        raise EvaluatorError(
            f"signals.{name} must be a topic and a field, such as /effort.data or"
            f" /joint_states.position[elbow], not {text!r:.80}"
        )
    return _absolute(match[1]), [field or entry for field, entry in re.findall(_PART, match[2])]


def _steps(option: str, steps: Sequence[Any]) -> list[dict[str, Any]]:
    return [_step(f"{option}[{index}]", step) for index, step in enumerate(steps)]


def _step(where: str, step: Any) -> dict[str, Any]:
    kinds = [kind for kind in _KINDS if kind in step] if isinstance(step, Mapping) else []
    if len(kinds) != 1:
        raise EvaluatorError(
            f"{where} must have exactly one of {', '.join(_KINDS)}, not {step!r:.80}"
        )
    kind, subject = kinds[0], step[kinds[0]]
    contents = set() if kind == "wait" else {"message", _CONTENT[kind]}
    allowed = {kind} if kind == "wait" else {kind, "type", *contents}
    for key in step:
        if key not in allowed:
            raise EvaluatorError(f"{where}: a {kind} step has no {key!r}{suggest(key, allowed)}")
    if kind == "wait":
        if not is_number(subject) or subject < 0:
            raise EvaluatorError(f"{where}.wait must be a number of seconds, not {subject!r:.80}")
        return {"kind": kind, "seconds": subject}
    if not _is_name(subject):
        raise EvaluatorError(f"{where}.{kind} must be a name such as /target, not {subject!r:.80}")
    if "type" in step and not _TYPE.fullmatch(str(step["type"])):
        raise EvaluatorError(f"{where}.type must be written as std_msgs/msg/Float64 is")
    given = [step[key] for key in contents if key in step]
    if len(given) > 1:
        raise EvaluatorError(f"{where} has both message and {_CONTENT[kind]}; keep one")
    if not given and kind == "publish":
        raise EvaluatorError(f"{where} needs a `message`; for one of all zeros, write {{}}")
    return {
        "kind": kind,
        "name": _absolute(subject),
        "type": step.get("type"),
        "message": given[0] if given else {},
        "where": where,
    }


def _is_name(value: Any) -> bool:
    return isinstance(value, str) and bool(re.fullmatch(_NAME, value, re.ASCII))


def _absolute(name: str) -> str:
    return "/" + name.removeprefix("/")
