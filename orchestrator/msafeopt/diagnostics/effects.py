"""Parameters that change nothing, most often because their values never reach the controller.

The search moves all parameters together. So each column of results is fitted as a Gaussian process
over the *other* parameters, plus a parabola in this one, plus noise. The parameter is *idle* if no
parabola clearly slopes or bends, and every output's slope is surely small. Where results are exact,
that is only a suspicion, which one trial settles by changing that parameter alone.
"""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import ndtr, stdtrit

from msafeopt.arrays import Floats, Ints
from msafeopt.diagnostics.thresholds import CLEAR_SDS, FEW, FEWEST, MANY, NOTICEABLE, SUSPECT_SDS
from msafeopt.model.evidence import Evidence
from msafeopt.model.kernel import Matern52
from msafeopt.model.local.curves import ResponsesOf
from msafeopt.model.metric import E_FOLDS
from msafeopt.model.repeats import repeat_pairs
from msafeopt.search.planner import Planner
from msafeopt.signals.response import Response
from msafeopt.study import Study
from msafeopt.study.parts import Side
from msafeopt.study.space import Space

NONE = 0.1
"""An effect is none if it is surely under this share of the output, for a change by a factor of e
or over all the values tried, whichever is more."""
LARGE = 0.25
"""Of a gain, or of a cap's range: a change that passes a dead band, and shows in a few digits."""
SMALL = NOTICEABLE / E_FOLDS
"""In the metric: a change that shows in an exact result of many digits."""
_LENGTHS, _NOISES = (0.15, 0.6), 10.0 ** np.arange(-9, 2)
"""A grid of length scales, and of variances beside the process's. Each column takes its best."""
_CAUSES = (
    "Check that the values reach the controller: a ROS node may read its parameters only when it"
    " starts, an FMU may fix one when it is exported or initialised, and a script may not use"
    " what it is given. Otherwise this experiment does not show the effect, as with a clamp that"
    " is never reached."
)

Finding = tuple[list[str], str]
"""The parameters that change nothing, and the warning."""


