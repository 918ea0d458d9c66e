"""How the forecasts have fared. Each result is held against what was foretold just before it.

That needs the models, which a replay does not build, so it is written into the trial's notes.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.model.curves.forecast import BAND_SDS, Forecast
from msafeopt.model.curves.sampler import Curves
from msafeopt.trial import Trial

NOTE = "curves"
WRONG = 0.6
"""Curves were wrong if, beyond their band, they missed by this share of their change."""
SHRINKAGE, RETREAT = 0.6, 0.3
"""The next radius as a share of the step: after wrong curves, and after a departure."""
BORNE_OUT = 0.04
"""With a simulator: the most that the radius times the last miss may be. Without this, curves that
miss by all their change, within a wide band, earn a long step into a mode that it lacks."""
PAST_MISS, LEAST_DOUBT = 1.5, 0.25
"""The doubt in a simulator, as a multiple of the last miss, and at least."""
NOISE_SDS = 2.0
"""With a simulator the start is not repeated, so more is allowed for noise."""
SHARED_CHANGE = 0.3
"""A series that hardly moved is judged by this share of the change in the one that moved most."""
LEAST_CHANGE = 0.001
"""And no change counts for less than this share of its swing, or a tiny step would always miss."""
DEPARTURE_SDS, DEPARTURE_MISS, DEPARTURE_SIZE = 8.0, 1.0, 0.01
"""A curve has *departed* where a sample is off by all of these: so many standard deviations of its
band and noise, this multiple of the largest change that such a step was predicted to make, and this
share of its swing."""


class Fared(NamedTuple):
    step: float
    """From the nearest earlier result, in the metric."""
    miss: float
    """The curves' error, as a share of their predicted change along that step."""
    sure_miss: float
    """The same, less what its band and the noise had allowed for."""
    errors: dict[str, list[float]]
    """By output: its error from the curves, and from the numbers alone, in the user's units."""
    departure: list[Any] | None
    """The series that departed, and the time at which it did so most."""
    guided: bool = False
    """Whether the forecast built on a simulator's curves."""


def fared(trial: Trial) -> Fared | None:
    return Fared(**trial.notes[NOTE]) if NOTE in trial.notes else None


class Pace(NamedTuple):
    first: float
    longest: float
    """The radius at first, and at most."""
    true: float
    """Curves came true if they missed by under this share of their change."""
    growth: tuple[float, float]
    """The next radius is then at least, and at most, this multiple of the step."""


ALONE = Pace(first=0.008, longest=0.08, true=0.3, growth=(1.8, 1.8))
"""A gain changes by 5% at first, and by 60% at most."""
GUIDED = Pace(first=0.02, longest=0.117, true=0.45, growth=(2.0, 4.0))
"""By 13%, and by a factor of 2. A simulator shows how the curves bend, which no step before can."""


def earned_radius(record: Sequence[Fared], guided: bool = False) -> float:
    """A trust region's update, result by result. `guided` says that the next forecast is."""
    radius = (GUIDED if (record[0].guided if record else guided) else ALONE).first
    for each in record:
        pace, least = GUIDED if each.guided else ALONE, ALONE.first / 2
        if not each.step:
            continue
        if each.departure:
            radius = max(RETREAT * min(each.step, radius), least)
        elif each.sure_miss > WRONG:
            radius = max(min(SHRINKAGE * each.step, radius), SHRINKAGE * radius, least)
        elif (each.sure_miss if each.guided else each.miss) < pace.true:
            # The smaller the miss, the more.
            growth = float(np.clip(1 / np.sqrt(each.miss + 1e-9), *pace.growth))
            radius = min(max(growth * each.step, radius), pace.longest)
        if each.guided:
            radius = min(radius, max(BORNE_OUT / (each.miss + 1e-9), pace.first))
    return min(radius, (GUIDED if guided else ALONE).longest)


