"""Values, trials and times, in words."""

from collections.abc import Mapping
from typing import Any

from msafeopt.report.words import particulars, what_went_wrong
from msafeopt.scoring.comparable import is_borrowed
from msafeopt.study import Study
from msafeopt.trial import Trial


def exact(value: Any) -> str:
    """For a value that goes on a machine: rounded, it would not be the one that was certified."""
    return str(value).lower() if isinstance(value, bool) else str(value)


def rounded(value: Any) -> str:
    if value is None:
        return ""
    return f"{value:.5g}" if isinstance(value, float) else exact(value)


def pairs(values: Mapping[str, Any], most: int = 6) -> str:
    words = [f"{name}={rounded(value)}" for name, value in values.items()]
    return " ".join(words[:most] + ["..."] * (len(words) > most))


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{max(seconds, 0):.0f} s"


def title(trial: Trial) -> str:
    words = ", ".join(particulars(trial))
    return f"trial {trial.id} ({words})" if words else f"trial {trial.id}"


def breach(study: Study) -> str:
    return "past a limit" if study.safety.simulator else "VIOLATION"


def alarming(study: Study, trial: Trial) -> bool:
    return trial.safe is False and not study.safety.simulator


def outcome(study: Study, trial: Trial) -> str:
    """How a trial ended, on one line."""
    why = " ".join(what_went_wrong(study, trial).split())[:300]
    if trial.safe is False:
        return f"{breach(study)}: {why} ({pairs(trial.params)})"
    if trial.state != "completed":
        return f"{trial.state}: {why}"
    margins = [f"{loop}.{kind}" for loop in study.loops for kind in ("gain_margin", "phase_margin")]
    names = [name for name in (*study.reported, *margins) if not is_borrowed(study, trial, name)]
    return pairs({name: trial.outputs[name] for name in names if name in trial.outputs})
