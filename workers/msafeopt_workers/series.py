"""Time series: the arrays that an evaluator returns beside its readings."""

import base64
import io
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from msafeopt_workers.outputs import named, printable

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

FEWEST, SHORT = 8, 64
"""Samples. A series that is no longer than the second stays among the outputs too."""
MOST_NUMBERS = 100_000
"""In one series. A longer one is thinned, and keeps its peaks."""
MOST_SERIES = MOST_COLUMNS = 16


def split(outputs: Any, judged: Collection[str]) -> tuple[Any, dict[str, str]]:
    """The outputs less their series, and those. What is no series is left as it is."""
    outputs = named(outputs)
    if not isinstance(outputs, Mapping):
        return outputs, {}
    rest, series = {}, dict[str, str]()
    for key, value in outputs.items():
        samples = None
        if key not in (*judged, "aborted") and len(series) < MOST_SERIES:
            # Somebody else's type may raise anything, and must not cost the trial its result.
            with suppress(Exception):
                if (found := _samples(value)) is not None:
                    series[printable(str(key))[:200]], samples = _encode(found), found
        if samples is None or len(samples) <= SHORT:
            rest[key] = value
    return rest, series


def decode(text: str) -> "NDArray[np.float64]":
    import numpy as np

    return np.asarray(np.load(io.BytesIO(base64.b64decode(text)), allow_pickle=False))


def thinned(samples: "NDArray[np.float64]", most: int) -> "NDArray[np.float64]":
    """At most so many rows: the least and greatest of each stretch, in the order of its ends."""
    import numpy as np

    if len(samples) <= most:
        return samples
    edges = np.linspace(0, len(samples), most // 2 + 1).astype(np.intp)
    low, high = np.fmin.reduceat(samples, edges[:-1]), np.fmax.reduceat(samples, edges[:-1])
    falls = samples[edges[:-1]] > samples[edges[1:] - 1]
    pairs = np.stack([np.where(falls, high, low), np.where(falls, low, high)], axis=1)
    return pairs.reshape(-1, *samples.shape[1:])


def _samples(value: Any) -> "NDArray[np.float64] | None":
    if isinstance(value, str | bytes | Mapping) or len(value) < FEWEST:
        return None
    import numpy as np

    samples = np.asarray(getattr(value, "magnitude", value))
    columns = samples.size // len(samples)
    if samples.dtype.kind not in "iuf" or samples.ndim > 2 or not 0 < columns <= MOST_COLUMNS:
        return None
    # An array that is only broadcast can be longer than any memory.
    samples = samples[:: len(samples) // 100_000_000 * 1000 + 1]
    return thinned(samples, MOST_NUMBERS // columns).astype(float)


def _encode(samples: "NDArray[np.float64]") -> str:
    import numpy as np

    np.save(file := io.BytesIO(), samples, allow_pickle=False)
    return base64.b64encode(file.getvalue()).decode()
