"""Between ROS messages and plain data: filling one in, and picking a signal out of one."""

import importlib
import re
from collections.abc import Callable, Sequence
from typing import Any

from .errors import RosError, nearest

Sample = float | list[float]
"""One sample of a signal: a number, or a whole array."""

_ARRAY = re.compile(r"sequence<(.+?)(?:, *\d+)?>|(.+)\[\d+\]")
_NAME_LISTS = ("name", "joint_names", "dof_names", "interface_names", "names")
"""The fields in which standard messages name the entries of their arrays."""


class NotInMessageError(Exception):
    """This message lacks the entry. Another may have it, as where two arms share a topic."""


def seconds(stamp: Any) -> float:
    return float(stamp.sec + stamp.nanosec * 1e-9)


def stamp_of(message: Any) -> float:
    """Its header's, or its own. 0 if it has none."""
    stamp = getattr(getattr(message, "header", message), "stamp", None)
    return seconds(stamp) if hasattr(stamp, "nanosec") else 0.0


def load_type(name: str, kind: str) -> Any:
    """The class of `package/Name` or `package/KIND/Name`. The kind is msg, srv or action."""
    package, *_, short = name.split("/")
    try:
        return getattr(importlib.import_module(f"{package}.{kind}"), short)
    except (ImportError, AttributeError):
        raise RosError(
            f"there is no type {package}/{kind}/{short} here; check its name, and that the"
            " workspace which builds it was sourced"
        ) from None


def filled(message_type: Any, content: Any, now: Callable[[], float], where: str) -> Any:
    """A message from a mapping. Types are checked here, since rclpy may crash on a wrong one."""
    fields = message_type.get_fields_and_field_types()
    if content == "now" and set(fields) == {"sec", "nanosec"}:
        sec, nanosec = divmod(round(now() * 1e9), 10**9)
        content = {"sec": sec, "nanosec": nanosec}
    if not isinstance(content, dict):
        raise RosError(f"{where} must be a mapping with some of {', '.join(fields)}")
    message = message_type()
    for name, value in content.items():
        if name not in fields:
            raise RosError(f"{where} has no field {name!r}{nearest(name, fields)}")
        try:
            setattr(message, name, _field(fields[name], value, now, f"{where}.{name}"))
        except (AssertionError, OverflowError, TypeError, ValueError) as error:
            raise RosError(f"{where}.{name} cannot be {value!r}: {error}") from None
    return message


def _field(kind: str, value: Any, now: Callable[[], float], where: str) -> Any:
    if array := _ARRAY.fullmatch(kind):
        if not isinstance(value, list):
            raise RosError(f"{where} must be a list, not {value!r}")
        if array[2] and not kind.endswith(f"[{len(value)}]"):
            raise RosError(f"{where} is of type {kind}, and cannot have {len(value)} entries")
        return [_field(array[1] or array[2], item, now, where) for item in value]
    if "/" in kind:
        return filled(load_type(kind, "msg"), value, now, where)
    if kind in ("float", "double") and type(value) in (int, float):
        return float(value)
    if (integer := re.fullmatch(r"(u?)int(\d+)", kind)) and type(value) is int:
        least = 0 if integer[1] else -(2 ** (int(integer[2]) - 1))
        if least <= value < least + 2 ** int(integer[2]):
            return value
    if kind == "octet" and type(value) is int:
        return bytes([value])
    if (kind == "boolean" and type(value) is bool) or ("string" in kind and type(value) is str):
        return value
    raise RosError(f"{where} is of type {kind}, and cannot be {value!r}")


def pick(message: Any, path: Sequence[str]) -> Sample:
    """The value at a path of fields and `[entries]`. Raises RosError if no message can have it."""
    item = message
    names: list[str] = []
    for part in path:
        if part.startswith("["):
            item = _entry(item, part[1:-1], names)
            continue
        fields = item.get_fields_and_field_types() if _is_message(item) else {}
        if part not in fields:
            raise RosError(f"there is no field {part!r}{nearest(part, fields)}")
        for field in _NAME_LISTS:
            if isinstance(getattr(item, field, None), list):
                names = getattr(item, field)
        item = getattr(item, part)
    if not _is_array(item):
        return _number(item)
    if len(item) == 0:
        raise NotInMessageError(f"{path[-1]} is empty")
    return [_number(entry) for entry in item]


def _entry(array: Any, key: str, names: list[str]) -> Any:
    if not _is_array(array):
        raise RosError(f"[{key}] follows a field that is no array")
    if len(array) and isinstance(getattr(array[0], "name", None), str):
        names = [entry.name for entry in array]
    if key in names:
        index = names.index(key)
    elif key.isdecimal():
        index = int(key)
    else:
        raise NotInMessageError(f"no entry is named {key!r}{nearest(key, names)}")
    if index >= len(array):
        raise NotInMessageError(f"the array has {len(array)} entries, and so none for [{key}]")
    return array[index]


def _number(item: Any) -> float:
    if _is_message(item):
        fields = ", ".join(item.get_fields_and_field_types())
        raise RosError(f"that is a whole message; add one of its fields: {fields}")
    if isinstance(item, str | bytes):
        raise RosError(f"that is not a number, but {item!r:.40}")
    return float(item)


def _is_message(item: Any) -> bool:
    return hasattr(item, "get_fields_and_field_types")


def _is_array(item: Any) -> bool:
    return hasattr(item, "__len__") and not isinstance(item, str | bytes)
