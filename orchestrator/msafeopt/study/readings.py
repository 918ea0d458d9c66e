"""An evaluator's outputs: as a journal holds them, and against a study's limits."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from msafeopt.study.keys import Keys
from msafeopt.study.loops import MOST_SENSITIVITY
from msafeopt.trial import Trial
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


def most_sensitivity(study: Keys, loop: str, trials: Iterable[Trial]) -> float:
    """The study's own limit. Else the usual one, or the highest that the search has read at the
    start or a seed. The `trials` are of one scenario, so that its doubt loosens no other's."""
    name, seeds = f"{loop}.sensitivity", study.seeds
    if (own := study.constraints.get(name)) and own.max is not None:
        return own.max
    at_start = (t for t in trials if loop in t.loops and t.params in seeds and not t.verifies)
    return float(max([MOST_SENSITIVITY, *(trial.outputs[name] for trial in at_start)]))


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
