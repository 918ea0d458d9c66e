"""One trial's measures, from whatever it returned."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.signals.earlier import Earlier
from msafeopt.signals.flaws import Flaw, check_length
from msafeopt.signals.lining_up import mark_of
from msafeopt.signals.loops.taking import TakenLoops, as_commanded, take_loops
from msafeopt.signals.recording import Recording
from msafeopt.signals.response import Response
from msafeopt.signals.sensors import faults_in
from msafeopt.signals.values import salvage, value_of
from msafeopt.study.keys import Keys
from msafeopt.study.measures import Measure, needed_for
from msafeopt.study.readings import broken_limits, is_reading
from msafeopt.trial import Params, Trial, Value
from msafeopt_workers.clocks import meant_by
from msafeopt_workers.outputs import only_number
from msafeopt_workers.series import separate


@dataclass(frozen=True)
class Taken:
    outputs: Any
    """What was returned, less the long series, and with the measures."""
    series: dict[str, Floats] = field(default_factory=dict)
    flaws: dict[str, str] = field(default_factory=dict)
    """By measure: why it has no value. It is still among the outputs if it may be past a limit."""
    responses: dict[str, Response] = field(default_factory=dict)
    """For the models. Empty unless all measures that the study needs came from sound series."""
    faults: dict[str, str] = field(default_factory=dict)
    """By series: those of the flaws that are the fault of a sensor, or of its logging."""
    loops: TakenLoops | None = None
    """None if there are none, or if what was measured of them stands."""


def take_measures(
    study: Keys,
    outputs: Any,
    earlier: Earlier | None = None,
    *,
    dropped: Collection[str] = (),
    standing: Mapping[str, Any] | None = None,
    trial: Trial | None = None,
    scenario: str | None = None,
) -> Taken:
    """Work out the study's measures and margins. A measure whose series is absent may be given as
    a number. `trial` is the one that was handed out, if these are the outputs of one.

    `standing` are numbers that hold as they are, unless they are given or follow from what is.
    A target that was not returned may be a value of the `scenario`.
    """
    if not study.measures and not study.loops:
        return Taken({**standing, **outputs} if standing else outputs)
    given, series = separate(outputs, study.returned, study.series)
    if not isinstance(given, dict):
        return Taken(given)
    for name, value in _targets_among(study.scenarios.get(scenario or "", {}), study, series):
        if name not in (standing or {}):
            given.setdefault(name, value)
    earlier, loops = earlier or Earlier(), None
    if study.loops and (standing is None or (trial and series)):
        loops = take_loops(study, Recording({}, series, {}, dropped), trial, earlier.baseline)
        given |= loops.outputs
        standing = standing and {k: v for k, v in standing.items() if not study.margins_behind(k)}
    work = _Measuring(study, given, series, standing, dropped, earlier)
    for name, measure in needed_for(study.measures, study.measures).items():
        if measure.formula is None:
            work.measure(name, measure)
        elif study.margins_behind(name) <= work.outputs.keys():
            work.calculate(name, measure)
    found, flaws = work.outputs, work.flaws
    past_a_limit = broken_limits(study, {name: found[name] for name in flaws})
    found = {k: v for k, v in found.items() if k not in flaws or k in past_a_limit}
    needed = {name for name, each in study.needed_measures.items() if each.formula is None}
    whole = work.sound and needed <= work.sound
    return Taken(found, series, flaws, work.copies if whole else {}, work.faults, loops)


def _targets_among(
    values: Params, study: Keys, series: Collection[str]
) -> Iterator[tuple[str, Value]]:
    """They are recorded as outputs, so that the series can be measured again without the study's
    scenarios. None may stand in for a reading that is missing."""
    for measure in study.measures.values():
        name = measure.target
        if not isinstance(name, str) or name not in values or name in study.readings:
            continue
        if meant_by(measure.series, series) and not meant_by(name, series):
            yield name, values[name]


class _Measuring:
    """A trial's outputs, as its measures are filled in one by one."""

    def __init__(
        self,
        study: Keys,
        given: dict[str, Any],
        series: Mapping[str, Floats],
        standing: Mapping[str, Any] | None,
        dropped: Collection[str],
        earlier: Earlier,
    ) -> None:
        self._study, self._standing, self._earlier = study, standing, earlier
        self.outputs = {**(standing or {}), **given}
        self.recording = Recording(
            study.measures, as_commanded(study, series), self.outputs, dropped
        )
        for name in study.measures:
            # A short series stays among the outputs, and may have its measure's name.
            if name in study.series and self.recording.has(name):
                self.outputs.pop(name, None)
        self._given = {name: given[name] for name in given if name in self.outputs}
        self._new = {
            name
            for name, value in self._given.items()
            if standing is None or only_number(value) != standing.get(name)
        }
        self.copies = self.recording.for_models()
        self._beginnings = earlier.beginnings(mark_of(study, self.copies))
        self._suspected = faults_in(study, self.copies, earlier)
        self.faults: dict[str, str] = {}
        self.flaws: dict[str, str] = {}
        self.sound: set[str] = set()
        """The measures that came from a series without a flaw."""
        self._absent: set[str] = set()
        """The measures that there was nothing to work out from."""

    def measure(self, name: str, measure: Measure) -> None:
        if not self.recording.has(measure.series):
            if name in self.outputs:
                return
            self._absent.add(name)
        try:
            responses = self.recording.read_sound(measure)
            ends = self._earlier.ends.get(measure.series, ())
            check_length(measure, responses[measure.series], ends, self._beginnings)
            value = value_of(measure, responses)
            for fault in (each for each in self._suspected if each.spoils(measure)):
                self.faults[fault.series] = fault.message
                raise Flaw(fault.message)
        except Flaw as flaw:
            self.flaws[name], value = str(flaw), salvage(measure, self.recording)
        if self._enter(name, value) and name not in self.flaws:
            self.sound.add(name)

    def calculate(self, name: str, measure: Measure) -> None:
        absent = [n for n in measure.terms if n in self._absent or n not in self.outputs]
        flawed = [n for n in measure.terms if n in self.flaws and n not in absent]
        if name in self.outputs:
            by_hand = self._standing is not None and name in self._new
            untouched = self._standing is not None and self._new.isdisjoint(measure.terms)
            if by_hand or untouched or (absent and not flawed):
                return
        numbers = {term: only_number(self.outputs.get(term)) for term in measure.terms}
        with np.errstate(all="ignore"):
            value = float(measure.calculate({n: np.float64(v) for n, v in numbers.items()}))
        if unusable := [n for n, v in numbers.items() if n in self.flaws or not is_reading(v)]:
            term = unusable[0]
            lack = "is not a finite number" if term in self.outputs else "is missing"
            self.flaws[name] = self.flaws.get(term, f"the output {term!r} {lack}")
        elif not math.isfinite(value):
            terms = ", ".join(f"{term} = {number:g}" for term, number in numbers.items())
            self.flaws[name] = f"the formula of {name!r} gives {value}, from {terms}"
        if absent and not flawed:
            self._absent.add(name)
        self._enter(name, value)

    def _enter(self, name: str, value: float) -> bool:
        """False where it was also given as a number, and only that is past its limit."""
        self._new.add(name)
        given = {name: self._given.get(name)}
        if broken_limits(self._study, given) and not broken_limits(self._study, {name: value}):
            return False
        self.outputs[name] = value
        return True
