"""Stretches in which a series reads exactly the same, and how it came to each.

A machine that comes to rest slows down first. A sensor that freezes stops in mid-move, and its
noise stops with it; but so does a drive that saturates.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple

import numpy as np

from msafeopt.arrays import Floats, Ints
from msafeopt.signals.noise import noise_of
from msafeopt.signals.response import Response

HoldEntry = Literal["start", "gently", "abruptly", "noisily", "jump"]
HoldExit = Literal["never", "gently", "noisily", "jump"]
_SHORTEST, _FEWEST = 0.02, 8
"""A hold is at least a share of the samples, and so many."""
_RECENT, _LAST = 15, 3
"""Changes before a hold. The pace of the last few is held against that of the others."""
_UNSLOWED = 0.75
"""That ratio, for a stop in mid-move. It is under a half for any even braking."""
_JUMP, _LEAST_JUMP = 2.5, 0.05
"""Times the changes next to it, and a share of the swing."""
_LONG = 5
"""A hold is so many times as long as the readings before it, or it is only one of them."""
_MATERIAL = 0.005
"""Of the swing: how far the series would have gone on."""
_COUNTS = 20
"""And as many of a coarse sensor's counts."""
_ROUNDING = 1e-7
_NOISE = 8
"""Deviations: about the swing of noise alone."""
_FEWEST_LEVELS = 8
"""A series with fewer is a switch, or a coarse sensor at rest. It shows no motion."""


