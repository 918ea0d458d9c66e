"""Whatever an evaluator returned, as plain data of bounded size.

Nothing here knows a limit. What is dropped for its size leaves its least and greatest number
behind, so that it is judged as the whole would have been.
"""

import dataclasses
import json
import math
import numbers
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from decimal import Decimal
from typing import Any

from msafeopt_workers.contract import MAX_OUTPUT_BYTES

MAX_DEPTH = 20
_SMALL = 100
"""An output of so few bytes is never dropped, unless there are too many of them."""
_NUMBER = re.compile(r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|inf(?:inity)?\b|nan\b)", re.I)
_NUMBERS_FIRST = re.compile(rf"[\s\"']*(?:[\[({{]|{_NUMBER.pattern})", re.I)


class _TooLargeError(Exception):
    pass


def abridged(outputs: Any, first: Collection[str] = ()) -> tuple[Any, list[str]]:
    """The outputs as plain data, and the names of those that were too large to keep whole.

    Where there are too many, those named in `first` are kept before any other.
    """
    outputs = named(outputs)
    if not isinstance(outputs, Mapping):
        return _or_extremes(outputs)[0], []
    kept, sizes, cut = {}, {}, []
    for key, value in outputs.items():
        name = printable(str(key))[: _SMALL * 10]
        kept[name], whole = _or_extremes(value)
        sizes[name] = len(json.dumps({name: kept[name]}))
        cut += [name] * (not whole)
    excess = sum(sizes.values()) - MAX_OUTPUT_BYTES
    for name in sorted(kept, key=lambda name: -sizes[name]):
        if excess > 0 and sizes[name] > _SMALL + len(name):
            kept[name] = _extremes(kept[name])
            excess -= sizes[name] - (size := len(json.dumps({name: kept[name]})))
            sizes[name] = size
            cut.append(name)
    for name in reversed(list(kept)):
        if first and excess > 0 and name not in first:
            excess -= sizes[name]
            del kept[name]
            cut.append(name)
    return kept, list(dict.fromkeys(cut))


def named(outputs: Any) -> Any:
    """A named tuple, a data class, or a pandas row or table as a dict. Anything else as it is."""
    if is_frame(outputs):
        return dict(outputs.items())
    if dataclasses.is_dataclass(outputs) and not isinstance(outputs, type):
        return {field.name: getattr(outputs, field.name) for field in dataclasses.fields(outputs)}
    for method in ("_asdict", "to_dict"):
        if not isinstance(outputs, Mapping | type) and hasattr(outputs, method):
            return getattr(outputs, method)()
    return outputs


def is_frame(value: Any) -> bool:
    """Whether it is a pandas DataFrame, without loading pandas."""
    return hasattr(type(value), "iloc") and hasattr(type(value), "columns")


def numbers_in(value: Any) -> Iterator[float]:
    """Every number in a value, however it is wrapped. Text counts if it begins with one,
    or with a bracket. A Boolean is 0 or 1.
    """
    waiting, seen = [value], {}
    while waiting:
        item = _unwrapped(waiting.pop())
        if isinstance(item, str):
            if _NUMBERS_FIRST.match(item):
                yield from map(float, _NUMBER.findall(item))
        elif isinstance(item, bool):
            yield int(item)
        elif isinstance(item, int | float):
            yield item if abs(item) < 1e300 or item != item else math.inf if item > 0 else -math.inf
        elif isinstance(item, Collection) and id(item) not in seen:
            seen[id(item)] = item
            waiting += item.values() if isinstance(item, Mapping) else item


def only_number(value: Any) -> float | None:
    """The number that a value holds, if it holds one and nothing else."""
    for _ in range(MAX_DEPTH + 1):
        value = _unwrapped(value)
        if isinstance(value, str):
            return float(value) if _NUMBER.fullmatch(value.strip()) else None
        if not isinstance(value, Collection) or len(value) != 1:
            break
        (value,) = value.values() if isinstance(value, Mapping) else value
    if isinstance(value, bool):
        return int(value)
    return value if isinstance(value, int | float) else None


def abort_reason(flag: Any) -> str | None:
    """What the output `aborted` says: None for no abort, else the reason, which may be empty."""
    flag = _unwrapped(flag)
    if isinstance(flag, str):
        return None if flag.strip().casefold() in ("", "0", "false", "no") else flag
    if isinstance(flag, list | tuple) and not any(isinstance(item, list | tuple) for item in flag):
        return next((reason for item in flag if (reason := abort_reason(item)) is not None), None)
    return "" if flag else None


def printable(text: str) -> str:
    """Without the lone surrogates of undecodable file names, which no file could store."""
    return text.encode(errors="replace").decode()


def _unwrapped(item: Any) -> Any:
    """One layer of an array, a tensor or a kind of number, in Python's own types."""
    if item is None or type(item) in (float, int, bool, str, list, dict):
        return item
    # Somebody else's type may raise anything, and must not cost the trial its other outputs.
    with suppress(Exception):
        item = getattr(item, "magnitude", item)  # A quantity with a unit.
        if isinstance(item, bytes | bytearray):
            return item.decode(errors="replace")
        if hasattr(item, "tolist"):
            if len(shape := getattr(item, "shape", ())) and math.prod(shape) > MAX_OUTPUT_BYTES:
                # An axis that is only broadcast holds nothing new, however long it is.
                item = item[tuple(slice(None if s else 1) for s in getattr(item, "strides", ()))]
                known = item[item == item]
                return _Vast([float(known.min()), float(known.max())])
            item = item.tolist()
        if isinstance(item, numbers.Integral) and not isinstance(item, bool):
            return int(item)
        if isinstance(item, numbers.Real | Decimal) or hasattr(item, "__float__"):
            return item if isinstance(item, bool) else float(item)
        return named(item)
    return item


class _Vast(list[float]):
    """The extremes of an array that is too large to copy."""


def _or_extremes(value: Any) -> tuple[Any, bool]:
    """The value in JSON's types, with NaN kept; and whether that is all of it."""
    room = MAX_OUTPUT_BYTES

    def convert(item: Any, depth: int) -> Any:
        nonlocal room
        item = _unwrapped(item)
        room -= len(item) if isinstance(item, str) else 1
        if room < 0 or depth >= MAX_DEPTH or isinstance(item, _Vast):
            raise _TooLargeError
        if isinstance(item, int) and abs(item) >= 1e300:
            return next(numbers_in(item))
        if item is None or isinstance(item, int | float):
            return item
        if isinstance(item, Mapping):
            return {printable(str(key)): convert(inner, depth + 1) for key, inner in item.items()}
        if isinstance(item, Collection) and not isinstance(item, str):
            return [convert(inner, depth + 1) for inner in item]
        return printable(item if isinstance(item, str) else repr(item))

    try:
        return convert(value, 0), True
    except Exception:
        return _extremes(value), False


def _extremes(value: Any) -> list[float]:
    found = []
    with suppress(Exception):
        found = [number for number in numbers_in(value) if number == number]
    return [min(found), max(found)] if found else []
