"""Parameters that change nothing, most often because their values never reach the controller.

The search moves all parameters together. So each column of results is fitted as a Gaussian process
over the *other* parameters, plus a straight line in this one, plus noise. An effect has shown if
that line slopes, or if a process over all parameters fits better. Where results are exact, the lack
of one is only a suspicion, which one trial settles by changing that parameter alone.
"""

from collections.abc import Callable, Mapping

import numpy as np
from scipy.special import ndtr, stdtrit

from msafeopt.arrays import Floats, Ints
from msafeopt.diagnostics.drift import repeat_pairs
from msafeopt.diagnostics.thresholds import CLEAR_SDS, FEW, FEWEST, SUSPECT_SDS
from msafeopt.model.kernel import Matern52
from msafeopt.model.metric import E_FOLDS
from msafeopt.safety.known import Known
from msafeopt.signals.response import Response
from msafeopt.study.parts import Side

NONE = 0.1
"""An effect is none if it is surely under this share of the output, for a change by a factor of e
or over all the values tried, whichever is more."""
SHOWN_NATS = 5.0
"""How much more probable a parameter must make the results, for its effect to have shown."""
LARGE, SMALL, UNDER_A_CAP = 0.035, 0.004, 0.25
"""Changes in the metric: by a quarter; by 2%, which shows in an exact result of many digits; and
by enough of a cap's range to have passed a dead band."""
FREEDOM = FEW // 2
"""The fewest results that a fit needs, beyond one for each of its terms."""
_MOST_ROWS = 120
"""A fit's time grows with their cube."""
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

    def __init__(self, known: Known, responses_of: Callable[[int], Mapping[str, Response]]) -> None:
        self._known, self._study, self._evidence = known, known.study, known.evidence
        self._responses_of = responses_of
        axes = known.space.axes[: known.space.size]
        self._names = {at: known.space.names[at] for at, a in enumerate(axes) if a.low != a.high}

    def all_alike(self) -> Finding | None:
        rows = np.flatnonzero(~self._evidence.failed)
        if len(rows) <= FEWEST or not all(self._same(rows[0], row) for row in rows[::-1]):
            return None
        least = UNDER_A_CAP if self._study.capped else SMALL if self._fine(rows[0]) else LARGE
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

    def lost_in_noise(self, bounds: Mapping[str, float], count: int) -> Finding | None:
        """By what `bounds` gave for the first `count` results."""
        rows, tried = self._rows(count), {}
        for axis, name in self._names.items():
            if bounds.get(name, 1) < NONE and np.ptp(self._places(rows)[:, axis]) >= LARGE:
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
        return not self._known.posterior.objective.fitted.noisy

    def bounds(self, count: int) -> dict[str, float]:
        """For each parameter whose effect has not shown in the first `count` results: the most
        that it could be. See `NONE`."""
        rows, axes = self._rows(count), self._known.space.axes
        freedom = len(rows) - len(axes) - 1
        if freedom < FREEDOM or not (numbers := self._numbers(rows, count)).size:
            return {}
        results, places = np.column_stack([numbers, self._stretches(rows)]), self._places(rows)
        # Readings that are rounded off can hide an effect of one last digit.
        digit = max(np.diff(np.unique(column)).min() for column in numbers.T)
        bounds, cost_with_all = {}, _fit(places, places, results)[0]
        for axis, name in self._names.items():
            # A cap that the experiment does not reach changes nothing, and that is no fault.
            is_cap, span = self._study.capped and axis == 0, np.ptp(places[:, axis])
            if is_cap or span < SMALL or axes[axis].categorical:
                continue
            others = np.delete(places, axis, axis=1)
            cost, slope, sd = _fit(others, np.column_stack([others, places[:, axis]]), results)
            slopes = (slope > stdtrit(freedom, ndtr(CLEAR_SDS)) * sd).any()
            if not slopes and (cost - cost_with_all).max() < SHOWN_NATS:
                steepest = max((slope + SUSPECT_SDS * sd)[: numbers.shape[1]].max(), digit / span)
                bounds[name] = float(steepest * max(span, 1 / E_FOLDS))
        return bounds

    def _rows(self, count: int) -> Ints:
        """Past a limit lie cliffs, which would hide any slope. And a low cap hides the gains."""
        rows = np.flatnonzero(self._evidence.safe[:count])
        if self._study.capped:
            rows = rows[self._evidence.points[rows, 0] >= UNDER_A_CAP]
        return rows[:: len(rows) // _MOST_ROWS + 1]

    def _responses(self, row: int) -> Mapping[str, Response]:
        return self._responses_of(self._evidence.trials[row].id)

    def _places(self, rows: Ints) -> Floats:
        return self._known.metric.stretched(self._evidence.points[rows])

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


def _fit(curved: Floats, straight: Floats, results: Floats) -> Floats:
    """A process over `curved`, plus a plane over `straight`, by generalised least squares.

    Gives (3, columns of `results`): the negative log-likelihood but for a constant, the size of the
    slope along the plane's last axis, and its standard deviation.
    """
    curved = np.insert(curved, 0, 0, axis=1)  # There may be no other parameter.
    plane = np.insert(straight - straight.mean(axis=0), 0, 1, axis=1)
    freedom, fits = len(plane) - plane.shape[1], []
    for length in _LENGTHS:
        correlations = Matern52(np.full(curved.shape[1], length)).between(curved, curved)
        variances, directions = np.linalg.eigh(correlations)
        turned_plane, turned_results = directions.T @ plane, directions.T @ results
        for noise in _NOISES:
            sds = np.sqrt(np.abs(variances) + noise)[:, None]
            basis, triangle = np.linalg.qr(turned_plane / sds)
            whitened, norms = turned_results / sds, np.abs(np.diag(triangle)) + 1e-300
            explained = basis.T @ whitened
            scatter = np.linalg.norm(whitened - basis @ explained, axis=0) + 1e-12
            cost = freedom * np.log(scatter) + np.log(sds).sum() + np.log(norms).sum()
            slope, sd = np.abs(explained[-1]) / norms[-1], scatter / np.sqrt(freedom) / norms[-1]
            fits.append([cost, slope, sd])
    table = np.array(fits)
    return np.asarray(table[table[:, 0].argmin(axis=0), :, np.arange(results.shape[1])].T)


def _finding(names: list[str], fact: str) -> Finding:
    return names, f"Changing {' or '.join(names)} {fact} {_CAUSES}"


def _varying(columns: Floats) -> Floats:
    return columns[:, np.ptp(columns, axis=0) > 0]
