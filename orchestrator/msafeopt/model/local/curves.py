"""Responses differ in length and rate. The models see them on common clocks, as *curves*."""

import copy
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from msafeopt.arrays import Floats, Ints
from msafeopt.signals import ringing
from msafeopt.signals.cache import cached
from msafeopt.signals.lining_up import lag_behind
from msafeopt.signals.response import Response
from msafeopt.study import Study

MOST_SAMPLES, SAMPLES_IN_ALL = 200, 1200
"""In one column of a curve, and in all of them. A step's time goes with these."""
JUMP = 0.3
"""Of a series' swing, between two samples."""
BY_A_LAG = 0.5
"""If a lag explains this share of how two runs of the start differ, all responses are lined up."""
ResponsesOf = Callable[[int], Mapping[str, Response]]
BySeries = dict[str, Floats]


class Curves:
    """By trial's id. The common clocks are those of the first trial that it is asked about."""

    def __init__(self, study: Study, responses_of: ResponsesOf) -> None:
        measures = study.needed_measures.values()
        self._names = list(dict.fromkeys(name for each in measures for name in each.reads))
        self.measured = list(dict.fromkeys(each.series for each in measures if each.reads))
        """The series, less those that are only targets."""
        self._responses_of = responses_of
        self.clocks: BySeries = {}
        self._first: Mapping[str, Response] = {}
        self._begins_unevenly = False
        self._edges: dict[str, Ints] = {}
        self._curves: dict[int, BySeries] = {}
        self._checked: set[int] = set()
        self._reference: tuple[Sequence[int], BySeries] = (), {}
        self._ringing: dict[int, BySeries] = {}
        self._all_bands: dict[int, Floats] = {}

    def alike(self, responses_of: ResponsesOf) -> "Curves":
        """For another system's responses, on the clocks that this one has settled on."""
        other = copy.copy(self)
        other._responses_of, other._curves, other._checked = responses_of, {}, set()
        other._begins_unevenly = False
        return other

    def has(self, trial_id: int) -> bool:
        """Whether the trial has responses, of the first one's shape."""
        responses = self._responses_of(trial_id)
        if responses and trial_id in self._checked:
            return True
        if not self._names or any(name not in responses for name in self._names):
            self._curves.pop(trial_id, None)
            return False
        if not self._first:
            self._settle({name: responses[name] for name in self._names})
        shapes = ((responses[name].values, first.values) for name, first in self._first.items())
        if alike := all(ours.shape[1] == first.shape[1] for ours, first in shapes):
            self._checked.add(trial_id)
        return alike

    def of(self, trial_id: int) -> BySeries:
        """(samples, columns), for a trial that it `has`. Each sample is the mean of a stretch."""
        if trial_id not in self._curves:
            responses = self._responses_of(trial_id)
            lag = lag_behind(responses, self._first)[0] if self._begins_unevenly else 0
            self._curves[trial_id] = {
                name: _means(responses[name].at(first.clock + lag), self._edges[name])
                for name, first in self._first.items()
            }
        return self._curves[trial_id]

    def compare_with(self, trial_ids: Sequence[int]) -> None:
        """Take these runs of the start for the reference: of ringing (see `signals/ringing.py`),
        and of whether the instant at which a response begins varies."""
        if trial_ids != self._reference[0]:
            first, *again = ({n: self._responses_of(i)[n] for n in self._names} for i in trial_ids)
            self._begins_unevenly = any(lag_behind(each, first)[1] > BY_A_LAG for each in again)
            self._curves = {}
            powers = {n: np.array([self._spectra(i, n) for i in trial_ids]) for n in self.measured}
            references = {n: cached(None, ringing.reference_of, each) for n, each in powers.items()}
            self._reference, self._ringing, self._all_bands = (trial_ids, references), {}, {}

    def ringing(self, trial_id: int) -> BySeries:
        """Decay ratios (columns, bands), of each measured series that is long enough for a band."""
        if trial_id not in self._ringing:
            inputs = self._responses_of(trial_id), self._first, self._reference[1]
            self._ringing[trial_id] = cached(None, lambda *_: self._decay_ratios(trial_id), inputs)
        return self._ringing[trial_id]

    def band_frequencies(self) -> Floats:
        """In Hz, of the bands of all series and columns in turn."""
        found = [np.empty(0)]
        for name, reference in self._reference[1].items():
            cycles = ringing.band_centres(ringing.band_count(reference.shape[-1]))
            found.append(np.tile(cycles / self._first[name].duration, reference.shape[1]))
        return np.concatenate(found)

    def all_bands(self, trial_id: int) -> Floats:
        """Its `ringing`, end to end."""
        if trial_id not in self._all_bands:
            self._all_bands[trial_id] = np.concatenate([*self.ringing(trial_id).values()], None)
        return self._all_bands[trial_id]

    def _settle(self, first: Mapping[str, Response]) -> None:
        columns = sum(first[name].values.shape[1] for name in self.measured)
        most = int(np.clip(SAMPLES_IN_ALL // columns, MOST_SAMPLES // 4, MOST_SAMPLES))
        for name, response in first.items():
            # Closer at the beginning, where a step response moves fastest.
            count = len(response.clock)
            edges = np.linspace(0, 1, most + 1) ** 1.5 * count if count > most else range(count + 1)
            # And no mean is taken across a jump, such as a setpoint's.
            sizes = np.abs(np.diff(response.values, axis=0)) / (np.ptp(response.values, 0) + 1e-300)
            jumps = np.flatnonzero(sizes.max(axis=1) > JUMP)[: most // 8, None] + np.arange(3)
            self._edges[name] = np.union1d(np.ceil(edges), jumps).astype(np.intp)
            self.clocks[name] = _means(response.clock[:, None], self._edges[name])[:, 0]
        self._first = first

    def _decay_ratios(self, trial_id: int) -> BySeries:
        return {
            name: ringing.decay_ratios(self._spectra(trial_id, name), reference)
            for name, reference in self._reference[1].items()
            if ringing.band_count(reference.shape[-1])
        }

    def _spectra(self, trial_id: int, name: str) -> Floats:
        own, first = self._responses_of(trial_id)[name], self._first[name].clock
        # Stamps that jitter say when a sample was logged, and not when it was taken.
        even = np.linspace(own.clock[0], own.clock[-1], len(own.clock))
        if np.abs(own.clock - even).max() < own.duration / len(even):
            own = Response(even, own.values)
        return ringing.spectra(own.at(np.linspace(first[0], first[-1], len(first))))


def _means(values: Floats, edges: Ints) -> Floats:
    return np.asarray(np.add.reduceat(values, edges[:-1]) / np.diff(edges)[:, None])
