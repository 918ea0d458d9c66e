"""For a worker that must decide at once whether a trial's gains may stay on its robot."""

from collections.abc import Mapping
from typing import Any

from msafeopt.signals.earlier import RECENT, Earlier, Outline, outline_of
from msafeopt.signals.taking import take_measures
from msafeopt.study import Study
from msafeopt.study.readings import broken_limits
from msafeopt.trial import Trial


class SafetyTest:
    """Like the judge, it holds each response against the earlier ones: those that it has seen."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._outlines: list[Outline] = []

    def __call__(self, outputs: Mapping[str, Any]) -> bool:
        study = self._study
        taken = take_measures(study, outputs, Earlier.of(self._outlines, {}))
        if taken.responses:
            outline = outline_of(study, Trial(-1, {}), taken.responses, sensed=True)
            self._outlines = [*self._outlines[-RECENT:], outline]
        flawed = any(name in taken.flaws for name in study.reported)
        if taken.loops and any(study.margins_behind(name) for name in study.constraints):
            flawed = flawed or bool(taken.loops.flaws)
        return not flawed and not broken_limits(study, taken.outputs)
