"""ROS 1 and ROS 2 bags, MCAP included, through rosbags."""

import dataclasses
import re
from array import array
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from msafeopt_workers.logs.contents import (
    Contents,
    LogError,
    Series,
    check_count,
    choices,
    needs_extra,
)
from msafeopt_workers.ros2.bridge.errors import RosError
from msafeopt_workers.ros2.bridge.messages import NotInMessageError, pick, seconds

_FIELD_OR_ENTRY = re.compile(r"\[[^\]]*\]|[^.\[]+")
_ROS1_SETTINGS = "dynamic_reconfigure/msg/Config"
_ROS2_SETTINGS = "rcl_interfaces/msg/ParameterEvent"
_VALUE_FIELDS = {1: "bool_value", 2: "integer_value", 3: "double_value", 4: "string_value"}
"""By the type of a ROS 2 parameter."""
_SAME_CLOCK = 1.0
"""Seconds. Stamps that are this near to when their messages arrived are on the recorder's clock."""


class _Signal:
    """One series, as its messages are read."""

    def __init__(self, name: str) -> None:
        topic, _, fields = name.partition(".")
        self.name, self.topic = name, _absolute(topic)
        self._path = _FIELD_OR_ENTRY.findall(fields)
        self.values, self.stamps, self.arrivals = array("d"), array("d"), array("d")
        self.shape: tuple[int, ...] = ()
        """Of one sample."""
        self.absence = "the topic has no messages"
        self.fault: str | None = None

    def add(self, message: Any, arrival: float) -> None:
        try:
            value = pick(message, self._path)
        except NotInMessageError as error:
            self.absence = str(error)
            return
        except RosError as error:
            self.fault = str(error)
            return
        shape = (len(value),) if isinstance(value, list) else ()
        if self.arrivals and shape != self.shape:
            self.fault = "it changes its length; pick one entry, as in position[elbow]"
            return
        stamp = getattr(getattr(message, "header", message), "stamp", None)
        self.shape = shape
        self.values.extend(value if isinstance(value, list) else [value])
        self.stamps.append(seconds(stamp) if hasattr(stamp, "nanosec") else 0.0)
        self.arrivals.append(arrival)

    @property
    def stamped(self) -> bool:
        """Some publishers leave the stamp at 0, or set it only once."""
        return self.stamps[-1] != self.stamps[0]

    @property
    def delay(self) -> float:
        return float(np.median(np.subtract(self.arrivals, self.stamps)))


def read_bag(path: Path, series: Collection[str], settings: Collection[str]) -> Contents:
    """A series is named as a signal of the ROS 2 evaluator is: `/joint_states.position[elbow]`."""
    try:
        from rosbags.highlevel import AnyReader
        from rosbags.typesys import Stores, get_typestore
    except ImportError:
        raise needs_extra(path, "rosbags") from None
    try:
        # Bags of Humble and earlier do not define their types.
        with AnyReader([path], default_typestore=get_typestore(Stores.LATEST)) as reader:
            return _read(path, reader, series, settings)
    except LogError:
        raise
    except Exception as error:
        raise LogError(
            f"{path}: cannot be read as a bag: {error}. If its recording was cut off, repair it"
            " with `ros2 bag reindex`, `mcap recover` or `rosbag reindex`"
        ) from None


