"""Why a measurement of a loop certifies nothing, and what to change."""

import numpy as np

from msafeopt.arrays import Floats, Mask
from msafeopt.signals.flaws import Flaw
from msafeopt.signals.loops.estimate import MOST_DOUBT, LoopEstimate
from msafeopt.signals.loops.samples import LoopSamples
from msafeopt.study.loops import Loop

_MOST_SD_AT_THE_END = 1.5
"""However high S is at the band's lowest frequency: a move or a drift may have raised it."""
_CLIPPED, _CLIPPED_IN_THE_MOVE = 0.05, 0.3
"""Shares of the samples. The first leaves out those where the plain trial is clipped too."""
_RINGS = 5
"""Of |S|. More excitation would be no cure."""
_FELT = 0.3
"""Of |L|. With less, the excitation may not reach the machine at all."""
_BENT = 0.2
"""By this share the loop's gain may differ between large commands and small ones."""
_GROWTH, _SWELL, _RUNAWAY = 2.0, 1.5, 1e4
"""An unstable mode grows by so many e-folds, and the record's last quarter is so many times as
large as its usual one. At the last factor, nothing else can be seen."""
_UNSTABLE = "its motion keeps growing, so it is unstable with these gains"


class Poor(Flaw):
    """More power near `focus`, in Hz, might mend it."""

    def __init__(self, message: str, focus: float | None = None) -> None:
        super().__init__(message)
        self.focus = focus


def check_samples(loop: Loop, samples: LoopSamples) -> None:
    """For what can be seen without a model."""
    if not _swell(samples) < _RUNAWAY:
        raise Poor(_UNSTABLE)
    lead, added = samples.logged[0], samples.added
    if not samples.at_the_command:
        changes = np.diff(added)
        plain = samples.baselines[0][0] if samples.baselines else 0
        if not np.diff(lead - plain) @ changes > changes @ changes / 2:
            raise Poor(
                f"{loop.setpoint!r} does not hold what {loop.added!r} says was added. Add it to the"
                " setpoint, and log the sum"
            )
        return
    clipped = _at_an_end(lead, lead)
    before = np.any([_at_an_end(each[0], lead) for each in samples.baselines], axis=0)
    if np.ptp(lead) and (
        np.mean(clipped & ~before) > _CLIPPED or clipped.mean() > _CLIPPED_IN_THE_MOVE
    ):
        raise Poor(
            f"{loop.command!r} saturates for {clipped.mean():.0%} of the time. Lower"
            f" {_size(loop)}, or set `after` and `before` to a stretch in which it has room"
        )


def check_estimate(loop: Loop, samples: LoopSamples, found: LoopEstimate) -> None:
    frequencies, s, sd = found.response.frequencies, found.response.sensitivity, found.response.sd
    lowest, highest = float(frequencies[0]), float(frequencies[-1])
    if found.growth > _GROWTH and _swell(samples) > _SWELL:
        raise Poor(_UNSTABLE)
    if abs(1 - s[-1]) > max(0.6, 2 * sd[-1]):
        raise _not_through(loop, found)
    if found.lost_gain > _BENT:
        raise Poor(
            f"it loses gain at large commands, as if its actuator saturated. Lower {_size(loop)}"
        )
    if found.lost_gain < -_BENT:
        raise Poor(
            "it loses gain at small commands, as with dry friction or a dead band. Raise"
            f" {_size(loop)}, or measure it while it moves"
        )
    doubt = found.response.doubt
    if not doubt.max() <= MOST_DOUBT or sd[0] > _MOST_SD_AT_THE_END:
        worst = float(frequencies[doubt.argmax()])
        if doubt.max() > MOST_DOUBT and abs(s[doubt.argmax()]) > _RINGS:
            raise Poor(f"it rings at {worst:.3g} Hz, and may be close to unstable with these gains")
        raise Poor(
            f"near {worst:.3g} Hz its answer is lost in noise, or in the rig's other motion. Raise"
            f" {_size(loop)}, or make the experiment longer",
            worst,
        )
    if not (found.response.high_gain[0] or _levels_off(samples, found)):
        wider = "make the experiment longer" if loop.amplitude else "widen the signal's band"
        raise Poor(
            f"the band from {lowest:.3g} to {highest:.3g} Hz does not reach under its crossover."
            f" If it is that slow, {wider}. If friction or noise hides its answer, raise"
            f" {_size(loop)}. And check that {loop.added!r} really reaches the machine",
            lowest,
        )


def _levels_off(samples: LoopSamples, found: LoopEstimate) -> bool:
    """Whether L is still under 1, and lags by less than 90 degrees, as low as the record reaches.

    So it does where another loop holds the same output. An integrator below that cannot take it
    near -1.
    """
    response, record = found.response, len(samples.added) / samples.rate
    gain, sd = response.loop_gain[0], response.sd[0] / abs(response.sensitivity[0]) ** 2
    return bool(response.frequencies[0] * record < 2 and gain.real > sd and abs(gain) > _FELT)


def _not_through(loop: Loop, found: LoopEstimate) -> Poor:
    """Far above the crossover S is 1, and here it is not."""
    s, sd, highest = found.response.sensitivity, found.response.sd, found.response.frequencies[-1]
    faster = "Log it faster" if loop.amplitude else "Let the signal go higher"
    if loop.command and (np.abs(s) < 3 * sd + 0.02).all():
        return Poor(
            f"{loop.command!r} shows no trace of {loop.added!r}. Add the excitation to the command,"
            " and log the sum"
        )
    if loop.command and abs(s[-1]) < 0.5 and abs(s[0] + 1) < 0.5:
        return Poor(
            f"{loop.command!r} seems to be logged before {loop.added!r} is added. Log the sum"
        )
    return Poor(
        f"its gain seems still high at {highest:.3g} Hz, where the band ends. {faster}, and check"
        f" that {loop.added!r} is logged with the sign, the unit and the timing that it has in"
        f" {loop.reads[0]!r}",
        float(highest),
    )


def _size(loop: Loop) -> str:
    return "its `amplitude`" if loop.amplitude else "the amplitude of the rig's signal"


def _at_an_end(series: Floats, of: Floats) -> Mask:
    return np.asarray((series >= of.max()) | (series <= of.min()))


def _swell(samples: LoopSamples) -> float:
    """The size of the answer in the record's last quarter, over that in the usual other one."""
    answer = samples.logged[-1] - (samples.baselines[0][-1] if samples.baselines else 0)
    *others, last = (np.abs(part - answer[0]).mean() for part in np.array_split(answer, 4))
    return float(last / (np.median(others) + 1e-3 * samples.added.std()))
