"""What a result means for its trial. This is the only place that calls one a violation."""

import reprlib
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from msafeopt.study import Study
from msafeopt.study.readings import broken_limits, is_reading, strict
from msafeopt.trial import Trial
from msafeopt_workers.outputs import abort_reason, abridged, numbers_in, only_number


def judge(
    study: Study,
    trial: Trial,
    outputs: Any,
    *,
    aborted: Any = False,
    error: str | None = None,
    dropped: Collection[str] = (),
) -> Trial:
    """The ended trial. A reading past a limit is a violation even when the rest is unusable.

    `error` says why the experiment failed, and `dropped` which outputs were already cut down.
    """
    kept, cut = abridged(outputs, first=[*study.reported, "aborted"])
    problems = []
    if not isinstance(kept, dict):
        kept, problems = {}, [f"expected a dict of outputs, got {reprlib.repr(outputs)}"]
    flags = abort_reason(kept.pop("aborted", None)), abort_reason(aborted)
    aborted, broken = flags != (None, None), broken_limits(study, kept)
    for name in [] if problems else study.reported:
        if name not in kept:
            if trial.basis == "warm-start" and name not in study.outputs:
                continue
            got = ", ".join(list(kept)[:20]) or "nothing"
            problems.append(f"the output {name!r} is missing (got {got})")
        elif (number := only_number(kept[name])) is not None and is_reading(number):
            kept[name] = number
        else:
            problems.append(_unusable(study, name, kept[name]))
            kept[name] = broken.get(name, kept[name])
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
        reason="; ".join(problems) or None,
        aborted=aborted,
        safe=False if aborted or broken else None if problems else True,
    )


def _unusable(study: Study, name: str, value: Any) -> str:
    fact = f"the output {name!r} is {reprlib.repr(strict(value))}, not a number"
    if sum(1 for _ in numbers_in(value)) < 2:
        return fact
    return f"{fact}: return {'its peak' if name in study.constraints else 'one, such as the mean'}"
