"""The responses that a setting would give, and the measures that would follow from them."""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from msafeopt.arrays import Floats, Ints
from msafeopt.model.curves.process import CurveProcess
from msafeopt.model.metric import E_FOLDS
from msafeopt.study import Study
from msafeopt.study.measures.definition import Measure, needed_for
from msafeopt.study.measures.kinds import measure
from msafeopt.study.measures.noise import denoised
from msafeopt.study.measures.response import Response

BAND_SDS = 3.0
"""A band holds so many standard deviations on each side of every sample."""
MOST_SAMPLES, FEWEST_SAMPLES, SAMPLES_IN_ALL = 512, 64, 4000
"""In one column of a series, as the models see it; and in all of them."""
Curves = dict[str, Floats]
"""By series: (samples, columns), on the common clocks."""


class Sampler:
    """It puts each trial's responses on common clocks, which are those of the first, thinned."""

    def __init__(self, study: Study, responses_of: Callable[[int], Mapping[str, Response]]) -> None:
        reads = (name for each in study.needed_measures.values() for name in each.reads)
        self._names, self._responses_of = list(dict.fromkeys(reads)), responses_of
        self.clocks: dict[str, Floats] = {}
        self._widths: dict[str, int] = {}
        self._sampled: dict[int, Curves] = {}

    def of(self, trial_id: int) -> Curves:
        """Empty if the trial has no responses, or they are not of the first one's shape."""
        if not (responses := self._responses_of(trial_id)):
            self._sampled.pop(trial_id, None)
            return {}
        if trial_id not in self._sampled:
            self._sampled[trial_id] = self._sample(responses)
        return self._sampled[trial_id]

    def has(self, trial_id: int) -> bool:
        responses = self._responses_of(trial_id)
        if not self._names or any(name not in responses for name in self._names):
            return False
        widths = {name: responses[name].values.shape[1] for name in self._names}
        if not self.clocks:
            most = np.clip(SAMPLES_IN_ALL // sum(widths.values()), FEWEST_SAMPLES, MOST_SAMPLES)
            self.clocks = {name: _thinned(responses[name].clock, most) for name in self._names}
            self._widths = widths
        return widths == self._widths

    def _sample(self, responses: Mapping[str, Response]) -> Curves:
        curves = {name: denoised(responses[name]).at(clock) for name, clock in self.clocks.items()}
        return {name: np.nan_to_num(each, posinf=0, neginf=0) for name, each in curves.items()}


def _thinned(clock: Floats, most: int) -> Floats:
    """Closer at the beginning, where a step response moves fastest."""
    if len(clock) <= most:
        return clock
    power = min(np.log(len(clock)) / np.log(most), 1.5)
    picks = np.linspace(0, 1, most) ** power * (len(clock) - 1)
    return np.asarray(clock[np.unique(picks.round().astype(int))])


def _side_by_side(columns: list[Floats]) -> Floats:
    """(count, samples, columns). Each column stays in one piece, where NumPy is much quicker."""
    return np.array(columns).transpose(1, 2, 0)


class Forecast:
    """From the results in `rows`, which lie around the first of their `places`."""

    def __init__(
        self, study: Study, clocks: Curves, rows: Ints, places: Floats, curves: list[Curves]
    ) -> None:
        self._measures, self.clocks = study.measures, clocks
        self.rows, self.places, self._curves = rows, places, curves

    @cached_property
    def processes(self) -> dict[str, list[CurveProcess]]:
        """By series, one for each column. A series that never changes, as a target, has none."""
        inputs, found = self._inputs(self.places), {}
        for name in self.clocks:
            samples = np.stack([each[name] for each in self._curves])
            measured = any(name == each.series for each in self._measures.values())
            if measured or np.ptp(samples, axis=0).any():
                found[name] = [CurveProcess(inputs, each) for each in np.moveaxis(samples, 2, 0)]
        return found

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

    def band(self, series: str, places: Floats) -> Floats:
        """Like `mean`: how far each sample may be from it."""
        inputs = self._inputs(places)
        return BAND_SDS * _side_by_side([each.sd(inputs) for each in self.processes[series]])

    def noise(self, series: str) -> Floats:
        """(samples, columns): how much a smoothed response varies at one setting."""
        return np.column_stack([each.noise for each in self.processes[series]])

    def value(self, output: str, places: Floats) -> Floats:
        """(count,): the measure of the mean curves."""
        each = self._measures[output]
        if each.formula is None:
            return measure(each, self._responses(each, places))
        with np.errstate(all="ignore"):
            return np.asarray(each.calculate({n: self.value(n, places) for n in each.terms}))

    def interval(self, output: str, places: Floats) -> Floats:
        """(3, count): that value, and the least and the most of any curve within the band."""
        each = self._measures[output]
        if each.formula is not None:
            return self._interval_of_formula(each, places)
        responses, band = self._responses(each, places), self.band(each.series, places)
        mean, target = responses[each.series], each.target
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

    def _responses(self, each: Measure, places: Floats) -> dict[str, Response]:
        return {name: Response(self.clocks[name], self.mean(name, places)) for name in each.reads}

    def _inputs(self, places: Floats) -> Floats:
        return np.asarray(E_FOLDS * (places - self.places[0]))
