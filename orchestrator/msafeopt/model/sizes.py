"""The size of each parameter that has a linear range: the change that matters as much as a gain's.

A gain's size is its own value. A parameter that starts at 0, or is an offset, has none, so it is
*probed*: changed alone, from one result, by a tiny amount, and then by more for as long as nothing
answers. An output *answers* when it uses up slack, leaves its straight line, or changes clearly.
"""

import math
from dataclasses import dataclass

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.model.evidence import PROBE, Evidence
from msafeopt.study import Study
from msafeopt.study.parts import Side
from msafeopt.study.space import Axis, Space

KNEE = 0.25
"""Of a gain's start. Under that, steps no longer shrink with the gain, so that it can reach 0."""
FIRST_SHARE, FIRST_MOST = 1e-5, 1e-4
"""The first probe from 0: of the range, and at most. A register's range says nothing of a gain."""
FIRST_OF_OFFSET = 2e-4
"""The first probe of an offset, as a share of its value or of its range."""
LAST_SHARE = 0.1
"""Of the range: no probe is longer."""
SLACK_USED, BEND, CLEAR_CHANGE = 0.12, 0.08, 0.04
"""What answers: a share of a limit's slack, of the straight line's change, and of the objective."""
SLOWEST, FASTEST = 2.0, 30.0
"""The factor from one probe to the next."""
IN_NOISE = (4.0, 10.0)
"""The same, where noise may be hiding an answer."""
FAINT = 0.01
"""Probes slow down as the objective's change nears this share of it. A derivative gain does little
more than that, and along a straight line, until the loop rings."""
PROBES_IN_A_SIZE = 10.0
"""Unless the objective says otherwise. A step is then about as long as the probe that answered."""
LIKE_A_GAIN, GAIN_GROWTH = (0.15, 3.0), 1.5
"""Between these multiples of the way to 0, or to the range's end, probes grow only by this factor.
That is where a gain that counts from there would answer, and it may do so steeply."""
GAIN_CHANGE = 0.7
"""A change by a gain's whole size changes the objective, and its slope, by about this share."""


@dataclass(frozen=True)
class Size:
    origin: float
    knee: float
    base: int | None = None
    """The row that the latest probes started from."""
    last: int = -1
    """The row of the latest probe."""
    next_probe: float | None = None
    """In the parameter's units, with the sign to try first. None if it needs none."""

    @property
    def for_models(self) -> float:
        """The knee. Probes that nothing has answered must count as tiny moves, or the models
        would take them for proof that the outputs are flat."""
        return max(self.knee, 100 * abs(self.next_probe or 0))

    def at(self, value: float) -> float:
        return math.hypot(value - self.origin, self.knee)


def as_written(study: Study, space: Space) -> dict[int, Size]:
    """By axis, before any result."""
    sizes = {}
    for index, (name, axis) in enumerate(zip(space.names[: space.size], space.axes, strict=False)):
        if not (axis.log or axis.categorical or axis.low == axis.high):
            starts = [float(seed[name]) if axis.numeric else 0.0 for seed in study.seeds]
            sizes[index] = _first_size(axis, starts)
    return sizes


def sizes_of(study: Study, space: Space, evidence: Evidence, count: int) -> dict[int, Size]:
    """By axis, from the first `count` results."""
    sizes = as_written(study, space)
    for index in sizes:
        series: dict[int, list[int]] = {}
        for row in evidence.probes.get(space.names[index], []):
            base = evidence.rows.get(evidence.trials[row].notes[PROBE][1])
            if row < count and base is not None and evidence.trials[base].safe:
                series.setdefault(base, []).append(row)
        if not series and not sizes[index].next_probe:
            sizes[index] = _by_its_effect(sizes[index], space, index, evidence, count)
        for base, rows in series.items():
            sizes[index] = _after_probes(
                sizes[index], space.axes[index], index, evidence, base, rows
            )
    return sizes


def can_be_probed(axis: Axis) -> bool:
    """Listed values, and those of a grid, are stepped through one at a time."""
    return axis.levels is None or bool(axis.step)


def _first_size(axis: Axis, starts: list[float]) -> Size:
    width, least = axis.high - axis.low, float(axis.step or 0)
    smallest = min((abs(start) for start in starts if start), default=0.0)
    if not can_be_probed(axis):
        gap = width * float(np.diff(axis.levels if axis.levels is not None else []).min())
        return Size(0.0, KNEE * smallest or 10 * gap)
    if not smallest:
        first = max(min(FIRST_SHARE * width, FIRST_MOST), 1e-10 * width, least)
        return Size(0.0, first, next_probe=first)
    # A range that stays this far from 0 may well count from somewhere else, as kelvins do.
    if axis.low * axis.high > 0 and min(abs(axis.low), abs(axis.high)) > smallest / 2:
        first = max(FIRST_OF_OFFSET * min(width, smallest), least)
        return Size(starts[0], first, next_probe=first)
    return Size(0.0, KNEE * smallest)


def _by_its_effect(size: Size, space: Space, index: int, evidence: Evidence, count: int) -> Size:
    """An offset whose range reaches 0 looks like a gain, until its first move does far more
    to the objective than a gain's could, and than those of the other parameters did."""
    rows = np.flatnonzero(~evidence.failed[: min(count, 2 * space.size + 3)])
    values = np.array(
        [axis.numbers(evidence.asked[rows, at]) for at, axis in enumerate(space.axes)]
    )
    moves = np.abs(values - values[:, :1]) / (np.abs(values[:, :1]) + 1e-300)
    alone = np.count_nonzero(moves, axis=0) == 1
    if not (own := alone & (moves[index] > 0)).any() or not can_be_probed(space.axes[index]):
        return size
    changes = np.abs(evidence.raw[rows, 0] - evidence.raw[rows[0], 0])
    shares = changes / (abs(evidence.raw[rows[0], 0]) + changes + 1e-300)
    slopes, row = shares / (moves.max(axis=0) + 1e-300), int(own.argmax())
    others = np.median(slopes[alone & ~own]) if (alone & ~own).any() else 0.0
    if shares[row] < CLEAR_CHANGE / 2 or slopes[row] < max(others, GAIN_CHANGE) / KNEE:
        return size
    start = float(values[index, 0])
    return Size(start, GAIN_CHANGE * abs(start) / slopes[row])


