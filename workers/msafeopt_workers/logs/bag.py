"""ROS 1 and ROS 2 bags, MCAP included, through rosbags."""

import dataclasses
import math
import re
from array import array
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from msafeopt_workers.logs.contents import (
    Contents,
    Series,
    check_count,
    choices,
    needs_extra,
)
from msafeopt_workers.ros2.bridge.errors import RosError
from msafeopt_workers.ros2.bridge.messages import NotInMessageError, pick, stamp_of
from msafeopt_workers.text_files import FileError

Floats = NDArray[np.float64]

_FIELD_OR_ENTRY = re.compile(r"\[[^\]]*\]|[^.\[]+")
_ROS1_SETTINGS = "dynamic_reconfigure/msg/Config"
_ROS2_SETTINGS = "rcl_interfaces/msg/ParameterEvent"
_VALUE_FIELDS = {1: "bool_value", 2: "integer_value", 3: "double_value", 4: "string_value"}
"""By the type of a ROS 2 parameter."""
_SAME_CLOCK = 1.0
"""Seconds. Stamps that are this near to when their messages arrived are on the recorder's clock."""
_OUT_OF_ORDER = 0.02
"""Seconds. A message that is overtaken by no more than this is put back in its place."""


class _BagSeries:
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
        self.shape = shape
        self.values.extend(value if isinstance(value, list) else [value])
        self.stamps.append(stamp_of(message))
        self.arrivals.append(arrival)

    @property
    def stamped(self) -> bool:
        """Some publishers leave the stamp at 0, or set it only once."""
        return self.stamps.count(self.stamps[0]) < len(self.stamps)

    @property
    def delays(self) -> Floats:
        return np.subtract(self.arrivals, self.stamps)

    @property
    def on_one_clock(self) -> bool:
        """Two publishers of a topic may each have their own, and the stamps then leap about."""
        steps, waits = np.diff(self.stamps), np.diff(self.arrivals)
        # Simulated time may run faster than the recorder's.
        rate = np.median(steps) / (np.median(waits) or math.inf)
        leaps = steps > _SAME_CLOCK + 2 * max(rate, 1) * waits
        return not (leaps.any() or (steps < -_OUT_OF_ORDER).any())


class _Decoder:
    """Knows one connection's type alone, so that others, such as a service's, can do no harm."""

    def __init__(self, connection: Any, *, ros1: bool) -> None:
        from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

        self._kind, self._ros1 = connection.msgtype, ros1
        definition, store = connection.msgdef.data, get_typestore(Stores.EMPTY)
        self.stores = [store]
        if not definition:
            # Bags of Humble and earlier define no types, and some have gained a field since.
            standard = map(get_typestore, (Stores.LATEST, Stores.ROS2_HUMBLE, Stores.ROS2_FOXY))
            self.stores = [each for each in standard if self._kind in each.types]
        elif connection.msgdef.format.name == "IDL":
            parts = re.split(r"={80}\nIDL: .*\n", definition)
            store.register({k: v for p in parts if p for k, v in get_types_from_idl(p).items()})
        else:
            store.register(get_types_from_msg(definition, self._kind))
        # `pick` knows a message by this method, which those of rclpy have.
        for kind in (kind for each in self.stores for kind in each.types.values()):
            kind.get_fields_and_field_types = _field_names  # type: ignore[attr-defined]

    def decode(self, raw: bytes) -> Any:
        from rosbags.serde import SerdeError

        store = self.stores[0]
        try:
            read = store.deserialize_ros1 if self._ros1 else store.deserialize_cdr
            return read(raw, self._kind)
        except SerdeError:
            del self.stores[0]
            if not self.stores:
                raise
            return self.decode(raw)


def read_bag(
    path: Path, series: Collection[str], settings: Collection[str], *, ros1: bool
) -> Contents:
    """A series is named as a signal of the ROS 2 evaluator is: `/joint_states.position[elbow]`."""
    try:
        from rosbags import rosbag1, rosbag2
    except ImportError:
        raise needs_extra(path, "rosbags") from None
    try:
        with rosbag1.Reader(path) if ros1 else rosbag2.Reader(path) as reader:
            return _read(path, reader, series, settings, ros1=ros1)
    except FileError:
        raise
    except Exception as error:
        raise FileError(
            f"{path}: cannot be read as a bag: {error}. If its recording was cut off, repair it"
            " with `ros2 bag reindex`, `mcap recover` or `rosbag reindex`"
        ) from None


