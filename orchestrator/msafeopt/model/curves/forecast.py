"""The responses that a setting would give, and the measures that would follow from them."""

from collections.abc import Sequence
from functools import cached_property
from itertools import islice
from typing import TypeVar

import numpy as np
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.model.curves.process import CurveModel, processes_of, swing_of
from msafeopt.model.curves.sampler import Curves, Sampler, signals_in
from msafeopt.model.curves.simulated import Corrected, Signal, Simulator, trust_in
from msafeopt.model.metric import E_FOLDS, Metric
from msafeopt.study import Study
from msafeopt.study.measures import Measure, needed_for
from msafeopt.signals.kinds import measure
from msafeopt.signals.response import Response

BAND_SDS = 3.0
"""A band holds so many standard deviations on each side of every sample."""
TRUSTED = 0.35
"""A prior is followed while the rig shows at least this share of the changes that it foretells."""
SMOOTHED = 0.5
"""About this share of a sensor's noise is left after smoothing, where a curve moves."""
INTEGRALS = ("iae", "itae", "rms")
_Each = TypeVar("_Each")


def _side_by_side(columns: Sequence[Floats]) -> Floats:
    """(count, samples, columns). Each column stays in one piece, where NumPy is much quicker."""
    if len(columns) == 1:
        return columns[0][..., None]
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
        self._found: tuple[bytes, Ints] | None = None
        self._located: tuple[bytes, Floats, Mask] | None = None
        self._at_results: dict[str, Floats] = {}

    def locate(self, points: Floats) -> tuple[Floats, Mask]:
        """Their places, and which are covered. Every output asks this of the same points."""
        if self._located is None or self._located[0] != points.tobytes():
            places = self._metric(points)
            self._located = points.tobytes(), places, self.covers(places)
        return self._located[1:]

    def result_at(self, places: Floats) -> Ints:
        """Which of its results lies at each place, or -1. Every limit asks this of the same."""
        if self._found is None or self._found[0] != places.tobytes():
            apart = cdist(places, self.places)
            self._found = places.tobytes(), np.where(apart.min(1) < 1e-9, apart.argmin(1), -1)
        return self._found[1]

    def covers(self, places: Floats) -> Mask:
        """Whether the nearest result is one of its own."""
        if not len(self._far):
            return np.ones(len(places), dtype=bool)
        return np.asarray(cdist(places, self.places).min(1) <= cdist(places, self._far).min(1))

    @cached_property
    def processes(self) -> dict[str, list[CurveModel]]:
        """By series, one for each column. A series that never changes, as a target, has none."""
        inputs, models = self._inputs(self.places), list[CurveModel]()
        if not self.guided:
            return self._by_series([*processes_of(inputs, self._signals, self._swings)])
        pairs = zip(self._signals, self._simulated, strict=True)
        differences = [rig - self.trust * simulated.mean(inputs) for rig, simulated in pairs]
        noises = np.concatenate([self._sensor_noises[name] for name in self._modelled])
        # Few results cannot tell noise from slope, but one response shows its sensor's noise.
        floors = SMOOTHED * noises * (not self.has_seen_slopes)
        processes = processes_of(inputs, differences, self._swings, floors.tolist())
        for simulated, process in zip(self._simulated, processes, strict=True):
            models.append(Corrected(simulated, self.trust, process, inputs, self._doubt / BAND_SDS))
        return self._by_series(models)

    @cached_property
    def trust(self) -> float:
        """The rig's changes, as a multiple of those that the simulator foretold. 0 without one."""
        if not self._simulated:
            return 0.0
        inputs, swings, order = self._inputs(self.places), self._swings, np.argsort(self.rows)
        simulated = [each.mean(inputs) for each in self._simulated]
        ours, theirs = (
            np.hstack([signal / swing for signal, swing in zip(signals, swings, strict=True)])
            for signals in (self._signals, simulated)
        )
        return trust_in(inputs[order], ours[order], theirs[order])

    @property
    def has_seen_slopes(self) -> bool:
        """Whether it has results enough to show the noise, and a slope along each feature."""
        return len(self.rows) > len(self.places[0]) + 1

    @property
    def guided(self) -> bool:
        """Whether it builds on a simulator's curves."""
        return self.trust >= TRUSTED

    @property
    def has_simulator(self) -> bool:
        return self._simulator is not None

    def simulated(self, series: str, places: Floats) -> Floats:
        """Like `mean`: the simulator's own curves, if it `has_simulator`."""
        signals = self._by_series(self._simulated)[series]
        return _side_by_side([each.mean(self._inputs(places)) for each in signals])

    @cached_property
    def _modelled(self) -> tuple[str, ...]:
        measured, first = {each.series for each in self._measures.values()}, self._curves[0]

        def varies(name: str) -> bool:
            return any((each[name] != first[name]).any() for each in self._curves)

        return tuple(name for name in self.clocks if name in measured or varies(name))

    @cached_property
    def _signals(self) -> list[Floats]:
        return signals_in(self._curves, self._modelled)

    @cached_property
    def _swings(self) -> list[float]:
        return [swing_of(each) for each in self._signals]

    @cached_property
    def _simulated(self) -> list[Signal]:
        return self._simulator.signals(self._modelled, self.places[0]) if self._simulator else []

    def _by_series(self, signals: list[_Each]) -> dict[str, list[_Each]]:
        left, first = iter(signals), self._curves[0]
        return {name: list(islice(left, first[name].shape[1])) for name in self._modelled}

    def knows(self, output: str) -> bool:
        """Whether it follows from the responses alone."""
        needed = needed_for([output], self._measures)
        return bool(needed) and all(n in needed for each in needed.values() for n in each.terms)

    def is_an_integral(self, output: str) -> bool:
        """Or a formula of such."""
        needed = needed_for([output], self._measures).values()
        return all(each.formula is not None or each.kind in INTEGRALS for each in needed)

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
        return np.column_stack([each.noise for each in self.processes[series]])

    @cached_property
    def noise_summed(self) -> Floats:
        """By signal: its sensor's noise, over all samples, as a multiple of its swing."""
        sums = [self._sensor_noises[name] * len(self.clocks[name]) for name in self._modelled]
        return np.asarray(np.concatenate([np.empty(0), *sums]) / self._swings)

    def value(self, output: str, places: Floats) -> Floats:
        """(count,): the measure of the mean curves."""
        each = self._measures[output]
        if each.formula is None:
            return measure(each, self._responses(each.reads, places))
        with np.errstate(all="ignore"):
            return np.asarray(each.calculate({n: self.value(n, places) for n in each.terms}))

    def at_results(self, output: str) -> Floats:
        """That value at its own results."""
        if output not in self._at_results:
            self._at_results[output] = self.value(output, self.places)
        return self._at_results[output]

    def interval(self, output: str, places: Floats) -> Floats:
        """(3, count): that value, and the least and the most of any curve within the band."""
        each = self._measures[output]
        if each.formula is not None:
            return self._interval_of_formula(each, places)
        curves, band = self.mean_and_band(each.series, places)
        mean, target = Response(self.clocks[each.series], curves), each.target
        responses = self._responses(each.reads[1:], places) | {each.series: mean}
        shifts = [band, -band]
        if each.kind in (*INTEGRALS, "settling"):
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
