"""The steps of a logged setpoint, and the part of a response that answers each.

A step begins where the setpoint leaves a level, and lasts until it leaves the next.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from msafeopt.arrays import Floats, Mask

Setpoint = Floats | float
_AT_REST, _NOISE = 1e-3, 5
"""A setpoint rests while it changes by less than a share of its greatest change from sample to
sample, or than a multiple of its median second difference."""
_STAIR, _BRIEF = 0.2, 0.1
"""A ramp may be sent as stairs: changes under a share of the swing, between levels that last under
a share of the longest."""
_SLIGHT = 0.01
"""A move by this share of the swing is none, nor is a step of this share of its move."""
_UNDER_WAY = 0.1
"""A log that begins so far from its setpoint, in shares of the least move, may begin in a step."""


class Move(NamedTuple):
    first: int
    """The last sample at the old level."""
    size: float
    jumps: bool
    """Most of it is made at once."""


class StepResponse(NamedTuple):
    columns: slice
    clock: Floats
    values: Floats
    target: Setpoint
    counts: Mask | bool
    """(batch,): whether the series has a step to make there."""

    @property
    def size(self) -> Floats:
        """From the first value to the target's last: (batch, 1, columns)."""
        final = np.asarray(self.target)[..., -1:, :] if np.ndim(self.target) > 1 else self.target
        return np.asarray(final - self.values[..., :1, :])


def moves_of(setpoint: Floats) -> list[Move]:
    """Of one column, (samples,)."""
    return _moves_of(np.asarray(setpoint, dtype=float).tobytes())


@lru_cache(maxsize=8)
def _moves_of(samples: bytes) -> list[Move]:
    """A setpoint is usually the same for every column, measure and trial."""
    setpoint = np.frombuffer(samples)
    changes, swing = np.diff(setpoint), np.ptp(setpoint)
    if len(changes) < 2 or not 0 < swing < np.inf:
        return []
    noise = _NOISE * np.median(np.abs(np.diff(changes)))
    moving = np.abs(changes) > max(_AT_REST * np.abs(changes).max(), noise)
    firsts, lasts = np.flatnonzero(np.diff(moving, prepend=False, append=False)).reshape(-1, 2).T
    if not len(firsts):
        return []
    rests = firsts[1:] - lasts[:-1]
    longest = rests.max(initial=max(firsts[0], len(changes) - lasts[-1], _STAIR * len(changes)))
    small = np.abs(setpoint[lasts] - setpoint[firsts]) < _STAIR * swing
    apart = (rests > 2) & ~(small[1:] & small[:-1] & (rests < _BRIEF * longest))
    firsts, lasts = firsts[np.append(True, apart)], lasts[np.append(apart, True)]
    return [
        Move(int(first), float(size), bool(changes[first] / size > 0.5))
        for first, size in zip(firsts, setpoint[lasts] - setpoint[firsts], strict=True)
        if abs(size) > _SLIGHT * swing
    ]


def steps_in(clock: Floats, values: Floats, target: Setpoint) -> Iterator[StepResponse]:
    """They cover every sample of every column. A batch is cut where its first target moves."""
    if not isinstance(target, np.ndarray) or target.ndim < 2:
        yield StepResponse(slice(None), clock, values, target, True)
        return
    values, target = np.broadcast_arrays(values, target)
    for column, setpoint in enumerate(target[(0,) * (target.ndim - 2)].T):
        own = slice(column, column + 1)
        whole = StepResponse(own, clock, values[..., own], target[..., own], True)
        if not (moves := moves_of(setpoint)):
            yield whole
            continue
        if moves[0].first:
            opening = _part(whole, 0, moves[0].first, jumps=False)
            covered = (opening.values - opening.values[..., :1, :]) / opening.size
            far = np.abs(opening.size) > _UNDER_WAY * min(abs(move.size) for move in moves)
            yield opening._replace(counts=np.asarray((far & (covered > 0.5)).any(axis=(-2, -1))))
        lasts = [*(move.first for move in moves[1:]), len(clock) - 1]
        for move, last in zip(moves, lasts, strict=True):
            step = _part(whole, move.first, last, jumps=move.jumps)
            yield step._replace(counts=np.abs(step.size[..., 0, 0]) > _SLIGHT * abs(move.size))


def _part(whole: StepResponse, first: int, last: int, *, jumps: bool) -> StepResponse:
    """A jump comes at the first sample that shows it, and finds the series as it was before."""
    rows = np.arange(first, last + 1)
    times = np.maximum(rows, first + jumps)
    target = np.asarray(whole.target)[..., times, :]
    return StepResponse(whole.columns, whole.clock[times], whole.values[..., rows, :], target, True)