def _after_probes(
    size: Size, axis: Axis, index: int, evidence: Evidence, base: int, rows: list[int]
) -> Size:
    kept = [row for row in rows if evidence.trials[row].safe]
    value = float(axis.numbers(evidence.asked[base, index]))
    lengths = axis.numbers(evidence.asked[kept, index]) - value
    if not kept or not lengths.all():
        return Size(size.origin, size.knee, base, rows[-1])
    length, longest = abs(float(lengths[-1])), LAST_SHARE * (axis.high - axis.low)
    if size.origin:
        longest = min(longest, LIKE_A_GAIN[0] * abs(size.origin))
    growth, probes = _answer(evidence, base, kept, lengths)
    again = kept == rows and growth >= SLOWEST and GAIN_GROWTH * length <= longest
    # A rule or `max_step` may have kept it from growing.
    again &= length > np.abs(lengths[:-1]).max(initial=0)
    found, next_length = min(probes * length, 4 * longest), min(growth * length, longest)
    for way in filter(None, (abs(value), value - axis.low, axis.high - value)):
        # Faster growth than noise allows means an answer that is exact, and still far off.
        if length < LIKE_A_GAIN[1] * way and growth <= IN_NOISE[1]:
            next_length = min(next_length, max(LIKE_A_GAIN[0] * way, GAIN_GROWTH * length))
            found = min(found, max(way, 3 * length))
    if size.origin and found > abs(size.origin) / 2:
        return Size(0.0, KNEE * abs(size.origin), base, rows[-1])  # It is a gain after all.
    knee = math.sqrt(max(found**2 - (value - size.origin) ** 2, size.knee**2))
    if not again:
        return Size(size.origin, knee, base, rows[-1])
    # Once a probe may have used slack, the next goes the other way.
    way = -lengths[-1] if _used_slack(evidence, base, kept[-1]) else lengths[-1]
    next_probe = math.copysign(next_length, way)
    return Size(size.origin, knee, base, rows[-1], next_probe)


def _used_slack(evidence: Evidence, base: int, row: int) -> bool:
    limits = np.array([side.value for side in evidence.sides.values()])
    before, after = np.abs(evidence.raw[[base, row]][:, evidence.limited] - limits)
    return bool((after < (1 - SLACK_USED) * before).any())


def _answer(evidence: Evidence, base: int, rows: list[int], lengths: Floats) -> tuple[float, float]:
    """In lengths of the latest probe: the next one, and the parameter's size.

    If the first is under `SLOWEST`, an output has answered.
    """
    changes, growths, sizes = evidence.raw[rows] - evidence.raw[base], [FASTEST], [FASTEST * 3]
    # The shorter probes changed the outputs by little more than noise. One alone says little.
    shorter = changes[np.abs(lengths) < abs(lengths[-1]) / 5]
    noises = np.abs(changes).max(axis=0)
    if len(shorter):
        noises = np.median(np.abs(shorter), axis=0) * (1 if len(shorter) > 1 else 3)
    bends = [_bend(each / lengths) for each in changes.T]
    for at, output in enumerate(evidence.columns):
        change, reading, noise = changes[-1, at], evidence.raw[base, at], noises[at] + 1e-300
        share = abs(change) / (abs(reading) + 1e-300) + 1e-12
        if isinstance(output, Side):
            matters, worse = SLACK_USED * output.margin(reading), output.sign * change
            # By a root, since many an output grows as the square of a small change.
            growth = SLOWEST * math.sqrt(matters / worse) if worse > 0 else math.inf
        elif (bend := bends[at]) is None:
            matters, growth = CLEAR_CHANGE * abs(reading), SLOWEST * CLEAR_CHANGE / share
            growth = min(growth, IN_NOISE[1])
            sizes.append(GAIN_CHANGE / share if share > FAINT else PROBES_IN_A_SIZE)
        elif share > FAINT and share / 10 < bend < 4 * share:
            # It changes and bends alike, as with a gain, whose size then follows from both.
            growths.append(0.0)
            sizes.append(GAIN_CHANGE / math.sqrt(share * bend))
            continue
        else:
            growths.append(min(SLOWEST * BEND / (bend + 1e-9), max(math.sqrt(FAINT / share), 3)))
            sizes.append(min(PROBES_IN_A_SIZE, GAIN_CHANGE / (bend + 1e-9)))
            continue
        if change and bends[at] is None and abs(change) <= min(3 * noise, 5 * matters):
            growth = max(growth, float(np.clip(SLOWEST * matters / noise, *IN_NOISE)))
        growths.append(growth)
    return min(growths), min(sizes) if min(growths) < SLOWEST else min(*sizes, PROBES_IN_A_SIZE)


def _bend(slopes: Floats) -> float | None:
    """By what share the latest slope differs from the one before. None if noise hides that."""
    bends = np.abs(np.diff(slopes)) / (np.abs(slopes[1:]) + 1e-300)
    straight = (bends < BEND) & (slopes[1:] != 0)
    return float(bends[-1]) if straight[-1:].any() or straight[-3:-1].sum() == 2 else None
