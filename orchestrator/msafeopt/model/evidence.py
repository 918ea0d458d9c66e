"""Ended trials, as arrays."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.model.calibration import usual_command
from msafeopt.study import Study
from msafeopt.study.parts import Objective, Side
from msafeopt.study.readings import is_reading
from msafeopt.study.space import SAME, Space
from msafeopt.trial import Params, Trial

PROBE = "probe"
"""In a trial's notes: the parameter that it probes, and the id of the trial that it starts from."""
EARLY = 20
"""Up to this many results, everything is worked out anew after each."""
_SATURATED = 3
"""Commands beyond a value that all lead to it."""


class Drift(NamedTuple):
    """An output has changed by `size`, at every setting alike, evenly between two times."""

    size: float
    since: float
    until: float

    def to_come(self, times: Floats) -> Floats:
        """How much of it lay ahead at these times."""
        return self.size * np.clip((self.until - times) / (self.until - self.since), 0, 1)


@dataclass(frozen=True)
class Review:
    """What is not taken at face value."""

    doubts: dict[int, list[str]] = field(default_factory=dict)
    """By trial: the outputs that read far too good."""
    drifts: dict[str, Drift] = field(default_factory=dict)


class Evidence:
    """Rows in order of completion. Column 0 is the objective, the limits' sides follow, and then
    any further objectives."""

    def __init__(self, study: Study, space: Space) -> None:
        self.sides, self.columns = study.sides, columns_of(study)
        self.outputs = [c.name if isinstance(c, Side) else c.output for c in self.columns]
        """Each column's name."""
        self.limited: Mask = np.array([isinstance(each, Side) for each in self.columns])
        self.banded = any(side.of_band for side in self.sides.values())
        self.trials: list[Trial] = []
        self.rows: dict[int | None, int] = {}
        """By trial's id."""
        self.repeats: dict[int, list[int]] = {}
        """For each row that measures an earlier one's setting again: all rows at its point."""
        self._at_point: dict[bytes, list[int]] = {}
        self.review = Review()
        self.suspected: list[Drift] = []
        """Drifts that no repeat has shown. Nothing is corrected for them."""
        self.revised = 0
        """How many rows there were when the review last changed."""
        self.probes: dict[str, list[int]] = {}
        """By parameter: the rows that probed it."""
        self.spent = 0
        """The study's trials that have used budget. Not each of them is a row here."""
        self.excitation = np.zeros(len(self.columns))
        """By column: the most that the weakest excitation may add to a reading."""
        self.scenario: str | None = None
        self.at_start: list[Trial] = []
        """The trials that measured loops at the start or a seed, in any scenario."""
        self.rejected: list[Params] = []
        """The settings that failed a verification."""
        self._read_back = [space.names.index(name) for name in study.readbacks]
        self.size, point, flag = space.size, (float, (len(space.axes),)), bool
        fields = {
            "point": point,
            "asked": point,
            "used": point,
            "raw": (float, (len(self.columns),)),
        }
        flags = {"past_bound": flag, "kept_limits": flag, "violated": flag}
        layout = np.dtype([*fields.items(), ("time", float), *flags.items()], align=True)
        self._table = np.empty(64, layout)
        self._believed: tuple[Floats, Mask] | None = None
        self._spans: Floats | None = None

    def __len__(self) -> int:
        return len(self.trials)

    def add(self, trial: Trial, used: Floats, asked: Floats) -> None:
        if len(self) == len(self._table):
            self._table = np.concatenate([self._table, np.empty_like(self._table)])
        readings = [reading_of(trial, column) for column in self.columns]
        past_bound = any(
            side.sign * (reading_of(trial, side) - trial.bounds.get(name, math.nan)) > 0
            for name, side in self.sides.items()
        )
        time, flags = self.now + trial.uses_budget, (trial.safe is True, trial.safe is False)
        self._table[len(self)] = (used, asked, used, readings, time, past_bound, *flags)
        same = self._at_point.setdefault(used.tobytes(), [])
        same.append(len(self))
        if trial.repeat_of is not None:
            self.repeats[len(self)] = same
        self.rows[trial.id] = len(self)
        if PROBE in trial.notes:
            self.probes.setdefault(trial.notes[PROBE][0], []).append(len(self))
        self.trials.append(trial)
        self._believed = self._spans = None
        for index in self._read_back:
            self._calibrate(index)

    def _calibrate(self, index: int) -> None:
        sent, used = self.asked[:, index], self._field("used")[:, index]
        read = ~self.failed | (sent != used)
        for row in range(0 if len(self) <= EARLY else len(self) - 1, len(self)):
            command = usual_command(used[row], sent[read], used[read]) if read[row] else sent[row]
            self.points[row, index] = sent[row] if abs(command - sent[row]) < 1e-9 else command

    def learnt_at(self, used: Floats) -> Floats:
        """Where a result would be learnt, by the results so far, if the rig used these values."""
        point, read = used.copy(), ~self.failed
        for index in self._read_back if read.any() else ():
            sent, earlier = self.asked[read, index], self._field("used")[read, index]
            point[index] = usual_command(used[index], sent, earlier)
        return point

    def landings(self, points: Floats) -> Floats:
        """The same points, but that a command which the rig did not follow is where it led."""
        missed = np.flatnonzero(self.safe & (self.asked != self.points).any(axis=1))
        if not len(missed):
            return points
        apart = cdist(points, self.asked[missed], "chebyshev")
        known = apart.min(axis=1, keepdims=True) < SAME
        return np.where(known, self.points[missed[apart.argmin(axis=1)]], points)

    def reachable(self) -> tuple[Floats, Floats]:
        """The corners of the cube; less, where the rig follows commands only up to some value."""
        low, high = np.zeros(self.points.shape[1]), np.ones(self.points.shape[1])
        for index in self._read_back:
            sent, landed = self.asked[~self.failed, index], self.points[~self.failed, index]
            if len(landed) and np.ptp(landed) > 1e-9:
                least, most = landed.min(), landed.max()
                if len(set(sent[(sent > most) & (landed > most - 1e-9)])) >= _SATURATED:
                    high[index] = most
                if len(set(sent[(sent < least) & (landed < least + 1e-9)])) >= _SATURATED:
                    low[index] = least
        return low, high

    def flags(self, count: int) -> Mask:
        """By column: whether it is a flag or a count that has read its very limit, in the first
        `count` results. That is no sign of danger, as it would be in a measurement."""
        kept, flags = self._field("kept_limits")[:count], np.zeros(len(self.columns), dtype=bool)
        for index, side in enumerate(self.columns):
            readings = self.raw[:count, index]
            if isinstance(side, Side) and len(
                rows := np.flatnonzero(kept & (readings == side.value))
            ):
                counted = isinstance(self.trials[rows[0]].outputs[side.output], int)
                whole = not (np.nan_to_num(readings[kept]) % 1).any()
                flags[index] = whole and (counted or side.value in (0, 1))
        return flags

    def rows_of(self, ids: Iterable[int]) -> Ints:
        return np.array(sorted(self.rows[id] for id in ids if id in self.rows), dtype=np.intp)

    def revise(self, review: Review) -> None:
        self.review, self.revised = review, len(self)
        self._believed = self._spans = None

    @property
    def points(self) -> Floats:
        """Where each result is learnt: see `calibration.py`."""
        return self._field("point")

    @property
    def asked(self) -> Floats:
        """Where it was sent. Only a `readback` can make that differ."""
        return self._field("asked")

    @property
    def times(self) -> Floats:
        """Time counts in the study's own results. Past experiments take none."""
        return self._field("time")

    @property
    def now(self) -> float:
        return float(self.times[-1]) if len(self) else 0.0

    @property
    def raw(self) -> Floats:
        """(trials, outputs), in the user's units. NaN where there is none to learn from."""
        return self._field("raw")

    @property
    def readings(self) -> Floats:
        """Like `raw`, without those in doubt, and as the rig would read them after any drift."""
        return self._believe()[0]

    @property
    def spans(self) -> Floats:
        """By output, among safe results: the objective's range, and each limit's most slack."""
        if self._spans is None:
            readings = self.readings[self.safe]
            limits = np.array([side.value for side in self.sides.values()])
            spans = (
                np.ptp(readings, axis=0) + 1e-300 if len(readings) else np.ones(len(self.outputs))
            )
            spans[self.limited] = np.abs(readings[:, self.limited] - limits).max(0, initial=1e-300)
            self._spans = spans
        return self._spans

    @property
    def past_bound(self) -> Mask:
        """A reading was worse than the bound that the trial was handed out with."""
        return self._field("past_bound")

    @property
    def safe(self) -> Mask:
        """It kept every limit, and is not in doubt."""
        return self._believe()[1]

    @property
    def violated(self) -> Mask:
        return self._field("violated")

    @property
    def failed(self) -> Mask:
        return np.isnan(self.raw[:, 0])

    def _field(self, name: str) -> NDArray[Any]:
        return self._table[name][: len(self)]

    def _believe(self) -> tuple[Floats, Mask]:
        if self._believed is None:
            readings, safe = self.raw.copy(), self._field("kept_limits").copy()
            doubts, drifts = self.review.doubts, self.review.drifts
            for row in self.rows_of(doubts):
                readings[row, np.isin(self.outputs, doubts[self.trials[row].id])] = np.nan
                safe[row] = False
            for index, name in enumerate(self.outputs):
                if name in drifts:
                    readings[:, index] += drifts[name].to_come(self.times)
            self._believed = readings, safe
        return self._believed


def columns_of(study: Study) -> list[Objective | Side]:
    first, *others = study.objectives
    return [first, *study.sides.values(), *others]


def has_loops(study: Study, trial: Trial) -> bool:
    """Whether the study has loops, and this result measured them all."""
    return bool(study.loops) and trial.loops.keys() >= study.loops.keys()


def reading_of(trial: Trial, column: Objective | Side) -> float:
    """NaN where there is none to learn from."""
    value: Any = trial.outputs.get(column.output)
    if not is_reading(value):
        return math.nan
    # A trial that was cut short may not have reached its peak: only bad news counts.
    if trial.state == "completed" or (isinstance(column, Side) and column.margin(value) < 0):
        return float(value)
    return math.nan
