"""Time series: the arrays that an evaluator returns beside its readings."""

import base64
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from msafeopt_workers.clocks import CLOCKS, clocks_of, is_clock, with_clocks
from msafeopt_workers.outputs import is_frame, named
from msafeopt_workers.tables import arrays_in, flat_name, is_table

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

FEWEST, SHORT = 8, 64
"""Samples. A series that is no longer than the second stays among the outputs too."""
MOST_NUMBERS = 100_000
"""In a series that no measure reads. A longer one is thinned, and keeps its peaks."""
MOST_SERIES = MOST_COLUMNS = 16
"""Clocks, and the series that measures read, do not count."""
MOST_SENT = 5_000_000
"""Numbers in a series that a measure reads. Of a longer one, a worker sends only the extremes."""


def split(
    outputs: Any, judged: Collection[str], measured: Collection[str] = ()
) -> tuple[Any, dict[str, str]]:
    """Like `separate`, with the series as text that can be sent."""
    rest, series = separate(outputs, judged, measured)
    # Among the outputs, a series that is too long is cut down to its extremes, and reported.
    vast = {name: samples for name, samples in series.items() if samples.size > MOST_SENT}
    sent = {name: encode(samples) for name, samples in series.items() if name not in vast}
    return (rest | vast if vast else rest), sent


def separate(
    outputs: Any, judged: Collection[str], measured: Collection[str] = ()
) -> tuple[Any, dict[str, "NDArray[np.float64]"]]:
    """The outputs less their series, and those. What is no series is left as it is.

    The `judged` outputs stay. The `measured` series and their clocks are kept whole.
    """
    outputs = named(outputs)
    if not isinstance(outputs, Mapping):
        return outputs, {}
    staying = {*judged, "aborted"}
    arrays = arrays_in({k: v for k, v in outputs.items() if k not in staying or k in measured})
    whole = with_clocks(measured, arrays)
    series, others = {}, 0
    for name, array in arrays.items():
        with suppress(Exception):
            if name in whole:
                series[name] = _numbers(array)
            elif _is_series(array) and (is_clock(name, arrays) or others < MOST_SERIES):
                series[name] = _thinned_like(array, array)
                others += not is_clock(name, arrays)
    series = _with_fitting_clocks(series, arrays, whole)
    rest = _without({k: v for k, v in outputs.items() if k not in staying}, series, "")
    return {k: rest.get(k, v) for k, v in outputs.items() if k in staying or k in rest}, series


def encode(samples: "NDArray[np.float64]") -> str:
    """The shape, and then the numbers' bytes. NumPy's own format is several times slower."""
    content = base64.b64encode(samples.astype("<f8").tobytes()).decode()
    return " ".join([*map(str, samples.shape), content])


def decode(text: str) -> "NDArray[np.float64]":
    """It is read-only."""
    import numpy as np

    *shape, content = text.split(" ")
    return np.frombuffer(base64.b64decode(content), "<f8").reshape([*map(int, shape)])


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


def may_be_thinned(samples: "NDArray[np.float64]") -> bool:
    """Whether it has just the length that a long series is thinned to."""
    return samples.size > 0 and len(samples) == MOST_NUMBERS // samples[0].size // 2 * 2


def _numbers(array: "NDArray[Any]") -> "NDArray[np.float64]":
    """None becomes NaN. Raises if the array holds anything else that is not a real number."""
    if array.dtype.kind == "c":
        raise TypeError("a series cannot be complex")
    return array.astype(float, copy=False)


def _is_series(array: "NDArray[Any]") -> bool:
    if len(array) < FEWEST or array.dtype.kind not in "iuf":
        return False
    return 0 < array.size // len(array) <= MOST_COLUMNS


def _thinned_like(array: "NDArray[Any]", series: "NDArray[Any]") -> "NDArray[np.float64]":
    """With as many rows as are kept of `series`."""
    # An array that is only broadcast can be longer than any memory.
    array = array[:: len(array) // 100_000_000 * 1000 + 1]
    return thinned(array, MOST_NUMBERS // (series.size // len(series))).astype(float)


def _with_fitting_clocks(
    series: dict[str, "NDArray[np.float64]"],
    arrays: Mapping[str, "NDArray[Any]"],
    whole: Collection[str],
) -> dict[str, "NDArray[np.float64]"]:
    """Less the clocks of series that were left out. A thinned series may need one of its own."""
    used = with_clocks([name for name in series if not is_clock(name, arrays)], series)
    kept = {name: samples for name, samples in series.items() if name in {*used, *CLOCKS}}
    for name in [name for name in kept if name not in whole and not is_clock(name, arrays)]:
        for clock in clocks_of(name, series):
            if len(arrays[clock]) == len(arrays[name]) and len(series[clock]) != len(kept[name]):
                kept[flat_name(CLOCKS[0], name)] = _thinned_like(arrays[clock], arrays[name])
    return kept


def _without(table: Any, series: Mapping[str, "NDArray[Any]"], prefix: str) -> dict[Any, Any]:
    """What is left of a table once its long series are taken out."""
    rest = {}
    for key, value in table.items():
        name = flat_name(key, prefix)
        if name in series and len(series[name]) > SHORT:
            continue
        if not (is_table(value) and any(each.startswith(f"{name}.") for each in series)):
            rest[key] = value
        elif not is_frame(value) and (left := _without(value, series, name)):
            rest[key] = left
    return rest
