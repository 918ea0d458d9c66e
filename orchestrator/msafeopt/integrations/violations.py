"""Recognising a violation in what a host passes on, before its trial has ended."""

import re
from collections.abc import Mapping
from typing import Any

from msafeopt.optimizer import Optimizer
from msafeopt.study import Study
from msafeopt_workers import SafetyAbort


def is_violation(study: Study, outputs: Mapping[str, Any]) -> bool:
    """Whether these outputs would make a trial a violation. Nothing is recorded.

    A spare optimiser gives the verdict, so that it is the same as everywhere else.
    """
    anywhere = {name: p.values[0] if p.values else p.low for name, p in study.parameters.items()}
    scenario = next(iter(study.scenarios), None)  # All have the same limits.
    return Optimizer(study, fed=True).add(anywhere, outputs, scenario=scenario).safe is False


def abort_in(traceback: str) -> str | None:
    """The line of a traceback that tells of a SafetyAbort, if there is one."""
    kinds, waiting = [], [SafetyAbort]
    while waiting:
        kind = waiting.pop()
        kinds.append(re.escape(kind.__name__))
        waiting += kind.__subclasses__()
    # The exceptions of a group are indented, behind a bar.
    line = rf"^(?: +\| )?(?:[\w<>]+\.)*((?:{'|'.join(kinds)})(?:: .*)?)$"
    found = re.search(line, traceback, re.MULTILINE)
    return found[1] if found else None
