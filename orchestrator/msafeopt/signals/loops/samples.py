"""A loop's series, on one even clock."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.signals.flaws import Flaw, check_series
from msafeopt.signals.recording import Recording, start_of
from msafeopt.signals.response import Response
from msafeopt.study.loops import Loop
from msafeopt.study.measures import Measure

FEWEST_SAMPLES = 100
_FINER = 8
"""A lag is found to this fraction of a sample."""


@dataclass(frozen=True, eq=False)
class LoopSamples:
    """Of the stretch in which something was added."""

    rate: float
    added: Floats
    logged: Floats
    """(1, samples): the command. Or (2, samples): the setpoint, and what is measured."""
    others: list[Floats]
    """What was added to the other loops meanwhile."""
    baselines: list[Floats]
    """What `logged` was in the plain trial: as it is, and moved if its log seems to begin apart."""

    @property
    def at_the_command(self) -> bool:
        return len(self.logged) == 1


def read(recording: Recording, loop: Loop, names: Sequence[str]) -> dict[str, Response]:
    """These series, in seconds since the loop's first series began. Raises Flaw."""
    origin, found = start_of(recording.timed(loop.reads[0]).clock), {}
    for name in names:
        series = recording.timed(name)
        if (columns := series.values.shape[1]) > 1:
            raise Flaw(f"the series {name!r} has {columns} columns; name one, as in `{name}[0]`")
        found[name] = Response(_even(series.clock - origin), series.values)
    return found


def check(loop: Loop, series: Mapping[str, Response]) -> None:
    """Each must have numbers all through the loop's stretch, as far as it goes."""
    for name, each in series.items():
        part = each.within(loop.after, loop.before)
        if len(part.clock) < FEWEST_SAMPLES:
            raise Flaw(
                f"the series {name!r} needs {FEWEST_SAMPLES} samples or more where the loop may be"
                f" excited, and has {len(part.clock)}. It runs from {each.clock[0]:g} to"
                f" {each.clock[-1]:g}"
            )
        check_series(Measure(rms=name, after=float(part.clock[0])), part)


def period_of(series: Response) -> float:
    """Between samples, or between changes where a slower controller's value is logged often."""
    changes, step = series.clock[1:][np.diff(series.values[:, 0]) != 0], _step(series)
    if len(changes) < FEWEST_SAMPLES:
        return step
    # A value that is only rounded holds for short times and long ones.
    short, usual = np.quantile(np.diff(changes), [0.05, 0.5]) / step
    return step * max(round(usual), 1) if usual < 1.6 * short else step


def samples_of(
    loop: Loop,
    series: Mapping[str, Response],
    others: Sequence[Response],
    baseline: Mapping[str, Response],
) -> LoopSamples:
    """Raises Flaw."""
    names, lead = loop.reads[:-1], series[loop.reads[0]]
    added = series[loop.added].within(loop.after, loop.before)
    period = max(period_of(added), _step(lead))
    changes = np.flatnonzero(np.diff(added.values[:, 0]))
    during = lead.within(added.clock[changes[0]], added.clock[changes[-1] + 1])
    if during.clock.size == 0 or during.duration < (FEWEST_SAMPLES - 10) * period:
        raise Flaw(
            f"{loop.added!r} must keep changing for {FEWEST_SAMPLES} samples or more while"
            f" {names[0]!r} is logged. Make the experiment longer, or log it faster"
        )
    times = during.clock[0] + period * np.arange(int(during.duration / period + 1e-6) + 1)
    logged, sent = _at([series[name] for name in names], times), _at([added], times)[0]
    if loop.amplitude and not np.array_equal(series[loop.added].clock, lead.clock):
        # It may have been stamped when sent. Its finest detail comes through the loop as it is.
        lag = period * _lag(np.diff(logged[0], 3), np.diff(sent, 3), len(times) // 20)
        nearest = np.interp(times - lag, added.clock, np.arange(len(added.clock))).round()
        sent = added.values[nearest.astype(np.intp), 0]
    baselines = []
    if baseline.keys() >= set(names):
        plain = [baseline[name] for name in names]
        # Its samples are taken as they are, though the first stamp of each log has jittered.
        theirs = times + (plain[0].clock[0] - lead.clock[0] + period / 2) % period - period / 2
        baselines.append(_at(plain, theirs))
        if late := round(
            _lag(np.diff(logged[0] - sent), np.diff(baselines[0][0]), len(times) // 4)
        ):
            baselines.append(_at(plain, theirs - late * period))
    return LoopSamples(1 / period, sent, logged, list(_at(others, times)), baselines)


def _at(series: Sequence[Response], times: Floats) -> Floats:
    return np.array([np.interp(times, each.clock, each.filled().values[:, 0]) for each in series])


def _step(series: Response) -> float:
    steps = np.diff(series.clock)
    return float(np.median(steps[steps > 0]))


def _lag(later: Floats, earlier: Floats, most: int) -> float:
    """In samples, by their greatest correlation. The beginning of a long record will do."""
    count = min(2 * len(later), 2**17)
    cross = np.fft.rfft(later, count) * np.fft.rfft(earlier, count).conj()
    lags = np.arange(-_FINER * min(most, count // 4), _FINER * min(most, count // 4) + 1)
    return float(lags[np.fft.irfft(cross, _FINER * count)[lags].argmax()] / _FINER)


def _even(clock: Floats) -> Floats:
    """Stamps that only jitter around a controller's ticks are put back on those."""
    ticks = np.arange(len(clock)) - (len(clock) - 1) / 2
    step = ticks @ (clock - clock.mean()) / max(ticks @ ticks, 1)
    even = clock.mean() + step * ticks
    return np.asarray(even if np.abs(clock - even).max() < step else clock)