def doubt_in_simulator(record: Sequence[Fared]) -> float:
    """The share of its next change that may be wrong: all, until this rig has borne it out."""
    misses = [each.miss for each in record if each.guided and each.step]
    return float(np.clip(PAST_MISS * misses[-1], LEAST_DOUBT, 1)) if misses else 1.0


def compare(forecast: Forecast, place: Floats, curves: Curves) -> Fared:
    """Without its `errors`."""
    apart = np.linalg.norm(forecast.places - place, axis=1)
    if not (forecast.has_seen_slopes or forecast.guided):
        # Until it has seen the noise and each slope, the forecast only guesses.
        return Fared(0.0, 0.0, 0.0, {}, None)
    ends, rows = np.array([forecast.places[apart.argmin()], place]), []
    # A step along a valley changes little, and one across it, which may be what it was, far more.
    as_long = np.vstack([ends, ends[0] + apart.min() * np.eye(len(place))])
    for name, processes in forecast.processes.items():
        swing = np.array([each.swing for each in processes])
        noise = forecast.noise(name) / swing
        (before, mean), (_, band) = forecast.mean_and_band(name, ends) / swing
        error = np.abs(curves[name] / swing - mean)
        doubt = np.hypot(band / BAND_SDS, noise + 1e-9)
        outside = _departure(forecast, name, as_long, curves[name] / swing - mean, doubt)
        # Mean squares. The prediction has about as much noise in it as the response.
        change, wrong, chance = (np.mean(each**2) for each in (mean - before, error, noise))
        if forecast.guided:
            # A miss that is small beside the noise says nothing, however small the change was.
            doubt, change = np.hypot(doubt, NOISE_SDS * noise), change + chance
        unforeseen = np.mean(np.maximum(error - doubt, 0) ** 2)
        sizes = np.sqrt([change, max(wrong - 2 * chance, chance / 4), unforeseen])
        rows.append([*sizes, outside.max(), forecast.clocks[name][outside.argmax()]])
    changes, errors, sure, outside, times = np.array(rows).T
    changes = np.maximum(changes, SHARED_CHANGE * changes.max()) + LEAST_CHANGE
    worst, departure = int(outside.argmax()), None
    if outside[worst] > DEPARTURE_SIZE:
        departure = [list(forecast.processes)[worst], float(f"{times[worst]:.6g}")]
    miss, sure_miss = (float(f"{(each / changes).max():.3g}") for each in (errors, sure))
    if len(forecast.rows) == 1 and (departure or sure_miss > WRONG):
        # It may be noise in the loop. The band has widened, so a very short step will tell.
        return Fared(0.0, 0.0, 0.0, {}, None, forecast.guided)
    return Fared(float(f"{apart.min():.4g}"), miss, sure_miss, {}, departure, forecast.guided)


def _departure(
    forecast: Forecast, series: str, ends: Floats, error: Floats, doubt: Floats
) -> Floats:
    """By sample: its error if that is a departure, or 0. A short burst would be lost in a mean.

    `ends` are the result that the step began at, and then those of other steps as long.
    """
    swing = np.array([each.swing for each in forecast.processes[series]])
    curves = forecast.mean(series, ends) / swing
    changes, sizes = curves[1:] - curves[0], np.abs(error)
    departed = sizes >= DEPARTURE_MISS * np.abs(changes).max()
    if not forecast.guided:
        return np.asarray((sizes * (departed & (sizes > DEPARTURE_SDS * doubt))).max(axis=1))
    # With a simulator the noise is known from few results, and that of a contact moves in time.
    noise = forecast.noise(series).max(axis=0) / swing
    departed &= sizes > DEPARTURE_SDS * np.maximum(doubt, noise)
    # A mode that the simulator lacks may hide in a long step's change, but it is quicker.
    quickest = np.maximum(np.abs(np.diff(changes, axis=1)).max(), DEPARTURE_SDS * noise)
    quick = np.abs(np.diff(error, axis=0, prepend=error[:1])) > quickest
    departed |= quick & (sizes > BAND_SDS * doubt)
    return np.asarray((sizes * departed).max(axis=1))
