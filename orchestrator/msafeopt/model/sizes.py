"""The size of each parameter that has a linear range: the change that matters as much as a gain's.

A gain's size is its own value. A parameter that starts at 0, or is an offset, has none, so it is
*probed*: changed alone, from one result, by a tiny amount, and then by more for as long as nothing
answers. An output *answers* when it uses up slack, leaves its straight line, or changes clearly.
So does a response, and far sooner: a derivative gain can change every number by under 0.1% until
the loop rings. `benchmarks/probes.py` measures how safe that is.
"""

import math
from dataclasses import dataclass

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.model.evidence import PROBE, Evidence
from msafeopt.study import Study
from msafeopt.study.parts import Objective, Side
from msafeopt.study.space import Axis, Space

EFFECT = "effect"
"""In a probe's notes: the most by which it changed a response, as a share of that one's swing."""
KNEE = 0.25
"""Of a gain's start. Under that, steps no longer shrink with the gain, so that it can reach 0."""
FIRST_SHARE, FIRST_MOST = 1e-5, 1e-4
"""The first probe from 0: of the range, and at most. A register's range says nothing of a gain."""
FIRST_OF_OFFSET = 2e-4
"""The first probe of an offset, as a share of its value or of its range."""
ANSWER = 0.08
"""What answers: a change by this share of the objective, a limit's slack, a slope or a swing."""
SLOWEST, FASTEST = 2.0, 30.0
"""The factor from one probe to the next."""
PROBES_IN_A_SIZE = 10.0
"""Of those that just answer. A step is then about as long as such a probe."""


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
    of_a_gain = ANSWER * PROBES_IN_A_SIZE
    if shares[row] < ANSWER / 4 or slopes[row] < max(others, of_a_gain) / KNEE:
        return size
    start = float(values[index, 0])
    return Size(start, of_a_gain * abs(start) / slopes[row])


def _after_probes(
    size: Size, axis: Axis, index: int, evidence: Evidence, base: int, rows: list[int]
) -> Size:
    kept = [row for row in rows if evidence.trials[row].safe]
    value = float(axis.numbers(evidence.asked[base, index]))
    lengths = axis.numbers(evidence.asked[kept, index]) - value
    if not kept or not lengths.all():
        return Size(size.origin, size.knee, base, rows[-1])
    growth, probes = _answer(evidence, base, kept, lengths)
    length, width = abs(float(lengths[-1])), axis.high - axis.low
    longest = min(width, abs(size.origin) or width) / PROBES_IN_A_SIZE
    found, next_length = min(probes * length, width / 2), min(growth * length, longest)
    # A gain that counts from 0, or from an end of the range, may answer steeply. So probes slow
    # down while they are comparable with the way there. Else many more are unsafe.
    for way in (abs(value), value - axis.low, axis.high - value):
        if length < 3 * way:
            next_length = min(next_length, max(way / PROBES_IN_A_SIZE, SLOWEST * length))
            found = min(found, max(way, 3 * length))
    if size.origin and found > abs(size.origin) / 2:
        return Size(0.0, KNEE * abs(size.origin), base, rows[-1])  # It is a gain after all.
    knee = math.sqrt(max(found**2 - (value - size.origin) ** 2, size.knee**2))
    # A rule or `max_step` may have kept it from growing.
    grew = length > np.abs(lengths[:-1]).max(initial=0)
    again = kept == rows and grew and next_length >= SLOWEST * length
    next_probe = math.copysign(next_length, lengths[-1]) if again else None
    return Size(size.origin, knee, base, rows[-1], next_probe)


def _answer(evidence: Evidence, base: int, rows: list[int], lengths: Floats) -> tuple[float, float]:
    """In lengths of the latest probe: the next one, and the parameter's size.

    If the first is under `SLOWEST`, an output has answered.
    """
    start, changes = evidence.raw[base], evidence.raw[rows] - evidence.raw[base]
    bend = max(_bend(each / lengths) for each in changes.T) / ANSWER
    scales = list(map(_scale, evidence.columns, start, changes[-1]))
    # The responses count as one more objective.
    effects = [evidence.trials[row].notes.get(EFFECT, 0) for row in rows]
    changes, limited = np.column_stack([changes, effects]), np.append(evidence.limited, False)
    matters, latest = ANSWER * np.append(scales, 1) + 1e-100, np.abs(changes[-1])
    # The shorter probes changed the outputs by little more than noise. One alone says little.
    shorter, noise = np.abs(changes[np.abs(lengths) < abs(lengths[-1]) / 5]), latest
    if len(shorter):
        noise = np.median(shorter, axis=0) * (1 if len(shorter) > 1 else 3)
    # Over 1 an output answers. No noise excuses a change of five times what matters.
    loudness = latest / np.clip(3 * noise, matters, 5 * matters)
    # By a root, since many an output grows as the square of a small change.
    growth = SLOWEST / max(math.sqrt(loudness.max()), bend, SLOWEST / FASTEST)
    # A gain's size is where the objective, or a slope, has changed by a good part of itself.
    of_objectives = (latest / matters)[~limited & (loudness >= 1)].max(initial=1)
    return growth, PROBES_IN_A_SIZE / max(float(of_objectives), bend)


def _scale(column: Objective | Side, reading: float, change: float) -> float:
    """What a change is a share of. Were a gain in slack held against the slack alone, a start near
    a limit would hardly move."""
    if not isinstance(column, Side):
        return abs(reading)
    return max(column.margin(reading), abs(reading) if column.sign * change < 0 else 0)


def _bend(slopes: Floats) -> float:
    """By what share the latest slope differs from the one before. 0 if noise hides that."""
    steeper = np.maximum(np.abs(slopes[1:]), np.abs(slopes[:-1]))
    bends = np.abs(np.diff(slopes)) / (steeper + 1e-300)
    straight = (bends < ANSWER) & (steeper > 0)
    return float(bends[-1]) if straight[-1:].any() or straight[-3:-1].sum() == 2 else 0.0
