"""What holds for earlier experiments, whichever kind of file they come from."""

import math
from collections.abc import Collection
from typing import Any

from msafeopt.errors import InputError
from msafeopt.journal.past import Past
from msafeopt.study import Study
from msafeopt.study.parts import Prior, Source
from msafeopt.study.ranges import Range
from msafeopt.study.readings import broken_limits
from msafeopt.trial import Params, Value
from msafeopt_workers.evaluators.options import is_number

_SINGLE_PRECISION = 2**-23
"""Neighbouring 32-bit numbers differ by at most this share of their size."""
_LARGEST_SHIFT = 1e-3
"""No value moves by more than this share of its range, however narrow that is."""
_ROUNDING_AT_ZERO = 1e-12
"""As a share of the range: what arithmetic such as 0.3 - 0.1 - 0.2 leaves of 0."""


def check_simulated(study: Study, source: Source) -> None:
    """For results that are known to be a simulator's. A rig must not believe them."""
    if not (study.safety.simulator or isinstance(source, Prior)):
        raise InputError(
            f"warm_start: {source.path} holds a simulator's results (`safety.simulator: true`),"
            " and a warm start would take them for proof that settings are safe here. Write"
            f" `prior: {source.path}` in its place"
        )


def past_experiment(
    study: Study, setting: Params, outputs: dict[str, Any], aborted: bool, where: str
) -> Past:
    """Split a setting into the study's parameters and contexts, and its `scenario`."""

    def meant(name: str, values: Range) -> Value:
        seeds = [seed[name] for seed in study.seeds if name in seed]
        return values.canonical(_snapped(setting[name], values, seeds))

    params = {name: meant(name, values) for name, values in study.parameters.items()}
    context = {name: meant(name, values) for name, values in study.contexts.items()}
    scenario = str(setting["scenario"]) if study.scenarios and "scenario" in setting else None
    return Past(params, outputs, context, aborted, where, scenario=scenario)


def broken_while_excited(study: Study, outputs: dict[str, Any]) -> dict[str, Any]:
    """All that a twin adds. Its objective is borrowed, and its margins go to its plain trial."""
    broken = readings_past_limit(study, outputs)
    return {name: value for name, value in broken.items() if not study.margins_behind(name)}


def several_scenarios(where: str, names: Collection[str]) -> InputError:
    return InputError(
        f"{where} was run in several scenarios ({', '.join(names)}), and this study has none. Keep"
        " under `scenarios` those that it is about"
    )


def _snapped(value: Value, values: Range, seeds: list[Value]) -> Value:
    """The level, end, step or seed that the value equals within single precision, if any.

    A drive logs 0.3 as 0.300000011920929. Left out as no level, its violation would be run again.
    """
    named = (*(values.values or (values.low, values.high)), *seeds)
    marks = [float(mark) for mark in named if mark is not None and is_number(mark)]
    if not marks or not is_number(value) or value in marks:
        return value
    number, span = float(value), max(marks) - min(marks)
    if values.step and min(marks) < number < max(marks):
        marks.append(float(round(number / values.step) * values.step))
    nearest = min(marks, key=lambda mark: abs(mark - number))
    tolerance = _SINGLE_PRECISION * abs(nearest) if nearest else _ROUNDING_AT_ZERO * span
    tolerance = min(tolerance, _LARGEST_SHIFT * span or math.inf)
    return nearest if abs(number - nearest) <= tolerance else value


def readings_past_limit(study: Study, outputs: dict[str, Any]) -> dict[str, Any]:
    """All that may be believed of a failed experiment: that it broke a limit."""
    return {name: outputs[name] for name in broken_limits(study, outputs)}
