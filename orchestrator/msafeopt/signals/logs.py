"""A log file as a study reads it, and whether it is that of a trial."""

import hashlib
import math
from collections.abc import Mapping
from decimal import Decimal
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from msafeopt.errors import InputError
from msafeopt.signals.recording import start_of
from msafeopt.signals.taking import take_measures
from msafeopt.study.loops import Loop
from msafeopt.study.measures import Measure
from msafeopt.study.numerals import read_number
from msafeopt.study.readings import broken_limits
from msafeopt.study.schema import Study
from msafeopt.trial import Trial, Value
from msafeopt_workers.contract import LogFile
from msafeopt_workers.logs import FileError, read_log
from msafeopt_workers.outputs import only_number

_SAME_VALUE = 1e-5
"""Relative. It covers single precision, and a value that was typed in with six digits."""
_FEWEST_DIGITS = 3
"""A value that a log writes with fewer, such as `4`, is taken as exact and not as rounded."""
_UNITS = {"ms": 1e-3, "us": 1e-6}
_TRUTHS = {"false": 0, "true": 1}


def read_for(study: Study, path: Path) -> tuple[dict[str, Any], LogFile]:
    """The outputs that a log stands for, and what else it says. Raises InputError."""
    if not study.series:
        raise study.error(
            "are needed in order to read a log: they say what to work out from its series, as in"
            " `measures: {error: {iae: angle, target: 1}}`",
            "measures",
        )
    try:
        series, log = read_log(path, study.series, study.settings_in_logs, study.names_in_logs)
    except FileError as error:
        raise InputError(str(error)) from None
    return {"log": log["path"], **series}, log


def settings_in_force(
    study: Study, log: LogFile, outputs: Mapping[str, Any]
) -> dict[str, list[float | str]]:
    """The values that the log gives each setting, in the time that is measured."""
    start, end = _measured_time(study, outputs)
    found = {}
    for name, history in log["settings"].items():
        ends = [since for since, _ in history[1:]] + [math.inf]
        values = [
            value
            for (since, value), until in zip(history, ends, strict=True)
            # Two notes on the whole log both count, though one follows the other.
            if since < end and (until > start or until == -math.inf == since)
        ]
        numeric = name not in study.parameters or study.parameters[name].ordered
        # In a line such as `kp,ki,kd`, what follows a name is not its value.
        values = [value for value in values if not numeric or _number(value) is not None]
        if any(map(_is_known, values)):
            found[name] = list(dict.fromkeys(values))
    return found


def with_readbacks(study: Study, log: LogFile, outputs: Mapping[str, Any]) -> dict[str, Any]:
    """The outputs, with any readback that they lack and that the log records."""
    recorded = settings_in_force(study, log, outputs)
    readbacks = {}
    for parameter, name in study.readbacks.items():
        if values := recorded.get(name) or recorded.get(parameter):
            readbacks[name] = _number(next(filter(_is_known, values)))
    return {**readbacks, **outputs}


def other_gains(study: Study, trial: Trial, log: LogFile, outputs: Mapping[str, Any]) -> str | None:
    """Why the log is not this trial's, if it records other values for its parameters."""
    recorded, differences = settings_in_force(study, log, outputs), []
    for name, asked in trial.params.items():
        readback = study.readbacks.get(name, "")
        used = only_number(outputs.get(readback)) if readback else None
        expected = asked if used is None else used
        values = recorded.get(name) or recorded.get(readback, [])
        if not all(_agrees(value, expected) for value in values):
            written = " and then ".join(map(as_written, values))
            differences.append(f"{name} = {written}, where trial {trial.id} has {expected}")
    return f"{log['path']} was recorded with {'; '.join(differences)}" if differences else None


