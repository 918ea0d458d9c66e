"""Arrays under flat names, from a DataFrame, a pandas Series or a dict of arrays.

The column `angle` of the output `log` is named `log.angle`, and its index `log.time`.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from msafeopt_workers.clocks import CLOCKS, clocks_of, is_clock
from msafeopt_workers.outputs import is_frame, printable

if TYPE_CHECKING:
    from numpy.typing import NDArray

_DEEPEST = 3
_MOST_COLUMNS = 1_000


def flat_name(key: Any, table: str = "") -> str:
    name = printable(str(key))[:200]
    return f"{table}.{name}" if table else name


def is_table(value: Any) -> bool:
    return is_frame(value) or (isinstance(value, Mapping) and len(value) <= _MOST_COLUMNS)


def arrays_in(outputs: Any) -> dict[str, "NDArray[Any]"]:
    """Every array of one or two dimensions, of any length and type. Times become seconds."""
    arrays: dict[str, NDArray[Any]] = {}
    indices: dict[str, Any] = {}

    def visit(table: Any, prefix: str, depth: int) -> None:
        if is_frame(table):
            indices[prefix] = table.index
        for key, value in table.items():
            name = flat_name(key, prefix)
            # Somebody else's type may raise anything, and must not cost the trial its result.
            with suppress(Exception):
                if is_table(value) and depth < _DEEPEST:
                    visit(value, name, depth + 1)
                elif (array := _array(value)) is not None:
                    arrays[name] = array
                    if hasattr(value, "iloc") and not is_frame(table):
                        indices[name] = value.index

    visit(outputs, "", 0)
    for name, index in indices.items():
        with suppress(Exception):
            if (clock := _clock_from(index, name, arrays)) is not None:
                arrays[flat_name(CLOCKS[0], name)] = clock
    return arrays


def _clock_from(
    index: Any, name: str, arrays: Mapping[str, "NDArray[Any]"]
) -> "NDArray[Any] | None":
    """The index of a table or series, unless it only numbers the rows or there is a clock."""
    import numpy as np

    clock = _array(index)
    named = is_clock(name, arrays) or any(flat_name(each, name) in arrays for each in CLOCKS)
    if named or clock is None or clock.dtype.kind not in "iuf":
        return None
    shared = [arrays[each] for each in clocks_of(name, arrays) if len(arrays[each]) == len(clock)]
    if clock.dtype.kind != "f" and index.name is None:
        numbers_rows = bool(shared) or np.array_equal(clock, np.arange(len(clock)))
        return None if numbers_rows else clock
    return None if shared and np.array_equal(shared[0], clock) else clock


def _array(value: Any) -> "NDArray[Any] | None":
    if isinstance(value, str | bytes | Mapping) or not hasattr(value, "__len__"):
        return None
    import numpy as np

    if getattr(getattr(value, "dtype", None), "tz", None):
        value = value.to_numpy(dtype="datetime64[ns]")
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(float), np.nan)
    array = np.asarray(getattr(value, "magnitude", value))
    if array.dtype.kind == "M":
        array = array - np.datetime64(0, "s")
    if array.dtype.kind == "m":
        array = array / np.timedelta64(1, "s")
    return array if array.ndim in (1, 2) else None