class Hold(NamedTuple):
    first: int
    stop: int
    """The row after its last."""
    level: float
    entry: HoldEntry
    exit: HoldExit

    @property
    def length(self) -> int:
        return self.stop - self.first


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    index: int
    clock: Floats
    values: Floats
    """(samples,)."""

    @property
    def key(self) -> tuple[str, int]:
        """What it is in every trial."""
        return self.name, self.index

    @cached_property
    def low(self) -> float:
        return float(self.values.min())

    @cached_property
    def high(self) -> float:
        return float(self.values.max())

    @property
    def swing(self) -> float:
        return self.high - self.low

    @cached_property
    def noise(self) -> float:
        return float(noise_of(Response(self.clock, self.values[:, None]))[0])

    @cached_property
    def moves(self) -> bool:
        return len(np.unique(self.values)) >= _FEWEST_LEVELS and self.swing > _NOISE * self.noise

    @cached_property
    def changes(self) -> Floats:
        """From each reading to the next that differs."""
        changes = self.values[1:] - self.values[:-1]
        return np.asarray(changes[changes != 0])

    @cached_property
    def count(self) -> float:
        """The sensor's resolution, or more."""
        sizes = np.abs(self.changes)
        return float(sizes[sizes > _ROUNDING * self.swing].min(initial=self.swing))

    @cached_property
    def period(self) -> int:
        """For how many samples a reading usually stands."""
        gaps = np.diff(np.flatnonzero(np.diff(self.values)))
        return int(np.median(gaps)) if len(gaps) else 1

    @cached_property
    def holds(self) -> list[Hold]:
        return self.runs(max(int(_SHORTEST * len(self.values)), _FEWEST))

    def runs(self, fewest: int, level: float | None = None) -> list[Hold]:
        """Those of at least so many samples, at this level or at any."""
        if len(self.values) - len(self.changes) < fewest:
            return []
        edges = np.flatnonzero(np.diff(self.values, prepend=np.nan, append=np.nan))
        found = []
        wanted = (np.diff(edges) >= fewest) & (level is None or self.values[edges[:-1]] == level)
        for at in np.flatnonzero(wanted).tolist():
            first, stop = int(edges[at]), int(edges[at + 1])
            entry = self._entry(edges[max(at - _RECENT, 0) : at + 1], stop - first)
            exit = self._exit(edges[at + 1 : -1][: _RECENT + 1], stop - first)
            found.append(Hold(first, stop, float(self.values[first]), entry, exit))
        return found

    def span(self, hold: Hold) -> tuple[float, float]:
        return float(self.clock[hold.first]), float(self.clock[hold.stop - 1])

    def motion(self, start: float, end: float) -> float:
        """The share of its swing that it covers between these times, beyond its noise."""
        part = self.values[self.clock.searchsorted(start) : self.clock.searchsorted(end, "right")]
        if len(part) < 2 or not self.moves:
            return 0.0
        return max(float(np.ptp(part)) - _NOISE * self.noise, 0.0) / self.swing

    def is_round(self, level: float) -> bool:
        """Whether it is a number that somebody chose, such as a limit, rather than a reading."""
        if not level:
            return True
        unit = max(10 ** (np.floor(np.log10(abs(level))) - 2), _decade_over(16 * self.count) / 2)
        return bool(abs(level / unit - round(level / unit)) < 1e-4 and abs(level) >= unit / 2)

    def is_extreme(self, level: float) -> bool:
        return min(level - self.low, self.high - level) <= 1.5 * self.count

    def _entry(self, rows: Ints, length: int) -> HoldEntry:
        """`rows` are those in which the last readings came, and then the hold's first."""
        if rows[-1] <= _LAST:
            return "start"
        readings = self.values[rows]
        sizes = np.abs(np.diff(readings))
        if len(sizes) <= _LAST or length < _LONG * np.median(np.diff(rows)):
            return "gently"
        if sizes[-1] > max(_JUMP * sizes[-1 - _LAST : -1].max(), self._least_jump):
            return "jump"
        if self._is_noise(rows[:-1], length):
            return "noisily"
        # The last change may be only part of one, where it meets a limit.
        pace, usual = (
            (readings[-2] - readings[begin]) / (rows[-2] - rows[begin]) for begin in (-2 - _LAST, 0)
        )
        steady = abs(readings[-1] - readings[0]) > 0.6 * sizes.sum()
        material = abs(pace) * length > max(_MATERIAL * self.swing, _COUNTS * self.count)
        unslowed = steady and pace * usual > _UNSLOWED * usual**2
        # In a smooth series the last changes alone show whether it was about to stop.
        slowing = np.diff(sizes[-2 * _LAST : -1])
        smooth = (slowing < -self.swing * _ROUNDING).all() or (
            slowing > self.swing * _ROUNDING
        ).all()
        unslowed = unslowed or (smooth and sizes[-2] > -_LONG * slowing[-1])
        return "abruptly" if material and unslowed else "gently"

    def _exit(self, rows: Ints, length: int) -> HoldExit:
        """`rows` are those in which the next readings come."""
        if not len(rows):
            return "never"
        first, *later = np.diff(self.values[np.append(rows[0] - 1, rows[: _LAST + 1])])
        if len(later) == _LAST and abs(first) > _LAST * self.count:
            backwards = (first * np.array(later) < 0).all() and abs(first) > self._least_jump
            if backwards or abs(first) > _JUMP * np.abs(later).max():
                return "jump"
        return "noisily" if self._is_noise(rows[::-1], length) else "gently"

    @property
    def _least_jump(self) -> float:
        return max(_LEAST_JUMP * self.swing, _LAST * self.count)

    def _is_noise(self, rows: Ints, length: int) -> bool:
        """Whether these readings jitter, as much next to a hold of this length as further off."""
        if len(rows) < _RECENT or length < _LAST * abs(rows[-1] - rows[0]):
            return False
        changes, (far, near) = np.diff(self.values[rows]), np.array_split(self.values[rows], 2)
        turns = (changes[1:] * changes[:-1] < 0).sum()
        lasting = np.ptp(near) > max(np.ptp(far) / 3, 100 * _ROUNDING * self.swing)
        return bool(turns >= _RECENT / 4 and len(set(near)) > _LAST and lasting)


def columns_in(responses: Mapping[str, Response]) -> list[Column]:
    return [column for name, each in responses.items() for column in _columns_of(name, each)]


@lru_cache(maxsize=32)
def _columns_of(name: str, response: Response) -> list[Column]:
    """Several checks of one trial look at the same holds."""
    clock = response.clock + response.delay
    return [Column(name, at, clock, each.copy()) for at, each in enumerate(response.values.T)]


def _decade_over(size: float) -> float:
    return float(10 ** np.ceil(np.log10(size))) if size else 0.0
