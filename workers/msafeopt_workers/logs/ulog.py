"""PX4's ULog, through pyulog."""

import math
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from msafeopt_workers.logs.contents import (
    Contents,
    Series,
    check_count,
    choices,
    needs_extra,
)
from msafeopt_workers.text_files import FileError

_NAME = re.compile(r"(?P<topic>[^.\[]*)(?:\[(?P<instance>\d+)\])?\.?(?P<field>.*)", re.DOTALL)
_MICROSECOND = 1e6


def read_ulog(path: Path, series: Collection[str], settings: Collection[str]) -> Contents:
    """A series is `topic.field`, or `topic[1].field` for the topic's second instance."""
    log = _load(path, [_parts(name)[0] for name in series])
    found = Contents()
    for name in series:
        try:
            found.series[name] = _series(log, name)
        except LookupError as error:
            found.problems[name] = f"{path}: {error}"
        else:
            check_count(path, name, found.series[name].values.size)
    initial = [(-math.inf, name, value) for name, value in log.initial_parameters.items()]
    for stamp, name, value in [*initial, *log.changed_parameters]:
        if name in settings:
            found.settings.setdefault(name, []).append((stamp / _MICROSECOND, float(value)))
    if log.file_corruption:
        found.notes.append("Parts of it are damaged, and were skipped.")
    if longest := max((dropout.duration for dropout in log.dropouts), default=0):
        found.notes.append(f"The logger dropped out, for up to {longest} ms at a time.")
    return found


def _load(path: Path, topics: list[str]) -> Any:
    """Only these topics are kept in memory."""
    try:
        from pyulog import ULog  # type: ignore[import-untyped]
    except ImportError:
        raise needs_extra(path, "pyulog") from None
    with path.open("rb") as file:
        try:
            return ULog(file, topics)
        except Exception as error:
            raise FileError(f"{path}: is a damaged ULog: {error}") from None


def _parts(name: str) -> tuple[str, int, str]:
    match = _NAME.fullmatch(name)
    assert match is not None, "any text matches"
    return match["topic"], int(match["instance"] or 0), match["field"]


def _series(log: Any, name: str) -> Series:
    """Raises LookupError, which says what there is."""
    topic, instance, field = _parts(name)
    if topic not in log.message_formats:
        others = choices(topic, sorted(log.message_formats))
        raise LookupError(f"has no topic {topic!r} (a series is named topic.field){others}")
    instances = {each.multi_id: each.data for each in log.data_list if each.name == topic}
    if instance not in instances:
        others = choices("", [f"{topic}[{each}]" for each in instances]) if instances else ""
        raise LookupError(f"has no samples of {name!r}{others}")
    data = instances[instance]
    entries = [each for each in data if re.fullmatch(rf"{re.escape(field)}\[\d+\]", each)]
    if field in data:
        values = data[field]
    elif entries:
        values = np.column_stack([data[each] for each in entries])
    else:
        fields = [each for each in data if "_padding" not in each]
        raise LookupError(f"the topic {topic} has no field {field!r}{choices(field, fields)}")
    return Series(values.astype(float), data["timestamp"] / _MICROSECOND)
