# mypy: disable-error-code="import-not-found"
"""The tuned node's parameters: setting them together, and putting the last safe ones back."""

import json
import math
import os
import socket
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import Parameter, ParameterType, ParameterValue
from rcl_interfaces.srv import (
    DescribeParameters,
    GetParameters,
    ListParameters,
    SetParametersAtomically,
)

from .errors import NoRobotError, RosError, nearest
from .loop import OUR_NAME, EventLoop

NodeValues = dict[str, Any]

_SERVICES = {
    "list_parameters": ListParameters,
    "describe_parameters": DescribeParameters,
    "get_parameters": GetParameters,
    "set_parameters_atomically": SetParametersAtomically,
}
_KINDS = {
    ParameterType.PARAMETER_BOOL: "bool",
    ParameterType.PARAMETER_INTEGER: "integer",
    ParameterType.PARAMETER_DOUBLE: "double",
    ParameterType.PARAMETER_STRING: "string",
}
_SINGLE_PRECISION = 1e-6


class NodeGains:
    """From `try_out` until `keep` or `put_back`, the node's values are on trial.

    For that time the safe values are in a file too, for our successor if this process is killed.
    Else it would take the trial's values for the safe ones.

    `take_up` is called after every change, for a node that must be told to use its new values.
    """

    def __init__(self, loop: EventLoop, node: str, take_up: Callable[[], None]) -> None:
        self._loop, self._node, self._take_up = loop, node, take_up
        self._clients = {
            name: loop.node.create_client(service, f"{node}/{name}")
            for name, service in _SERVICES.items()
        }
        self._safe: NodeValues | None = None
        home = Path(os.environ.get("ROS_HOME") or "~/.ros").expanduser()
        robot = f"{socket.gethostname()}-{os.environ.get('ROS_DOMAIN_ID') or 0}{node}"
        self._file = home / "msafeopt" / f"{robot.replace('/', '-')}.json"

    def find_node(self) -> None:
        if self._loop.expect(lambda: all(c.service_is_ready() for c in self._clients.values())):
            return
        nodes = self._nodes()
        if self._node in nodes:
            raise RosError(f"the node {self._node} has no parameter services")
        if not nodes:
            raise NoRobotError(
                f"there is no node {self._node}, nor any other; check that the robot is up, and"
                " ROS_DOMAIN_ID"
            )
        raise RosError(f"there is no node {self._node}{nearest(self._node, nodes)}")

    def uses_simulated_time(self) -> bool:
        return "use_sim_time" in self._names() and self.read(["use_sim_time"])["use_sim_time"]

    def check(self, examples: dict[str, list[Any]]) -> None:
        """Raise unless each parameter exists, can be set, and can take all of its examples."""
        known = self._names()
        for name in examples:
            if name not in known:
                raise RosError(f"{self._node} has no parameter {name!r}{nearest(name, known)}")
        current = self.read(list(examples))
        for described in self._call("describe_parameters", names=list(examples)).descriptors:
            name = described.name
            if described.read_only:
                raise RosError(f"the parameter {name} of {self._node} is read-only")
            for value in examples[name]:
                value = self._like(current[name], name, value)
                for allowed in (*described.floating_point_range, *described.integer_range):
                    self._check_range(name, value, allowed)

    def read(self, names: list[str]) -> NodeValues:
        values = self._call("get_parameters", names=names).values
        if len(values) != len(names):
            raise RosError(f"{self._node} does not give the values of {', '.join(names)}")
        found = {}
        for name, value in zip(names, values, strict=True):
            if value.type not in _KINDS:
                unset = value.type == ParameterType.PARAMETER_NOT_SET
                problem = "has no value to go back to" if unset else "is an array"
                raise RosError(f"the parameter {name} of {self._node} {problem}")
            found[name] = getattr(value, f"{_KINDS[value.type]}_value")
        return found

    def try_out(self, values: NodeValues) -> None:
        """Set the values together, and read them back."""
        safe = self.read(list(values))
        values = {name: self._like(safe[name], name, value) for name, value in values.items()}
        write_durably(self._file, json.dumps({"safe": safe, "tried": values}))
        self._safe = safe
        self._set(values)

    def keep(self) -> None:
        """The node's values are safe."""
        self._safe = None
        self._file.unlink(missing_ok=True)

    def put_back(self) -> None:
        """Return to the last safe values, if any others are on trial."""
        if self._safe is None:
            return
        try:
            with self._loop.undisturbed():
                self._set(self._safe)
        except RosError as error:
            raise RosError(f"THE LAST SAFE GAINS COULD NOT BE PUT BACK: {error}") from None
        self.keep()

    def recover(self) -> None:
        """Put back what an earlier process could not, unless the node has other values by now."""
        if not self._file.exists():
            return
        left = json.loads(self._file.read_text())
        found = self.read(list(left["safe"])) if set(left["safe"]) <= set(self._names()) else None
        # Values that read as the safe ones may not be those that the node is using.
        if found and not (_differing(left["tried"], found) and _differing(left["safe"], found)):
            print(f"{self._node} was left on a trial's gains, so the last safe ones go back.")
            self._safe = left["safe"]
            self.put_back()
        self.keep()

    def _set(self, values: NodeValues) -> None:
        parameters = [Parameter(name=name, value=_typed(value)) for name, value in values.items()]
        result = self._call("set_parameters_atomically", parameters=parameters).result
        if not result.successful:
            # They stay on trial: one callback may have applied them before another refused.
            asked = ", ".join(f"{name} = {value!r}" for name, value in values.items())
            raise RosError(f"{self._node} refused {asked}: {result.reason or 'it gave no reason'}")
        found = self.read(list(values))
        for name in _differing(values, found):
            raise RosError(
                f"{self._node} accepted {name} = {values[name]!r}, but reads back {found[name]!r}"
            )
        self._take_up()

    def _check_range(self, name: str, value: float, allowed: Any) -> None:
        """As ROS does: steps count from the lower end, and the upper end is always allowed."""
        low, high, step = allowed.from_value, allowed.to_value, allowed.step
        if not low <= value <= high:
            raise RosError(
                f"{self._node} allows {name} from {low:g} to {high:g}, and so not {value:g}"
            )
        steps = (value - low) / step if step and value != high else 0
        if not math.isclose(steps, round(steps), rel_tol=1e-9, abs_tol=1e-9):
            raise RosError(
                f"{self._node} allows {name} only in steps of {step:g} from {low:g}, and so not"
                f" {value:g}; give it a `resolution` or `values` that keep to those"
            )

    def _like(self, current: Any, name: str, value: Any) -> Any:
        """The value in the type that the parameter has, if nothing is lost by that."""
        if type(value) is type(current):
            return value
        if type(current) is float and type(value) is int:
            return float(value)
        if type(current) is int and type(value) is float and value.is_integer():
            return int(value)
        advice = "; give it `integer: true` in the study" if type(current) is int else ""
        raise RosError(
            f"the parameter {name} of {self._node} is of type {_KINDS[_typed(current).type]},"
            f" and cannot be {value!r}{advice}"
        )

    def _names(self) -> list[str]:
        return list(self._call("list_parameters").result.names)

    def _nodes(self) -> list[str]:
        found = self._loop.node.get_node_names_and_namespaces()
        others = [(name, space) for name, space in found if not name.startswith(OUR_NAME)]
        return [f"{space.rstrip('/')}/{name}" for name, space in others]

    def _call(self, service: str, **request: Any) -> Any:
        client = self._clients[service]
        if not self._loop.expect(client.service_is_ready):
            raise RosError(f"the node {self._node} is gone")
        answer = client.call_async(_SERVICES[service].Request(**request))
        if not self._loop.expect(answer.done):
            raise RosError(f"{self._node}/{service} gave no answer in {self._loop.patience:g} s")
        return answer.result()


def write_durably(path: Path, text: str) -> None:
    """Once this returns, the whole file is there even after a loss of power."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with (draft := path.with_suffix(".new")).open("w") as file:
        file.write(text)
        file.flush()
        os.fsync(file)
    draft.replace(path)
    os.fsync(folder := os.open(path.parent, os.O_RDONLY))
    os.close(folder)


def _typed(value: Any) -> Any:
    kind = {bool: "bool", int: "integer", float: "double", str: "string"}[type(value)]
    code = getattr(ParameterType, f"PARAMETER_{kind.upper()}")
    return ParameterValue(type=code, **{f"{kind}_value": value})


def _differing(wanted: NodeValues, found: NodeValues) -> list[str]:
    def same(a: Any, b: Any) -> bool:
        if type(a) is float and type(b) is float:
            return math.isclose(a, b, rel_tol=_SINGLE_PRECISION)
        return bool(a == b)

    return [name for name in wanted if not same(wanted[name], found[name])]
