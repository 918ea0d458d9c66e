"""The model of an output that is worked out from the predicted responses."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.model.curves.forecast import BAND_SDS, Forecast
from msafeopt.model.gp import Belief
from msafeopt.model.output import Output

_NEAREST = 4
_NOISY = 0.01
"""Of the room: a band that is so wide at a result itself is one of noise."""
_NOISE_SEEN = 3
"""Results. With two, the numbers would take their noise for a slope."""
_NUDGE = 1e-4


@dataclass(frozen=True, eq=False, kw_only=True)
class OnCurves(Output):
    """Away from the results that the forecast rests on, it is the model of the numbers."""

    forecast: Forecast
    readings: Floats
    """At the forecast's results, in the user's units."""
    doubt: float
    """Its recent errors, as a share of those that the numbers alone gave."""

    @cached_property
    def measured(self) -> str:
        """The measure's name. That of a band's side has more to it."""
        return self.name if self.forecast.knows(self.name) else self.name.rpartition(".")[0]

    def mean(self, points: Floats) -> Floats:
        (places, covered), means = self.forecast.locate(points), np.empty(len(points))
        if not covered.all():
            means[~covered] = self.mean_at(places[~covered])
        for rows in np.array_split(np.flatnonzero(covered), covered.sum() // 256 + 1):
            means[rows] = self.scale.to_model(self.value(places[rows]))
        return means

    def value(self, places: Floats) -> Floats:
        """In the user's units."""
        if not len(places):
            return np.empty(0)
        values = self.forecast.value(self.measured, places) + self._residuals[0]
        return np.where(np.isfinite(values), values, self.readings[0])

    def interval(self, places: Floats) -> Floats:
        """(3, count), in the user's units: see `Forecast.interval`."""
        return self.forecast.interval(self.measured, places) + self._residuals[0]

    def predict(self, points: Floats) -> Belief:
        """For choosing. What certifies is `change`."""
        _, sd, spread = super().predict(points)
        return Belief(self.mean(points), self.doubt * sd, self.doubt * spread)

    def covariance(self, points: Floats) -> Floats:
        return self.doubt**2 * super().covariance(points)

    def change(self, starts: Floats, ends: Floats) -> tuple[Floats, Floats, Floats]:
        """Its standard deviation is a share of the way to the worst curve within the band.

        Under noise, much of a band is doubt of the start's own curve, which was read safe. With a
        simulator, whose curves are free of noise, that part does not count as doubt of the change.
        """
        results = self.forecast.result_at(starts)
        level, covered = self._levels[results], results >= 0
        mean, sd = self._mean_and_sd(ends)
        if self.forecast.guided:
            sd = np.sqrt(np.maximum(sd**2 - self._sds_at_results[results] ** 2, 0))
        return level, mean - level, np.where(covered & np.isfinite(sd), sd, np.inf)

    def _mean_and_sd(self, places: Floats) -> tuple[Floats, Floats]:
        mean, *extremes = self.scale.to_model(self.interval(places))
        return mean, (np.maximum(*extremes) - mean) / BAND_SDS

    @cached_property
    def _sds_at_results(self) -> Floats:
        return self._mean_and_sd(self.forecast.places)[1]

    def gradient(self, points: Floats) -> Floats:
        places, covered = self.forecast.locate(points)
        gradients = np.empty(places.shape) if covered.all() else super().gradient(points)
        width, rows = places.shape[1], np.flatnonzero(covered)
        nudged = places[rows, None] + _NUDGE * np.eye(width + 1, width, -1)
        values = self.value(nudged.reshape(-1, width)).reshape(len(rows), width + 1)
        rates = self.scale.rate(self.scale.to_model(values[:, :1]))
        gradients[rows] = rates * (values[:, 1:] - values[:, :1]) / _NUDGE
        return gradients

    @cached_property
    def averages_noise(self) -> bool:
        """Whether it is an integral of a noisy series. Its band then says little: noise averages
        out, but the worst curve has all its samples off to one side."""
        if not self.forecast.is_an_integral(self.measured) or len(self.forecast.rows) < _NOISE_SEEN:
            return False
        return bool(BAND_SDS * self._sds_at_results[0] > _NOISY)

    @property
    def scatter(self) -> float:
        """The standard deviation of a reading, in the user's units."""
        return self._residuals[1]

    @property
    def noise(self) -> float:
        return float(self.scatter / abs(self.scale.unit) * self.scale.gain)

    @cached_property
    def noise_at_limit(self) -> float:
        return self.noise

    @cached_property
    def _levels(self) -> Floats:
        return self.scale.to_model(self._at_results + self._residuals[0])

    @property
    def _at_results(self) -> Floats:
        return self.forecast.at_results(self.measured)

    @cached_property
    def _residuals(self) -> tuple[float, float]:
        """The readings less the measures of the smooth curves: their level nearby, and scatter."""
        residuals = np.nan_to_num(self.readings - self._at_results)
        scatter = np.sqrt(np.mean(np.diff(residuals) ** 2) / 2) if len(residuals) > 1 else 0.0
        return float(residuals[:_NEAREST].mean()), float(scatter)
