"""The part of the space that a study's rules leave."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from msafeopt.arrays import Floats, Mask
from msafeopt.study.arithmetic import Inequality, parse_rule
from msafeopt.study.keys import Keys
from msafeopt.study.problems import Problem, quoted
from msafeopt.study.space import Space

_NUDGE, _INSIDE, _PASSES = 1e-6, 1e-7, 6
_SAMPLES = 2048
"""Points among which some must meet the rules."""


class Region:
    def __init__(self, study: Keys, space: Space, rules: tuple[str, ...] | None = None) -> None:
        self._space, texts = space, rules or study.require
        self.rules = [each for text in texts for each in parse_rule(text, study.ranges)]

    def holds(self, points: Floats, *, given: bool = False) -> Mask:
        """Whether the values that would be handed out meet every rule.

        A setting that was `given`, as a start is, may lie on the very edge: 0.1 + 0.2 <= 0.3.
        """
        if not self.rules:
            return np.ones(len(points), dtype=bool)
        axes = zip(self._space.names, self._space.axes, points.T, strict=True)
        values = {name: axis.exact(column) for name, axis, column in axes}
        return np.broadcast_to(self.met_by(values, given=given), len(points)).copy()

    def met_by(self, values: Mapping[str, Any], *, given: bool = False) -> Any:
        met, axes = np.True_, dict(zip(self._space.names, self._space.axes, strict=True))
        for rule in self.rules:
            with np.errstate(all="ignore"):
                lesser, greater = rule.lesser(values), rule.greater(values)
                # A real number may change in its last digit on its way to a trial.
                blur = 1e-12 * (abs(lesser) + abs(greater))
                if given and not rule.strict:
                    blur = -blur
                elif all(axes[name].discrete for name in rule.names):
                    blur = 0
                room = greater - lesser
                met = met & np.isfinite(room) & (room > blur if rule.strict else room >= blur)
        return met

    def settle(self, points: Floats, *, first: int = 0, rates: Floats | None = None) -> Floats:
        """Like `Space.snap`, and moved onto the edge of any rule that they break, where that works.

        So a search slides along a rule. Contexts stay, and so do the axes before `first`.
        `rates` (count, axes) weigh the axes in finding the shortest way there.
        """
        space = self._space
        if not self.rules:
            return space.snap(points)
        points = np.clip(points, 0, 1)
        rates = np.ones_like(points) if rates is None else rates
        for _ in range(_PASSES):
            if not sum(self._newton(rule, points, first, rates) for rule in self.rules):
                break
        snapped = space.snap(points)
        if space.stepped and (broken := ~self.holds(snapped)).any():
            # Rounding took it over the edge, so it is rounded the other way.
            for index in (each for each in space.stepped if each >= first):
                ways = np.sign(points[:, index] - snapped[:, index]).astype(np.intp) * broken
                other = snapped.copy()
                other[:, index] = space.axes[index].neighbour(snapped[:, index], ways)
                mended = broken & self.holds(other)
                snapped[mended], broken = other[mended], broken & ~mended
        return snapped

    def _newton(self, rule: Inequality, points: Floats, first: int, rates: Floats) -> bool:
        """One step of Newton's method, in place. Returns whether any point needed it."""
        excess = self._excess(rule, points)
        if not len(rows := np.flatnonzero(excess > 0)):
            return False
        slopes, here = np.zeros((len(rows), points.shape[1])), points[rows]
        for index in range(first, self._space.size):
            if self._space.names[index] in rule.names:
                nudged = here.copy()
                nudged[:, index] += _NUDGE / rates[rows, index]
                slopes[:, index] = (self._excess(rule, nudged) - excess[rows]) / _NUDGE
        slopes[((here <= 0) & (slopes > 0)) | ((here >= 1) & (slopes < 0))] = 0
        with np.errstate(all="ignore"):
            steepness = np.linalg.norm(slopes, axis=1, keepdims=True)
            moves = slopes / steepness * (excess[rows, None] / steepness + _INSIDE)
        points[rows] = np.clip(here - np.nan_to_num(moves) / rates[rows], 0, 1)
        return True

    def _excess(self, rule: Inequality, points: Floats) -> Floats:
        axes = zip(self._space.names, self._space.axes, points.T, strict=True)
        values = {name: axis.numbers(column) for name, axis, column in axes if name in rule.names}
        with np.errstate(all="ignore"):
            excess = np.nan_to_num(rule.lesser(values) - rule.greater(values), nan=0, posinf=0)
        return np.broadcast_to(excess, len(points))


def check_rules(study: Keys) -> None:
    """Raise a Problem unless the study's rules can be read, and met."""
    for index, text in enumerate(study.require):
        try:
            parse_rule(text, study.ranges)
        except Problem as problem:
            raise Problem(problem.message, "require", index) from None
    space = Space(study)
    sample = np.random.default_rng(0).uniform(-0.1, 1.1, (_SAMPLES, len(space.axes))).clip(0, 1)
    _check_seeds(study, space, sample)
    if study.seeds:
        return
    # A safe search begins at the safe end, and a bold one anywhere.
    first = 0 if study.safety.simulator else 1
    sample[:, :first] = 0

    def can_be_met(rules: tuple[str, ...], first: int) -> bool:
        region = Region(study, space, rules)
        settled = region.settle(region.settle(sample, first=first), first=first)
        return bool(region.holds(settled).any())

    if can_be_met(study.require, first):
        return
    count = next(
        n for n in range(1, len(study.require) + 1) if not can_be_met(study.require[:n], first)
    )
    rules, where = study.require[:count], "within the ranges"
    others = ", together with the rules before it" * can_be_met(rules[-1:], first)
    if can_be_met(rules, 0):
        where = f"at the safe end of {study.safety_parameter}, where the search begins,"
    raise Problem(f"no setting {where} meets {quoted(rules[-1])}{others}", "require", count - 1)


def _check_seeds(study: Keys, space: Space, sample: Floats) -> None:
    """One that leaves a context open must meet the rules in some context."""
    for number, seed in enumerate(study.seeds, 0 if study.start else 1):
        points = sample[:256].copy() if study.contexts else sample[:1].copy()
        for at, name in enumerate(space.names):
            if name in seed:
                points[:, at] = space.axes[at].encode(seed[name])
        for index, text in enumerate(study.require):
            if not Region(study, space, (text,)).holds(points, given=True).any():
                who = f"seed {number}" if number else "the start"
                message = f"{who} breaks {quoted(text)}; correct one or the other"
                raise Problem(message, "require", index)
