"""An evaluator's outputs: as plain data, and against a study's limits."""

import math
import reprlib
from collections.abc import Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

from msafeopt.study.keys import Keys

_DEEPEST = 32
_LARGEST = 1e150
"""Past this a reading's square overflows."""


def broken_limits(study: Keys, outputs: Mapping[str, Any]) -> list[str]:
    return [
        name
        for name, limit in study.constraints.items()
        if _is_number(outputs.get(name)) and limit.margin(float(outputs[name])) < 0
    ]


def is_reading(value: Any) -> bool:
    """Whether a model can learn from this output."""
    return not isinstance(value, str) and _is_number(value) and abs(value) < _LARGEST


def plain(value: Any, depth: int = 0) -> Any:
    """The value as strict JSON holds it. NaN and the infinities become words."""
    if depth > _DEEPEST:
        return "..."
    if hasattr(value, "tolist"):
        value = value.tolist()
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, int):
        return value if abs(value) < _LARGEST else "inf" if value > 0 else "-inf"
    if isinstance(value, Real | Decimal):
        return float(value) if math.isfinite(value) else str(float(value))
    if isinstance(value, Mapping):
        return {str(key): plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, depth + 1) for item in value]
    return reprlib.repr(value)


def _is_number(value: Any) -> bool:
    if isinstance(value, str):
        return value in ("inf", "-inf")
    return isinstance(value, int | float) and not isinstance(value, bool)
