"""An experiment that was run before the study began."""

from dataclasses import dataclass
from typing import Any

from msafeopt.study import Study
from msafeopt.study.readings import broken_limits
from msafeopt.trial import Params


@dataclass(frozen=True)
class Past:
    params: Params
    outputs: dict[str, Any]
    """With a reading missing, it counts as a failed trial."""
    context: Params
    aborted: bool
    where: str
    """Its place in the data, for messages."""
    prior: bool = False
    """It was run on a similar system, and not on this one."""


def past_experiment(
    study: Study, setting: Params, outputs: dict[str, Any], aborted: bool, where: str
) -> Past:
    """Split a setting into the study's parameters and contexts."""
    params = {name: p.canonical(setting[name]) for name, p in study.parameters.items()}
    context = {name: c.canonical(setting[name]) for name, c in study.contexts.items()}
    return Past(params, outputs, context, aborted, where)


def readings_past_limit(study: Study, outputs: dict[str, Any]) -> dict[str, Any]:
    """All that may be believed of a failed experiment: that it broke a limit."""
    return {name: outputs[name] for name in broken_limits(study, outputs)}
