"""Evaluators and simulators: the code that runs a trial."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from msafeopt_workers.contract import EvaluatorError, EvaluatorSpec, Job, Outcome, SafetyAbort

if TYPE_CHECKING:
    from msafeopt_workers.evaluators.evaluator import Evaluator as Evaluator
    from msafeopt_workers.evaluators.kinds import locate as locate
    from msafeopt_workers.process.supervisor import Supervisor as Supervisor

__all__ = ["EvaluatorError", "EvaluatorSpec", "Job", "Outcome", "SafetyAbort"]

# These load on first use, since `ask` and `tell` run no evaluator.
_HOMES = {
    "Evaluator": "evaluators.evaluator",
    "Supervisor": "process.supervisor",
    "locate": "evaluators.kinds",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return resolve_name(f"{__name__}.{_HOMES[name]}:{name}")
