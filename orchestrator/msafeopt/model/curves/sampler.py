"""Responses differ in length, rate and starting instant. The models see them on common clocks."""

import copy
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.study import Study
from msafeopt.signals.noise import denoised, noise_of
from msafeopt.signals.response import Response

MOST_SAMPLES, FEWEST_SAMPLES, SAMPLES_IN_ALL = 512, 64, 2500
"""In one column of a series, as the models see it; and in all of them."""
JUMP, MOST_SHIFT = 0.3, 0.1
"""A series that jumps by this share of its swing, as a setpoint or a command does, marks the
beginning. Responses are lined up on it, by up to this share of their length."""
Curves = dict[str, Floats]
"""By series: (samples, columns), on the common clocks."""


def signals_in(curves: Sequence[Curves], names: Sequence[str]) -> list[Floats]:
    """Each column of these series in turn, as (results, samples)."""
    stacks = (np.stack([each[name] for each in curves]) for name in names)
    return [signal for stack in stacks for signal in np.moveaxis(stack, 2, 0)]


class Sampler:
    """The common clocks are those of the first trial that it is asked about, thinned."""

    def __init__(self, study: Study, responses_of: Callable[[int], Mapping[str, Response]]) -> None:
        # Targets come first, since they mark the beginning best.
        reads = (name for each in study.needed_measures.values() for name in each.reads[::-1])
        self._names, self._responses_of = list(dict.fromkeys(reads)), responses_of
        self.clocks: dict[str, Floats] = {}
        self.noises: dict[str, Floats] = {}
        """By series, (columns,): the sensor's noise in the first response, before smoothing."""
        self._widths: dict[str, int] = {}
        self._mark: tuple[str, float] | None = None
        self._sampled: dict[int, Curves] = {}

    def alike(self, responses_of: Callable[[int], Mapping[str, Response]]) -> "Sampler":
        """For another system's responses, on the clocks that this one has settled on."""
        other = copy.copy(self)
        other._responses_of, other._sampled = responses_of, {}
        return other

    def has(self, trial_id: int) -> bool:
        """Whether the trial has responses, of the first one's shape."""
        responses = self._responses_of(trial_id)
        if not self._names or any(name not in responses for name in self._names):
            self._sampled.pop(trial_id, None)
            return False
        widths = {name: responses[name].values.shape[1] for name in self._names}
        if not self.clocks:
            most = min(max(SAMPLES_IN_ALL // sum(widths.values()), FEWEST_SAMPLES), MOST_SAMPLES)
            self.clocks = {name: _thinned(responses[name].clock, most) for name in self._names}
            jumps = ((name, _jump(responses[name])) for name in self._names)
            self._mark = next(((name, time) for name, time in jumps if time is not None), None)
            self._widths = widths
            self.noises = {
                name: noise_of(_averaged(responses[name], len(clock)))
                for name, clock in self.clocks.items()
            }
        return widths == self._widths

    def of(self, trial_id: int) -> Curves:
        """For a trial that it `has`. They are smoothed, where they are noisy."""
        if trial_id not in self._sampled:
            responses, shift = self._responses_of(trial_id), self.shift(trial_id)
            self._sampled[trial_id] = {
                name: np.nan_to_num(
                    denoised(_averaged(responses[name], len(clock))).at(clock + shift),
                    posinf=0,
                    neginf=0,
                )
                for name, clock in self.clocks.items()
            }
        return self._sampled[trial_id]

    def shift(self, trial_id: int) -> float:
        """How much later its experiment began than the first, on its own clocks."""
        if self._mark is None:
            return 0.0
        name, first = self._mark
        time = _jump(response := self._responses_of(trial_id)[name])
        if time is None or abs(time - first) > MOST_SHIFT * response.duration:
            return 0.0
        return time - first


def _averaged(response: Response, samples: int) -> Response:
    """Block means, where there is noise, and far more samples than the models will see."""
    block = len(response.clock) // (3 * samples)
    if block < 2 or not (noise_of(response) > 1e-4 * np.ptp(response.values, axis=0)).any():
        return response
    count = len(response.clock) // block * block
    clock, values = response.clock[:count], response.values[:count]
    means = values.reshape(-1, block, values.shape[1]).mean(axis=1)
    return Response(clock.reshape(-1, block).mean(axis=1), means)


def _jump(response: Response) -> float | None:
    """The time of the first sample after a jump from rest, if that is how the series begins."""
    values = response.values
    away = (np.abs(values - values[0]) / (np.ptp(values, axis=0) + 1e-300)).max(axis=1)
    at = int((away > JUMP).argmax())
    return float(response.clock[at]) if at and away[at] - away[at - 1] > JUMP else None


def _thinned(clock: Floats, most: int) -> Floats:
    """Closer at the beginning, where a step response moves fastest."""
    if len(clock) <= most:
        return clock
    power = min(np.log(len(clock)) / np.log(most), 1.5)
    picks = np.linspace(0, 1, most) ** power * (len(clock) - 1)
    return np.asarray(clock[np.unique(picks.round().astype(int))])
