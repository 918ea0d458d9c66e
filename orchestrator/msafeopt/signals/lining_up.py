"""A logger seldom starts at the same instant in each trial. The jump of a setpoint or a command
shows when the experiment really began."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from msafeopt.signals.holds import columns_in
from msafeopt.signals.response import Response
from msafeopt.signals.steps import steps_in
from msafeopt.study.keys import Keys

_JUMP = 0.3
"""Of a command's swing. No series may have moved by as much before it."""
_CLEAR = 8
"""Deviations of its noise."""
_MOST_LAG = 0.05
"""Of a record's length."""


class Mark(NamedTuple):
    series: str
    time: float
    """On the trial's own clock."""


@np.errstate(all="ignore")
def mark_of(study: Keys, responses: Mapping[str, Response]) -> Mark | None:
    """Where its setpoint first steps; else where a command first jumps from rest."""
    under_way = None
    for measure in study.needed_measures.values():
        if isinstance(name := measure.target, str) and responses.keys() >= set(measure.reads):
            series = responses[measure.series]
            if (begun := _first_step(series, responses[name])) > series.clock[0]:
                return Mark(name, begun + series.delay)
            under_way = under_way or Mark(name, 0.0)
    return _of_a_command(*responses.items()) or under_way


@lru_cache(maxsize=8)
def _first_step(series: Response, setpoint: Response) -> float:
    """When it begins; -inf if there is none. Several measures and checks of a trial ask."""
    steps = steps_in(series.clock, series.values, setpoint.at(series.clock))
    begun = [step.clock[0] for step in steps if step.counts and len(step.clock) < len(series.clock)]
    return float(min(begun, default=-np.inf))


def lined_up(
    responses: Mapping[str, Response], mark: Mark | None, model: Mark | None
) -> dict[str, Response]:
    """So that their mark comes at the time of the model's."""
    delay = mark.time - model.time if mark and model and mark.series == model.series else 0.0
    return {name: _delayed(each, delay) for name, each in responses.items()}


def lag_behind(
    responses: Mapping[str, Response], model: Mapping[str, Response]
) -> tuple[float, float]:
    """Where there is no mark: the lag that makes them most like the model, and the share of their
    difference that it explains."""

    def misfit(lag: float) -> float:
        changes = (
            (responses[name].at(each.clock + lag) - each.values) / (np.ptp(each.values, 0) + 1e-300)
            for name, each in model.items()
            if np.ptp(each.values)
        )
        return float(sum(np.mean(each**2) for each in changes))

    lag, reach = 0.0, _MOST_LAG * min(each.duration for each in model.values())
    for _ in range(3):
        lag = min(lag + reach * np.linspace(-1, 1, 11), key=misfit)
        reach /= 5
    return float(lag), (misfit(0) - misfit(lag)) / (misfit(0) + 1e-300)


def _delayed(response: Response, delay: float) -> Response:
    if abs(delay - response.delay) <= 1e-9 * response.duration:
        return response
    return Response(response.clock + (response.delay - delay), response.values, delay)


@lru_cache(maxsize=2)
def _of_a_command(*responses: tuple[str, Response]) -> Mark | None:
    columns, jumps = columns_in(dict(responses)), []
    for column in columns:
        values, least = column.values, _JUMP * column.swing
        at = int((np.abs(values - values[0]) > least).argmax())
        if at and (jump := abs(values[at] - values[at - 1])) > least:
            jumps.append((float(column.clock[at]), column.clock[at - 1], jump, column))
    for time, before, jump, column in sorted(jumps, key=lambda each: each[0]):
        at_rest = all(each.motion(column.clock[0], before) < _JUMP for each in columns)
        if at_rest and jump > _CLEAR * column.noise:
            return Mark(column.name, time)
    return None
