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


@dataclass(frozen=True, eq=False)
class Samples:
    """The stretch in which something was added. A loop on a command has that as its `output`."""

    rate: float
    added: Floats
    input: Floats
    output: Floats
    others: list[Floats]
    """What was added to the other loops meanwhile."""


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
        if len(each.within(loop.after, loop.before).clock) < FEWEST_SAMPLES:
            raise Flaw(
                f"the series {name!r} has fewer than {FEWEST_SAMPLES} samples in the loop's"
                f" stretch: it has {len(each.clock):,} from {each.clock[0]:g} to {each.clock[-1]:g}"
            )
        check_series(Measure(rms=name), each.around(loop.after, loop.before))


def period_of(series: Response) -> float:
    """Between samples, or between changes where a slower controller's value is logged often."""
    changes = series.clock[1:][np.diff(series.values[:, 0]) != 0]
    steps = np.diff(series.clock)
    step = float(np.median(steps[steps > 0]))
    if len(changes) < FEWEST_SAMPLES:
        return step
    return step * max(round(np.quantile(np.diff(changes), 0.05) / step), 1)


def samples_of(
    loop: Loop,
    series: Mapping[str, Response],
    others: Sequence[Response],
    baseline: Mapping[str, Response],
) -> Samples:
    """Less the `baseline`, which leaves only what the excitation did."""
    added, output = series[loop.added].within(loop.after, loop.before), series[loop.reads[-2]]
    moving = np.flatnonzero(added.values[:, 0] != added.values[0, 0])
    start, end = added.clock[max(moving[0] - 1, 0)], min(added.clock[moving[-1]], output.clock[-1])
    start = output.clock[
        np.searchsorted(output.clock, start - 1e-9).clip(max=len(output.clock) - 1)
    ]
    period = period_of(added)
    times = start + period * np.arange(int((end - start) / period + 1e-6) + 1)

    def own(name: str) -> Floats:
        values = series[name].filled().at(times)[:, 0]
        if name in baseline:
            plain = baseline[name]
            # Its samples are taken as they are, though the first stamp of each log has jittered.
            shift = (plain.clock[0] - series[name].clock[0] + period / 2) % period - period / 2
            values = values - plain.at(times + shift)[:, 0]
        return values

    return Samples(
        1 / period,
        own(loop.added),
        own(loop.setpoint or loop.added),
        own(loop.reads[-2]),
        [each.filled().at(times)[:, 0] for each in others],
    )


def _even(clock: Floats) -> Floats:
    """Stamps that only jitter around a controller's ticks are put back on those."""
    ticks = np.arange(len(clock)) - (len(clock) - 1) / 2
    step = ticks @ (clock - clock.mean()) / max(ticks @ ticks, 1)
    even = clock.mean() + step * ticks
    return np.asarray(even if np.abs(clock - even).max() < step else clock)