class Effects:
    """What the results say of each parameter's effect."""

    def __init__(
        self,
        study: Study,
        space: Space,
        evidence: Evidence,
        planner: Planner,
        responses_of: ResponsesOf,
    ) -> None:
        self._study, self._axes, self._evidence = study, space.axes, evidence
        self._planner, self._responses_of = planner, responses_of
        axes = space.axes[: space.size]
        self._names = {at: space.names[at] for at, a in enumerate(axes) if a.low != a.high}
        self._large = math.log1p(LARGE) / E_FOLDS

    def all_alike(self) -> Finding | None:
        rows = np.flatnonzero(~self._evidence.failed)
        if len(rows) <= FEWEST or not all(self._same(rows[0], row) for row in rows[::-1]):
            return None
        least = LARGE if self._study.capped else SMALL if self._fine(rows[0]) else self._large
        if not self._names or np.ptp(self._places(rows), axis=0)[list(self._names)].min() < least:
            return None
        fact = f"changes nothing: the first {len(rows)} results are exactly the same."
        return _finding(list(self._names.values()), fact)

    def alone(self, name: str, before: int, after: int) -> Finding | None:
        """Of two rows that differ in this parameter alone."""
        one, two = self._evidence.trials[before], self._evidence.trials[after]
        old, new = self._study.used(one)[name], self._study.used(two)[name]
        if old == new or not self._same(before, after):
            return None
        trials = f"trial {one.id}, at {old}, and trial {two.id}, at {new}"
        return _finding([name], f"changes nothing: {trials}, gave exactly the same result.")

    def lost_in_noise(self, idle: list[str], count: int) -> Finding | None:
        """Those of the idle parameters that changed a lot in the first `count` results."""
        rows, tried = self._rows(count), {}
        for axis, name in self._names.items():
            if name in idle and np.ptp(self._places(rows)[:, axis]) >= self._large:
                values = [self._evidence.trials[row].params[name] for row in rows]
                tried[name] = f"{name} from {min(values):.6g} to {max(values):.6g}"
        fact = f"in {len(rows)} results with {', '.join(tried.values())}."
        return _finding(list(tried), f"has had no effect beyond noise, {fact}") if tried else None

    def are_exact(self, count: int) -> bool:
        """Whether one trial would show any change at all."""
        first, later = repeat_pairs(self._evidence, 0)
        if not self._fine(self._rows(count)[0]):
            return False
        if len(first) or self._study.safety.simulator:
            return all(map(self._same, first, later))
        return not self._planner.safe_set().known.posterior.objective.fitted.noisy

    def idle(self, count: int) -> list[str]:
        """By the first `count` results."""
        rows, axes = self._rows(count), self._axes
        freedom = len(rows) - len(axes) - 2
        if freedom <= FEWEST or not (numbers := self._numbers(rows, count)).size:
            return []
        results, places = np.column_stack([numbers, self._stretches(rows)]), self._places(rows)
        # Readings that are rounded off can hide an effect of one last digit.
        digit = max(np.diff(np.unique(column)).min() for column in numbers.T)
        found = []
        for axis, name in self._names.items():
            # A cap that the experiment does not reach changes nothing, and that is no fault.
            is_cap, span = self._study.capped and axis == 0, np.ptp(places[:, axis])
            if is_cap or span < SMALL or axes[axis].categorical:
                continue
            sizes, sds = _parabolas(places[:, axis], np.delete(places, axis, axis=1), results)
            shown = (sizes > stdtrit(freedom, ndtr(CLEAR_SDS)) * sds).any()
            steepest = (sizes + SUSPECT_SDS * sds)[0, : numbers.shape[1]].max()
            if not shown and max(steepest, digit / span) * max(span, 1 / E_FOLDS) < NONE:
                found.append(name)
        return found

    def _rows(self, count: int) -> Ints:
        """Past a limit lie cliffs, which would hide any slope. And a low cap hides the gains."""
        rows = np.flatnonzero(self._evidence.safe[:count])
        if self._study.capped:
            rows = rows[self._evidence.points[rows, 0] >= LARGE]
        return rows[np.linspace(0, len(rows) - 1, min(len(rows), MANY), dtype=np.intp)]

    def _responses(self, row: int) -> Mapping[str, Response]:
        return self._responses_of(self._evidence.trials[row].id)

    def _places(self, rows: Ints) -> Floats:
        return self._planner.metric.stretched(self._evidence.points[rows])

    def _numbers(self, rows: Ints, count: int) -> Floats:
        """(rows, any): the outputs that vary, each as a share of its size."""
        evidence = self._evidence
        limits = [each.value if isinstance(each, Side) else 0 for each in evidence.columns]
        sizes = np.maximum(np.abs(np.median(evidence.raw[rows], axis=0)), np.abs(limits))
        if self._study.capped:
            # The cap has shown how far each output moves, which may be little beside its level.
            sizes = np.ptp(evidence.raw[:count][evidence.safe[:count]], axis=0)
        return _varying(evidence.readings[rows] / np.where(sizes > 0, sizes, 1))

    def _stretches(self, rows: Ints) -> Floats:
        """(rows, any): the mean of each series over a few stretches, shortest at its beginning."""
        held, means = [self._responses(row) for row in rows], [np.empty((len(rows), 0))]
        for name, first in held[0].items():
            if all(name in h and h[name].values.shape[1] == first.values.shape[1] for h in held):
                times = first.clock[0] + first.duration * np.linspace(0, 1, len(first.clock)) ** 2
                samples = np.array([each[name].at(times) for each in held])
                parts = np.array_split(samples, min(FEW, len(times)), axis=1)
                means += [part.mean(axis=1) for part in parts]
        return _varying(np.column_stack(means))

    def _fine(self, row: int) -> bool:
        """Whether it has series, or more digits than a person would type."""
        rounded_off = all(float(f"{x:.5g}") == x for x in self._evidence.raw[row].tolist())
        return not rounded_off or bool(self._responses(row))

    def _same(self, row: int, other: int) -> bool:
        if not np.array_equal(self._evidence.raw[row], self._evidence.raw[other]):
            return False
        one, two = self._responses(row), self._responses(other)
        return all(np.array_equal(one[n].values, two[n].values) for n in one.keys() & two.keys())


def _parabolas(own: Floats, others: Floats, results: Floats) -> tuple[Floats, Floats]:
    """A parabola in `own`, beside a plane and a process over `others`, by least squares.

    Gives the sizes of its slope and its bend, (2, columns of `results`), and their deviations.
    """
    others = np.insert(others - others.mean(axis=0), 0, 1, axis=1)
    terms = np.column_stack([others, own - own.mean(), (own - own.mean()) ** 2])
    freedom, costs, fits = len(terms) - terms.shape[1], list[Floats](), list[tuple[Floats, ...]]()
    for length in _LENGTHS:
        correlations = Matern52(np.full(others.shape[1], length)).between(others, others)
        variances, directions = np.linalg.eigh(correlations)
        # The first axis is for the noises.
        sds = np.sqrt(np.abs(variances) + _NOISES[:, None])[..., None]
        basis, triangle = np.linalg.qr(directions.T @ terms / sds)
        norms = np.abs(np.linalg.diagonal(triangle))[..., None] + 1e-300
        whitened = directions.T @ results / sds
        explained = basis.mT @ whitened
        scatter = np.linalg.norm(whitened - basis @ explained, axis=1) + 1e-12
        # The negative log-likelihood, but for a constant.
        costs.extend(freedom * np.log(scatter) + np.log(sds).sum(1) + np.log(norms).sum(1))
        sd = scatter[:, None] / np.sqrt(freedom)
        fits.extend(zip(np.abs(explained[:, -2:]) / norms[:, -2:], sd / norms[:, -2:], strict=True))
    sizes, sds = np.choose(np.argmin(costs, axis=0), np.array(fits))
    return sizes, sds


def _finding(names: list[str], fact: str) -> Finding:
    return names, f"Changing {' or '.join(names)} {fact} {_CAUSES}"


def _varying(columns: Floats) -> Floats:
    return columns[:, np.ptp(columns, axis=0) > 0]