def _read(
    path: Path, reader: Any, series: Collection[str], settings: Collection[str], *, ros1: bool
) -> Contents:
    found, signals = Contents(), list[_BagSeries]()
    topics = {_BagSeries(name).topic for name in series}
    decoders = {
        each.id: _Decoder(each, ros1=ros1)
        for each in reader.connections
        if _absolute(each.topic) in topics or each.msgtype in (_ROS1_SETTINGS, _ROS2_SETTINGS)
    }
    known = [
        each for each in reader.connections if each.id in decoders and decoders[each.id].stores
    ]
    types = {_absolute(each.topic): each.msgtype for each in reader.connections}
    for signal in map(_BagSeries, dict.fromkeys(series)):
        if signal.topic not in types:
            found.problems[signal.name] = (
                f"{path}: has no topic {signal.topic!r} (a series is named topic.field)"
                + choices(signal.topic, sorted(types))
            )
        elif all(_absolute(each.topic) != signal.topic for each in known):
            found.problems[signal.name] = (
                f"{path}: does not define {types[signal.topic]}, the type of {signal.topic};"
                " record with `--storage mcap`"
            )
        else:
            signals.append(signal)
    if not signals:
        return found
    messages = (
        (each, nanoseconds / 1e9, decoders[each.id].decode(raw))
        for each, nanoseconds, raw in reader.messages(known)
    )
    changes = _read_messages(path, messages, signals, settings)
    for signal in signals:
        if signal.fault or not signal.values:
            found.problems[signal.name] = f"{path}: {signal.name}: {signal.fault or signal.absence}"
    heard = [signal for signal in signals if signal.values and not signal.fault]
    clocks = _clocks(heard)
    for signal, clock in zip(heard, clocks, strict=True):
        values = np.asarray(signal.values).reshape(-1, *signal.shape)
        order = np.argsort(clock, kind="stable")
        found.series[signal.name] = Series(values[order], clock[order])
    for name, history in changes.items() if heard else ():
        arrivals = heard[0].arrivals
        found.settings[name] = [
            (float(np.interp(arrival, arrivals, clocks[0], right=math.inf)), value)
            for arrival, value in history
        ]
        if ros1:  # Its first update is latched: it gives the values that were in force already.
            found.settings[name][0] = -math.inf, history[0][1]
        elif history[0][0] > arrivals[0]:
            found.settings[name].insert(0, (-math.inf, math.nan))
    return found


def _read_messages(
    path: Path,
    messages: Iterator[tuple[Any, float, Any]],
    signals: list[_BagSeries],
    settings: Collection[str],
) -> dict[str, list[tuple[float, float | str]]]:
    """Fill the signals. Returns each setting's values, and when each arrived."""
    changes: dict[str, list[tuple[float, float | str]]] = {}
    owners: dict[str, str] = {}
    for connection, arrival, message in messages:
        topic = _absolute(connection.topic)
        for signal in signals:
            if signal.topic == topic and not signal.fault:
                signal.add(message, arrival)
                check_count(path, signal.name, len(signal.values))
        for node, parameter, value in _announced(message, connection.msgtype, topic):
            for name in {parameter, f"{node}.{parameter}"}.intersection(settings):
                if owners.setdefault(name, node) != node:
                    raise FileError(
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


def _clocks(signals: list[_BagSeries]) -> list[Floats]:
    """Each signal's own stamps, unless they are not all of one clock. Then all use the recorder's.

    A message with no stamp has only the time of its arrival. Under simulated time, or from another
    computer, the stamps of the others may be far from that.
    """
    stamped = [signal for signal in signals if signal.stamped]
    agree = all(signal.on_one_clock for signal in stamped)
    for signal in signals if stamped else ():
        longest = max(stamped, key=lambda each: each.arrivals[-1] - each.arrivals[0])
        delays = signal.delays if signal.stamped else 0.0
        apart = np.interp(signal.arrivals, longest.arrivals, longest.delays) - delays
        agree &= bool(abs(np.median(apart)) <= _SAME_CLOCK)
    return [
        np.asarray(each.stamps if agree and each.stamped else each.arrivals) for each in signals
    ]


def _field_names(message: Any) -> list[str]:
    return [each.name for each in dataclasses.fields(message) if not each.name.startswith("__")]


def _absolute(topic: str) -> str:
    return "/" + topic.lstrip("/")