def unit_in_doubt(study: Study, log: LogFile, outputs: Mapping[str, Any]) -> str | None:
    """Why the log cannot be judged, if its clock has no unit and the verdict depends on that."""
    clocks = {
        f"{name}.time": outputs[f"{name}.time"]
        for name in study.series
        if f"{name}.time" in outputs
    }
    if not (heading := log.get("clock_without_unit")) or not clocks:
        return None
    span, count = max((clock[-1] - clock[0], len(clock)) for clock in clocks.values())
    step = span / max(count - 1, 1)
    # Read as milliseconds, it would be sampled at up to 1 kHz, or for 0.1 s at up to 20 kHz.
    if not (step > 0.99 or (step >= 0.05 and span >= 100)):
        return None
    if study.loops:
        return (
            f"{log['path']}: its clock has no unit, and a loop's frequencies depend on that. Say"
            f' which it has: `log_names: {{time: "{heading} [s]"}}`, or [ms] or [us]'
        )
    # A target may differ between scenarios, and the log does not say which it is of.
    for scenario, (unit, seconds) in product(study.scenarios or [None], _UNITS.items()):
        as_it_is = broken_limits(study, take_measures(study, outputs, scenario=scenario).outputs)
        in_seconds = {**outputs, **{name: clock * seconds for name, clock in clocks.items()}}
        scaled = take_measures(study, in_seconds, scenario=scenario)
        broken = broken_limits(study, scaled.outputs)
        if bool(broken) != bool(as_it_is) and not scaled.flaws.keys() & {*broken, *as_it_is}:
            return (
                f"{log['path']}: its clock has no unit, and whether {[*broken, *as_it_is][0]} keeps"
                f' its limit depends on that. Say which it has: `log_names: {{time: "{heading}'
                f' [{unit}]"}}`, or [s]'
            )
    return None


def digest(study: Study, log: LogFile, outputs: Mapping[str, Any]) -> str | None:
    """The same for every copy of a recording, whatever its name and however it was saved.

    It rests on the series that the objective and limits need, since those cannot change.
    """
    needed = {name for each in _needed_readers(study) for name in each.reads}
    names = [name for name in sorted(needed or study.series) if np.size(outputs.get(name, ())) > 1]
    if not names:
        return None
    content = hashlib.sha256()
    for name in names:
        for samples in (outputs[name], outputs.get(f"{name}.time", ())):
            content.update(np.ascontiguousarray(samples, dtype="<f8").data)
    for name, values in sorted(settings_in_force(study, log, outputs).items()):
        content.update(repr([name, *(_number(value) or value for value in values)]).encode())
    return content.hexdigest()[:32]


def as_written(value: float | str) -> str:
    """Without the digits that single precision adds."""
    if not _is_known(value):
        return "an earlier value"
    return value if isinstance(value, str) else f"{value:.7g}"


def _is_known(value: float | str) -> bool:
    """A bag records only changes, so NaN stands for what a setting was before its first."""
    return isinstance(value, str) or not math.isnan(value)


def _needed_readers(study: Study) -> list[Measure | Loop]:
    return [*(each for each in study.needed_measures.values() if each.reads), *study.loops.values()]


def _measured_time(study: Study, outputs: Mapping[str, Any]) -> tuple[float, float]:
    """On the log's own clock."""
    spans = []
    for each in _needed_readers(study):
        clock = outputs.get(f"{each.reads[0]}.time")
        if isinstance(clock, np.ndarray) and clock.size:
            origin = start_of(clock)
            start = clock[0] if each.after is None else origin + each.after
            spans.append((start, clock[-1] if each.before is None else origin + each.before))
    if not spans:
        return -math.inf, math.inf
    return float(np.min(spans)), float(np.max(spans))


def _number(value: float | str) -> float | None:
    if not isinstance(value, str):
        return value
    return _TRUTHS.get(value.casefold(), read_number(value.replace(",", ".")))


def _agrees(recorded: float | str, expected: Value) -> bool:
    if isinstance(expected, str):
        return as_written(recorded).casefold() == expected.casefold()
    if (number := _number(recorded)) is None:
        return False
    rounding = _rounding(recorded) if isinstance(recorded, str) else 0.0
    return math.isclose(number, expected, rel_tol=_SAME_VALUE, abs_tol=rounding)


def _rounding(text: str) -> float:
    """Half of the last digit that is written."""
    try:
        _, digits, exponent = Decimal(text.replace(",", ".")).as_tuple()
    except ArithmeticError:
        return 0.0
    return 0.5 * 10.0 ** min(int(exponent), 0) if len(digits) >= _FEWEST_DIGITS else 0.0
