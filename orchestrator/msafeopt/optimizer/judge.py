"""What a result means for its trial. This is the only place that calls one a violation."""

import math
import reprlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from msafeopt.signals.earlier import Earlier
from msafeopt.signals.loops.taking import NOTE, TakenLoops, to_measure
from msafeopt.signals.response import Response
from msafeopt.signals.taking import Taken, take_measures
from msafeopt.study import Study
from msafeopt.study.measures import needed_for
from msafeopt.study.readings import broken_limits, is_reading, strict
from msafeopt.trial import Trial
from msafeopt_workers.outputs import abort_reason, abridged, numbers_in, only_number


@dataclass(frozen=True)
class Verdict:
    trial: Trial
    responses: dict[str, Response] = field(default_factory=dict)
    """What the models may learn from, beside its numbers."""
    warnings: dict[str, str] = field(default_factory=dict)
    """By subject, of which the user is told once."""
    baseline: dict[str, Response] = field(default_factory=dict)
    """Of a plain trial: what its twin's series are compared with."""
    poor: bool = False
    """Its series are sound, and it failed only because they show too little of a loop."""


def judge(
    study: Study,
    trial: Trial,
    outputs: Any,
    earlier: Earlier | None = None,
    *,
    aborted: Any = False,
    error: str | None = None,
    dropped: Collection[str] = (),
    standing: Mapping[str, Any] | None = None,
) -> Verdict:
    """Work out the measures, and end the trial. A reading past a limit is a violation even when
    the rest is unusable.

    `error` says why the experiment failed, and `dropped` which outputs were already cut down.
    `standing` are the outputs that these correct.
    """
    asked = None if trial.basis == "warm-start" else trial
    taken = take_measures(
        study,
        outputs,
        earlier,
        dropped=dropped,
        standing=standing,
        trial=asked,
        scenario=trial.scenario,
    )
    trial = _ended(study, trial, taken, aborted, error, dropped)
    if taken.loops:
        trial = _with_loops(study, trial, taken.loops, earlier.plain if earlier else {})
    responses = taken.responses if trial.state == "completed" else {}
    trial = replace(trial, series=list(taken.series) or trial.series, from_series=bool(responses))
    warnings = {
        f"sensor of {name}": f"Trial {trial.id} certifies nothing: {fault}."
        for name, fault in taken.faults.items()
        if trial.safe is None
    }
    for name, flaw in taken.flaws.items() if trial.state == "completed" and taken.series else ():
        warnings[f"measure {name}"] = (
            f"The measure {name!r} is left out where it cannot be worked out, as in trial"
            f" {trial.id}: {flaw}."
        )
    loops = taken.loops or TakenLoops()
    poor = trial.reason == "; ".join(why for n, why in loops.flaws.items() if n in loops.poor)
    return Verdict(trial, responses, warnings, loops.baseline, poor)


def _with_loops(study: Study, trial: Trial, loops: TakenLoops, plain: Mapping[str, Any]) -> Trial:
    stored = {name: each.stored() for name, each in loops.responses.items()}
    outputs = trial.outputs if trial.twin_of is None else carried(study, trial.outputs, plain)
    noted = loops.notes and trial.basis != "warm-start"
    notes = trial.notes | {NOTE: loops.notes} if noted else trial.notes
    return replace(trial, outputs=outputs, loops=stored, notes=notes)


def carried(study: Study, own: Mapping[str, Any], plain: Mapping[str, Any]) -> dict[str, Any]:
    """A twin's outputs, with the objectives of its plain trial, or with none if that has none.

    What a limit rests on stays its own. So does a limited objective, where it is past its limit.
    """
    aims = [each.output for each in study.objectives]
    numbers = {**plain, **{name: own[name] for name in study.loop_outputs if name in own}}
    for name, measure in needed_for(aims, study.measures).items():
        if name not in numbers and measure.terms and numbers.keys() >= set(measure.terms):
            with np.errstate(all="ignore"):
                terms = {term: np.float64(numbers[term]) for term in measure.terms}
                numbers[name] = float(measure.calculate(terms))
    limited = {*study.with_terms(study.constraints)} - {*aims} | {*broken_limits(study, own)}
    distorted = [name for name in study.with_terms(aims) if name not in limited]
    taken = {name: numbers[name] for name in distorted if is_reading(numbers.get(name))}
    kept = {name: value for name, value in own.items() if name not in distorted}
    needed = {name: own[name] for name in study.constraints if name in own}
    return needed | kept | taken


def _ended(
    study: Study,
    trial: Trial,
    taken: Taken,
    aborted: Any,
    error: str | None,
    dropped: Collection[str],
) -> Trial:
    outputs, flaws = taken.outputs, taken.flaws
    first = [*study.reported, *study.measures, *study.loop_outputs, "aborted"]
    kept, cut = abridged(outputs, first=first)
    problems = []
    if not isinstance(kept, dict):
        kept, problems = {}, [f"expected a dict of outputs, got {reprlib.repr(outputs)}"]
    flags = abort_reason(kept.pop("aborted", None)), abort_reason(aborted)
    aborted, broken = flags != (None, None), broken_limits(study, kept)
    for name in [] if problems else study.reported:
        if name in flaws:
            problems.append(flaws[name])
        elif name not in kept:
            past = trial.basis == "warm-start" and name not in study.outputs
            if past or study.margins_behind(name):
                continue
            got = ", ".join(list(kept)[:20]) or "nothing"
            problems.append(f"the output {name!r} is missing (got {got})")
        elif isinstance(kept[name], bool) and name not in study.constraints:
            problems.append(_unusable(study, name, kept[name]))
        elif (number := only_number(kept[name])) is not None and is_reading(number):
            kept[name] = number
        else:
            problems.append(_unusable(study, name, kept[name]))
            kept[name] = broken.get(name, kept[name])
    if trial.basis != "warm-start":
        lacking = (name for name in to_measure(study, trial) if name not in trial.loops)
        unmeasured = [f"the loop {name!r} can be measured only from its series" for name in lacking]
        problems += taken.loops.flaws.values() if taken.loops else unmeasured
    for name, output in study.readbacks.items():
        parameter = study.parameters[name]
        if is_reading(kept.get(output)) and parameter.reached(kept[output]) is None:
            problems.append(
                f"the rig used {name} = {kept[output]}, which is not {parameter.describe()}"
            )
    if aborted:
        why = flags[0] or flags[1]
        problems = ["the evaluator aborted for safety" + (f": {why[:200]}" if why else "")]
    elif error is not None:
        problems = [error]
    return replace(
        trial,
        state="failed" if problems else "completed",
        outputs=strict(kept),
        dropped=list(dict.fromkeys([*dropped, *cut]))[:20],
        reason="; ".join(dict.fromkeys(problems)) or None,
        aborted=aborted,
        safe=False if aborted or broken else None if problems else True,
    )


def _unusable(study: Study, name: str, value: Any) -> str:
    fact = f"the output {name!r} is {reprlib.repr(strict(value))}, not a number"
    if abs(only_number(value) or 0) == math.inf and name not in study.measures:
        return (
            f"{fact} that can be learnt from: return a finite one, worse than any that would do."
            " For a settling time, return the series, and let the study work out one that is"
            f" always finite: `measures: {{{name}: {{settling: SERIES, target: VALUE}}}}`"
        )
    if sum(1 for _ in numbers_in(value)) < 2:
        return fact
    return f"{fact}: return {'its peak' if name in study.constraints else 'one, such as the mean'}"
