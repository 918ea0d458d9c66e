"""What an evaluator's outputs mean for its trial."""

import reprlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from msafeopt.study import Study
from msafeopt.study.readings import broken_limits, is_reading, plain
from msafeopt.trial import Trial


def judge(study: Study, trial: Trial, outputs: Any, aborted: bool) -> Trial:
    """The ended trial. A reading past a limit is a violation even when the rest is unusable."""
    if outputs is None and aborted:
        outputs = {}
    problems, kept = [], {}
    if isinstance(outputs, Mapping):
        kept = plain(outputs)
        for name in dict.fromkeys([study.objective.output, *study.constraints]):
            if name not in kept:
                got = ", ".join(list(kept)[:20]) or "nothing"
                problems.append(f"the output {name!r} is missing (got {got})")
            elif not is_reading(kept[name]):
                problems.append(f"the output {name!r} is {reprlib.repr(kept[name])}, not a number")
    else:
        problems.append(f"expected a dict of outputs, got {reprlib.repr(outputs)}")
    aborted = bool(aborted) or kept.get("aborted") is True
    kept.pop("aborted", None)
    broken = aborted or bool(broken_limits(study, kept))
    if aborted:
        problems = ["the evaluator aborted for safety"]
    return replace(
        trial,
        state="failed" if problems else "completed",
        outputs=kept,
        reason="; ".join(problems) or None,
        aborted=aborted,
        safe=False if broken else None if problems else True,
    )
