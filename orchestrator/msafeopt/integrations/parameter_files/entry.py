"""One value in a controller's parameter file, and how another is written in its place."""

import json
import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from msafeopt.trial import Value
from msafeopt_workers.evaluators.options import is_number

Kind = Literal["double", "float", "integer", "number", "Boolean", "string"]
"""A `float` has single precision. A `number` is in a file that does not say what type it has."""

TRUE, FALSE = ("y", "yes", "true", "on"), ("n", "no", "false", "off")
_PLAIN = re.compile(r"[A-Za-z_/][\w./-]*")


@dataclass(frozen=True)
class Entry:
    name: str
    """With dots for nesting, and `[0]` for an item of an array."""
    node: str | None
    """In a ROS file: the node that it is for, which may have wildcards."""
    kind: Kind
    value: Value
    line: int
    span: slice
    """Where the value stands in the file's text, with any quotation marks."""

    @property
    def full_name(self) -> str:
        return f"{self.node}.{self.name}" if self.node else self.name

    def holds(self, value: Value) -> bool:
        if self.kind in ("float", "number") and is_number(value):
            return bool(np.float32(self.value) == np.float32(value))
        return self.value == value and is_number(self.value) == is_number(value)

    def spell(self, value: Value, before: str) -> str | None:
        """The text to replace `before` with. None if this entry's type cannot hold the value."""
        if isinstance(value, str):
            return as_string(value, before) if self.kind == "string" and self.node else None
        if self.kind == "Boolean":
            return str(value).lower() if isinstance(value, bool) else None
        if self.kind == "string" or (isinstance(value, bool) and self.node):
            return None
        if value == int(value) and (
            self.kind == "integer" or (self.kind == "number" and "." not in before)
        ):
            return str(int(value))
        return None if self.kind == "integer" else with_point(value)


def with_point(number: float) -> str:
    """In full. ROS takes `5` for an integer, and its Python tools take `1e-05` for a string."""
    return np.format_float_positional(float(number), trim="0")


def as_string(text: str, before: str = "") -> str:
    """As YAML, quoted as `before` is, or where it could be taken for anything but a string."""
    if before.startswith("'") and text.isprintable():
        return "'" + text.replace("'", "''") + "'"
    plain = _PLAIN.fullmatch(text) and text.lower() not in (*TRUE, *FALSE, "null", "inf", "nan")
    return text if plain and not before.startswith('"') else json.dumps(text, ensure_ascii=False)