def _read(path: Path, reader: Any, series: Collection[str], settings: Collection[str]) -> Contents:
    found, signals = Contents(), list[_Signal]()
    types = {_absolute(each.topic): each.msgtype for each in reader.connections}
    for signal in map(_Signal, dict.fromkeys(series)):
        if signal.topic not in types:
            found.problems[signal.name] = (
                f"{path}: has no topic {signal.topic!r} (a series is named topic.field)"
                + choices(signal.topic, sorted(types))
            )
        elif types[signal.topic] not in reader.typestore.types:
            found.problems[signal.name] = (
                f"{path}: does not define {types[signal.topic]}, the type of {signal.topic};"
                " record with `--storage mcap`"
            )
        else:
            signals.append(signal)
    if not signals:
        return found
    changes = _read_messages(path, reader, signals, settings)
    for signal in signals:
        if signal.fault or not signal.values:
            found.problems[signal.name] = f"{path}: {signal.name}: {signal.fault or signal.absence}"
    heard = [signal for signal in signals if signal.values and not signal.fault]
    for signal, clock in zip(heard, _clocks(heard), strict=True):
        values = np.asarray(signal.values).reshape(-1, *signal.shape)
        found.series[signal.name] = Series(values, np.asarray(clock))
    if heard:
        arrivals, times = heard[0].arrivals, _clocks(heard)[0]
        for name, history in changes.items():
            found.settings[name] = [
                (float(np.interp(arrival, arrivals, times)), value) for arrival, value in history
            ]
    return found


def _read_messages(
    path: Path, reader: Any, signals: list[_Signal], settings: Collection[str]
) -> dict[str, list[tuple[float, float | str]]]:
    """Fill the signals. Returns each setting's values, and when each arrived."""
    # `pick` knows a message by this method, which those of rclpy have.
    for message_type in reader.typestore.types.values():
        message_type.get_fields_and_field_types = _field_names
    topics = {signal.topic for signal in signals}
    announcing = {_ROS1_SETTINGS, _ROS2_SETTINGS} & reader.typestore.types.keys()
    connections = [
        each
        for each in reader.connections
        if _absolute(each.topic) in topics or each.msgtype in announcing
    ]
    changes: dict[str, list[tuple[float, float | str]]] = {}
    owners: dict[str, str] = {}
    for connection, nanoseconds, raw in reader.messages(connections):
        message, arrival = reader.deserialize(raw, connection.msgtype), nanoseconds / 1e9
        topic = _absolute(connection.topic)
        for signal in signals:
            if signal.topic == topic and not signal.fault:
                signal.add(message, arrival)
                check_count(path, signal.name, len(signal.values))
        for node, parameter, value in _announced(message, connection.msgtype, topic):
            for name in {parameter, f"{node}.{parameter}"}.intersection(settings):
                if owners.setdefault(name, node) != node:
                    raise LogError(
                        f"{path}: both {owners[name]} and {node} have a parameter {name}. Say which"
                        f" is tuned: give it as {node}.{name} in the study's `log_names`"
                    )
                changes.setdefault(name, []).append((arrival, value))
    return changes


def _announced(message: Any, kind: str, topic: str) -> Iterator[tuple[str, str, float | str]]:
    """The node, name and value of each parameter that a message says was set."""
    if kind == _ROS2_SETTINGS:
        for each in (*message.new_parameters, *message.changed_parameters):
            if field := _VALUE_FIELDS.get(each.value.type):
                value = getattr(each.value, field)
                yield message.node, each.name, value if isinstance(value, str) else float(value)
    elif kind == _ROS1_SETTINGS:
        node = topic.removesuffix("/parameter_updates")
        for each in (*message.bools, *message.ints, *message.doubles):
            yield node, each.name, float(each.value)
        for each in message.strs:
            yield node, each.name, each.value


def _clocks(signals: list[_Signal]) -> "list[array[float]]":
    """Each signal's own stamps, unless that would put a series and its target on different clocks.

    A message with no stamp has only the time of its arrival. Under simulated time, or from another
    computer, the stamps of the others may be far from that.
    """
    stamped = [signal for signal in signals if signal.stamped]
    if len(stamped) < len(signals) and any(abs(each.delay) > _SAME_CLOCK for each in stamped):
        return [signal.arrivals for signal in signals]
    return [signal.stamps if signal.stamped else signal.arrivals for signal in signals]


def _field_names(message: Any) -> list[str]:
    return [each.name for each in dataclasses.fields(message) if not each.name.startswith("__")]


def _absolute(topic: str) -> str:
    return "/" + topic.lstrip("/")
