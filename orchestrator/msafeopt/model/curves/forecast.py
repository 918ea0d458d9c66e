"""The responses that a setting would give, and the measures that would follow from them."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.model.curves.process import CurveModel, CurveProcess, swing_of
from msafeopt.model.curves.sampler import Curves, Sampler
from msafeopt.model.curves.simulated import Column, Corrected, Simulator, trust_in
from msafeopt.model.metric import E_FOLDS, Metric
from msafeopt.study import Study
from msafeopt.study.measures.definition import Measure, needed_for
from msafeopt.study.measures.kinds import measure
from msafeopt.study.measures.response import Response

BAND_SDS = 3.0
"""A band holds so many standard deviations on each side of every sample."""
TRUSTED = 0.35
"""A prior is followed while the rig shows at least this share of the changes that it foretells."""
SMOOTHED = 0.6
"""About this share of a sensor's noise is left after smoothing, where a curve moves."""
_FEW_COLUMNS = 8


def _side_by_side(columns: Sequence[Floats]) -> Floats:
    """(count, samples, columns). Each column stays in one piece, where NumPy is much quicker."""
    return np.array(columns).transpose(1, 2, 0)


class Forecast:
    """From the results in `rows`, around the first of their `places`. The others are `far`.

    With a `simulator`, the band holds this share of the change that it foretells: `doubt`.
    """

    def __init__(
        self,
        study: Study,
        metric: Metric,
        sampler: Sampler,
        rows: Ints,
        places: Floats,
        far: Floats,
        curves: list[Curves],
        simulator: Simulator | None = None,
        doubt: float = 1.0,
    ) -> None:
        self._simulator, self._doubt = simulator, doubt
        self._measures, self.clocks = study.measures, sampler.clocks
        self._sensor_noises = sampler.noises
        self.rows, self.places, self._curves = rows, places, curves
        self._metric, self._far = metric, far
        self._located: tuple[bytes, Floats, Mask] | None = None

    def locate(self, points: Floats) -> tuple[Floats, Mask]:
        """Their places, and which are covered. Every output asks this of the same points."""
        if self._located is None or self._located[0] != points.tobytes():
            places = self._metric(points)
            self._located = points.tobytes(), places, self.covers(places)
        return self._located[1:]

    def covers(self, places: Floats) -> Mask:
        """Whether the nearest result is one of its own."""
        if not len(self._far):
            return np.ones(len(places), dtype=bool)
        return np.asarray(cdist(places, self.places).min(1) <= cdist(places, self._far).min(1))

    @cached_property
    def processes(self) -> dict[str, list[CurveModel]]:
        """By series, one for each column. A series that never changes, as a target, has none."""
        inputs, found = self._inputs(self.places), dict[str, list[CurveModel]]()
        # Choosing a length scale for each of many columns would take most of a step.
        few = sum(map(len, self._samples.values())) <= _FEW_COLUMNS
        for name, columns in self._samples.items():
            if self.guided:
                found[name] = [
                    Corrected(inputs, samples, simulated, self.trust, self._doubt / BAND_SDS, few)
                    for samples, simulated in zip(columns, self._simulated[name], strict=True)
                ]
            else:
                found[name] = [CurveProcess(inputs, samples, few) for samples in columns]
        return found

    @cached_property
    def trust(self) -> float:
        """The rig's changes, as a multiple of those that the simulator foretold. 0 without one."""
        if not self._simulated:
            return 0.0
        order = np.argsort(self.rows)
        inputs, rig, simulated = self._inputs(self.places[order]), [], []
        for name, columns in self._samples.items():
            for samples, column in zip(columns, self._simulated[name], strict=True):
                rig.append(samples[order] / swing_of(samples))
                simulated.append(column.mean(inputs) / swing_of(samples))
        return trust_in(inputs, np.hstack(rig), np.hstack(simulated))

    @property
    def guided(self) -> bool:
        """Whether it builds on a simulator's curves."""
        return self.trust >= TRUSTED

    @property
    def has_simulator(self) -> bool:
        return self._simulator is not None

    def simulated(self, series: str, places: Floats) -> Floats:
        """Like `mean`: the simulator's own curves, if it `has_simulator`."""
        return _side_by_side([each.mean(self._inputs(places)) for each in self._simulated[series]])

    @cached_property
    def _samples(self) -> dict[str, Floats]:
        """By series that is modelled: (columns, results, samples)."""
        found = {}
        for name in self.clocks:
            samples = np.stack([each[name] for each in self._curves])
            measured = any(name == each.series for each in self._measures.values())
            if measured or np.ptp(samples, axis=0).any():
                found[name] = np.moveaxis(samples, 2, 0)
        return found

    @cached_property
    def _simulated(self) -> dict[str, list[Column]]:
        if self._simulator is None:
            return {}
        return {name: self._simulator.columns(name, self.places[0]) for name in self._samples}

    def knows(self, output: str) -> bool:
        """Whether it follows from the responses alone."""
        needed = needed_for([output], self._measures)
        return bool(needed) and all(n in needed for each in needed.values() for n in each.terms)

    def mean(self, series: str, places: Floats) -> Floats:
        """(count, samples, columns), or without the count for a series that never changes."""
        if series not in self.processes:
            return self._curves[0][series]
        inputs = self._inputs(places)
        return _side_by_side([each.mean(inputs) for each in self.processes[series]])

    def mean_and_band(self, series: str, places: Floats) -> tuple[Floats, Floats]:
        """That, and how far each sample may be from it."""
        inputs = self._inputs(places)
        means, sds = zip(*(each.predict(inputs) for each in self.processes[series]), strict=True)
        return _side_by_side(means), BAND_SDS * _side_by_side(sds)

    def noise(self, series: str) -> Floats:
        """(samples, columns): how much a smoothed response varies at one setting."""
        noise = np.column_stack([each.noise for each in self.processes[series]])
        if len(self.rows) <= self.places.shape[1] + 1:
            # So few results cannot tell noise from slope, but one response shows its sensor's.
            noise = np.maximum(noise, SMOOTHED * self._sensor_noises[series])
        return noise

    def value(self, output: str, places: Floats) -> Floats:
        """(count,): the measure of the mean curves."""
        each = self._measures[output]
        if each.formula is None:
            return measure(each, self._responses(each.reads, places))
        with np.errstate(all="ignore"):
            return np.asarray(each.calculate({n: self.value(n, places) for n in each.terms}))

    def interval(self, output: str, places: Floats) -> Floats:
        """(3, count): that value, and the least and the most of any curve within the band."""
        each = self._measures[output]
        if each.formula is not None:
            return self._interval_of_formula(each, places)
        curves, band = self.mean_and_band(each.series, places)
        mean, target = Response(self.clocks[each.series], curves), each.target
        responses = self._responses(each.reads[1:], places) | {each.series: mean}
        shifts = [band, -band]
        if each.kind in ("iae", "itae", "rms", "settling"):
            # These grow with the distance from the target, on whichever side.
            error = mean.values - (
                responses[target].at(mean.clock) if isinstance(target, str) else target
            )
            shifts = [np.copysign(band, error), -np.clip(error, -band, band)]
        values = [measure(each, responses)]
        for shift in shifts:
            responses[each.series] = Response(mean.clock, mean.values + shift)
            values.append(measure(each, responses))
        return np.array([values[0], np.min(values, axis=0), np.max(values, axis=0)])

    def _interval_of_formula(self, formula: Measure, places: Floats) -> Floats:
        """What each term alone could do is added up."""
        terms = {name: self.interval(name, places) for name in formula.terms}
        means = {name: each[0] for name, each in terms.items()}
        with np.errstate(all="ignore"):
            value = formula.calculate(means)
            changes = np.array([formula.calculate(means | {n: terms[n]}) - value for n in terms])
        return np.array([value, value + changes.min(1).sum(0), value + changes.max(1).sum(0)])

    def _responses(self, series: Sequence[str], places: Floats) -> dict[str, Response]:
        return {name: Response(self.clocks[name], self.mean(name, places)) for name in series}

    def _inputs(self, places: Floats) -> Floats:
        return np.asarray(E_FOLDS * (places - self.places[0]))
