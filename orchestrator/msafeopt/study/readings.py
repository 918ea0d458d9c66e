"""An evaluator's outputs: as a journal holds them, and against a study's limits."""

import math
from collections.abc import Mapping
from typing import Any

from msafeopt.study.keys import Keys
from msafeopt_workers.outputs import numbers_in

_LARGEST = 1e150
"""Past this a reading's square overflows."""


def broken_limits(study: Keys, outputs: Mapping[str, Any]) -> dict[str, float]:
    """For each limit that some number in its output is past: the worst such number."""
    broken = {}
    for name, limit in study.constraints.items():
        if past := [n for n in numbers_in(outputs.get(name)) if limit.margin(n) < 0]:
            broken[name] = min(past, key=limit.margin)
    return broken


def is_reading(value: Any) -> bool:
    """Whether a model can learn from this output."""
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < _LARGEST


def strict(value: Any) -> Any:
    """Plain data as strict JSON holds it: NaN and the infinities become words."""
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list):
        return [strict(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
