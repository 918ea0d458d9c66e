"""Reading a host's results, which have been through a NumPy table or a data frame."""

import math
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from msafeopt.integrations.violations import abort_in
from msafeopt.study import Study
from msafeopt.study.ranges import Parameter
from msafeopt.study.readings import broken_limits
from msafeopt.trial import Params
from msafeopt_workers.clocks import meant_by, with_clocks

Row = dict[str, Any]
_BOOKKEEPING = {"_id", "sim_id", "finished", "xopt_error", "xopt_error_str", "xopt_runtime"}

NO_ABORT_FIELD = (
    "the host's results have no field `aborted`, so an aborted trial would pass for safe. Give"
    " the generator's own `vocs` to both SimSpecs and GenSpecs, and leave them to list the fields"
)


@dataclass(frozen=True)
class HostResult:
    id: Any
    """The `_id`, or None."""
    params: Params
    outputs: dict[str, Any]
    failure: str | None
    """Why it cannot count as safe, whatever its outputs read."""


def read_results(study: Study, constants: set[str], rows: list[Row]) -> list[HostResult]:
    return [_read(study, constants, row) for row in _rejoined(study, rows)]


def same_value(parameter: Parameter, one: Any, other: Any) -> bool:
    """Whether they differ by no more than single precision, or a rounding of the last digits."""
    if one == other:
        return True
    if not (isinstance(one, int | float) and isinstance(other, int | float)):
        return False
    ends = parameter.values or (parameter.low, parameter.high)
    numbers = [end for end in ends if isinstance(end, int | float)] or [0]
    size = abs(one) if parameter.log else max(numbers) - min(numbers)
    return math.isclose(one, other, rel_tol=1e-6, abs_tol=min(1e-6, 1e-4 * size))


def _read(study: Study, constants: set[str], row: Row) -> HostResult:
    params = {name: _value(p, row[name]) for name, p in study.parameters.items() if name in row}
    others = (_BOOKKEEPING | constants | params.keys()) - set(study.returned)
    outputs = {name: value for name, value in row.items() if name not in others}
    if _is_blank(outputs.get("aborted")):
        outputs.pop("aborted", None)

    failure = None
    if not _is_blank(error := row.get("xopt_error")) and error:
        traceback = str(row.get("xopt_error_str", "")).strip()
        failure = "the evaluator failed: " + traceback.rpartition("\n")[2][:200]
        if reason := abort_in(traceback):
            outputs["aborted"] = reason
    elif _is_from_a_table(row):
        outputs, unsure = _without_filling(study, outputs, vouched=bool(row.get("finished")))
        failure = _table_failure(study, row, outputs, unsure)
    return HostResult(None if _is_blank(row.get("_id")) else row["_id"], params, outputs, failure)


def _value(parameter: Parameter, value: Any) -> Any:
    """In Python's own types. A level or a range's end that the host rounded is itself again."""
    value = value.item() if isinstance(value, np.generic) else value
    if not isinstance(value, float) or parameter.holds(value):
        return value
    exact = parameter.values or (parameter.low, parameter.high)
    return next((each for each in exact if same_value(parameter, each, value)), value)


def _is_blank(value: Any) -> bool:
    """A data frame gives NaN for a column that only other rows have."""
    return bool(pd.api.types.is_scalar(value) and pd.isna(value))


def _is_from_a_table(row: Row) -> bool:
    """libEnsemble's rows are of a NumPy table. It has fixed fields, which begin as zeros."""
    ours = isinstance(row.get("_id"), np.integer) or isinstance(row.get("aborted"), np.bool_)
    return ours and all(isinstance(value, np.generic | np.ndarray) for value in row.values())


def _without_filling(study: Study, outputs: Row, *, vouched: bool) -> tuple[Row, list[str]]:
    """The outputs less the zeros that may be filling, and the names of those zeros.

    `vouched` says that the simulator returned all that it should. A zero that is past its limit
    stays in any case: what may be a violation is one.
    """
    kept, unsure = {}, []
    for name, value in outputs.items():
        is_zero = name != "aborted" and value.dtype.kind in "biuf" and not value.any()
        if is_zero and name in study.measures and name not in study.series:
            continue  # No simulator returns a measure, though the VOCS may name it.
        if is_zero and not vouched:
            unsure.append(name)
            if name in study.measures or not broken_limits(study, {name: value}):
                continue
        kept[name] = value
    return kept, unsure


def _table_failure(study: Study, row: Row, outputs: Row, unsure: list[str]) -> str | None:
    if "aborted" not in row:
        return NO_ABORT_FIELD
    wanted = [m for name, m in study.needed_measures.items() if name not in outputs]
    series = [name for measure in wanted for name in measure.reads]
    for name in series:
        if not meant_by(name, row):
            return (
                f"the host passes on only what the VOCS names, and so not the series {name}. Add"
                " it and its clock to the observables, each with `dtype=(float, (SAMPLES,))`"
            )
    needed = {*study.returned, *with_clocks(study.series, row)}
    for name in unsure:
        if name in needed:
            return (
                f"{name} is exactly 0, which is also what the host fills in for an output that was"
                " not returned. If it is a reading, return `finished: True` beside it"
            )
    return None


def _rejoined(study: Study, rows: list[Row]) -> list[Row]:
    """Xopt spreads a result that holds lists over one row for each item. Join those again.

    Where an objective or a limit differs among them, they stay apart, as repeated measurements.
    """

    def evaluation(row: Row) -> Any:
        if "xopt_runtime" not in row:
            return object()
        return repr([row.get(key) for key in ("xopt_runtime", "_id", *study.parameters)])

    joined = []
    for _, group in groupby(rows, evaluation):
        parts = list(group)
        lists = {key for key in parts[0] if len({repr(part.get(key)) for part in parts}) > 1}
        if len(parts) == 1 or lists & set(study.returned):
            joined += parts
        else:
            lists |= with_clocks(study.series, parts[0])  # A series may be constant.
            joined.append(parts[0] | {key: [part.get(key) for part in parts] for key in lists})
    return joined
