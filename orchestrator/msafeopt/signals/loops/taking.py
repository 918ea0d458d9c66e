"""One trial's loops, from whatever it returned; and what the next excited trial gets."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.signals.flaws import Flaw
from msafeopt.signals.loops.design import multisine
from msafeopt.signals.loops.estimate import SDS, estimate
from msafeopt.signals.loops.margins import margins
from msafeopt.signals.loops.poor import Poor, check_estimate, check_samples
from msafeopt.signals.loops.response import FrequencyResponse
from msafeopt.signals.loops.samples import check, period_of, read, samples_of
from msafeopt.signals.recording import Recording
from msafeopt.signals.response import Response
from msafeopt.study.keys import Keys
from msafeopt.study.loops import Loop
from msafeopt.trial import Trial
from msafeopt_workers.excitation import Multisine

NOTE = "loops"
"""In a trial's notes, by loop. A plain trial's has the `rate` and the `end` of the loop's series.
An excited one's has the `focus` that the next multisine should have, if that is to change."""
_MOVED = 4
"""A focus serves until the crossover is this factor away."""


@dataclass
class TakenLoops:
    outputs: dict[str, float] = field(default_factory=dict)
    responses: dict[str, FrequencyResponse] = field(default_factory=dict)
    flaws: dict[str, str] = field(default_factory=dict)
    notes: dict[str, dict[str, float]] = field(default_factory=dict)
    """These three are by loop."""
    poor: set[str] = field(default_factory=set)
    """The loops among the `flaws` whose series are sound, and show too little."""
    baseline: dict[str, Response] = field(default_factory=dict)


def take_loops(
    study: Keys, recording: Recording, trial: Trial | None, baseline: Mapping[str, Response]
) -> TakenLoops:
    """Without a `trial`, the recording shows which loops were excited."""
    taken = TakenLoops()
    for name, loop in study.loops.items():
        try:
            if name in to_measure(study, trial) or (not trial and _was_excited(recording, loop)):
                taken.responses[name] = _measured(study, recording, loop, baseline)
            else:
                taken.notes[name] = _extent(recording, loop)
        except Flaw as flaw:
            taken.flaws[name] = f"the loop {name!r} cannot be measured: {flaw}"
            if isinstance(flaw, Poor):
                taken.poor.add(name)
                taken.notes[name] = {"focus": float(f"{flaw.focus:.2g}")} if flaw.focus else {}
    for name, response in taken.responses.items():
        taken.outputs |= {f"{name}.{k}": float(v) for k, v in margins(response, SDS).items()}
        focus = trial.multisines.get(name, {}).get("focus") if trial else None
        crossover = response.frequencies[(response.sensitivity.real > 0.5).argmax()]
        if focus and abs(math.log(crossover / focus)) > math.log(_MOVED):
            taken.notes[name] = {"focus": float(f"{crossover:.2g}")}
    if trial and not trial.excited:
        taken.baseline = baseline_in(study, recording)
    return taken


def to_measure(study: Keys, trial: Trial | None) -> list[str]:
    """The loops that it excites, and those to which the rig adds its own signal."""
    multisines = trial.multisines if trial else {}
    return [
        name for name, loop in study.loops.items() if multisines.get(name) or not loop.amplitude
    ]


def was_too_faint(trial: Trial) -> bool:
    """Of a poor measurement: whether all it lacked is power near some frequency."""
    notes = trial.notes.get(NOTE, {})
    return bool(notes) and all("focus" in each for each in notes.values())


def as_commanded(study: Keys, series: Mapping[str, Floats]) -> dict[str, Floats]:
    """The series as measures read them: setpoints without what was added, or its wiggles would
    count as steps."""
    found = dict(series)
    for loop in study.loops.values():
        setpoint, added = series.get(loop.setpoint or ""), series.get(loop.added)
        if setpoint is not None and added is not None and setpoint.shape == added.shape:
            found[str(loop.setpoint)] = setpoint - np.nan_to_num(added)
    return found


def baseline_in(study: Keys, recording: Recording) -> dict[str, Response]:
    """Of a plain trial: the series of the loops that its twin would excite."""
    baseline: dict[str, Response] = {}
    for loop in (each for each in study.loops.values() if each.amplitude):
        with suppress(Flaw):
            baseline |= {
                n: each.filled() for n, each in read(recording, loop, loop.reads[:-1]).items()
            }
    return baseline


def multisines_for(study: Keys, first: Trial | None, latest: Trial | None) -> dict[str, Multisine]:
    """From a scenario's first plain trial, and its latest excited one."""
    found: dict[str, Multisine] = {name: {} for name in study.loops}
    extents = first.notes[NOTE] if first else {}
    names = [name for name, loop in study.loops.items() if loop.amplitude and name in extents]
    for name in names:
        loop, extent, focus = study.loops[name], extents[name], None
        if latest:
            used = latest.multisines.get(name, {}).get("focus")
            focus = latest.notes.get(NOTE, {}).get(name, {}).get("focus", used)
        stretch = loop.after or 0.0, min(extent["end"], loop.before or math.inf)
        sharing = [each for each in names if study.loops[each].overlaps(*stretch)]
        turn = sharing.index(name), len(sharing)
        found[name] = multisine(loop, extent["rate"], stretch, turn, focus)
    return found


def _extent(recording: Recording, loop: Loop) -> dict[str, float]:
    series = read(recording, loop, loop.reads[:-1])
    check(loop, series)
    period = min(period_of(each) for each in series.values())
    end = min(each.clock[-1] for each in series.values())
    return {"rate": float(f"{1 / period:.3g}"), "end": float(f"{end:.4g}")}


def _was_excited(recording: Recording, loop: Loop) -> bool:
    return recording.has(loop.added) and bool(np.nan_to_num(recording.values(loop.added)).any())


@np.errstate(all="ignore")
def _measured(
    study: Keys, recording: Recording, loop: Loop, baseline: Mapping[str, Response]
) -> FrequencyResponse:
    series = read(recording, loop, loop.reads)
    check(loop, series)
    if not np.ptp(series[loop.added].within(loop.after, loop.before).values):
        advice = "Add `trial.excitation`" if loop.amplitude else "Let the rig add its own signal"
        raise Flaw(
            f"nothing was added, by the series {loop.added!r}. {advice} to"
            f" {loop.reads[0]!r}, and log it as {loop.added!r}"
        )
    others: list[Response] = []
    for other in study.loops.values():
        with suppress(Flaw):
            if other.added != loop.added and _was_excited(recording, other):
                others += read(recording, loop, [other.added]).values()
    samples = samples_of(loop, series, others, baseline if loop.amplitude else {})
    check_samples(loop, samples)
    try:
        found = estimate(samples)
    except np.linalg.LinAlgError:
        raise Flaw("its series hold numbers too large or too small to work with") from None
    check_estimate(loop, samples, found)
    return found.response
