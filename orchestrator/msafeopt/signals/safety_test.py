"""For a worker that must decide at once whether a trial's gains may stay on its robot."""

from collections.abc import Mapping
from typing import Any

from msafeopt.signals.earlier import RECENT, Earlier, Outline, outline_of
from msafeopt.signals.taking import take_measures
from msafeopt.study import Study
from msafeopt.study.readings import broken_limits
from msafeopt.trial import Trial
from msafeopt_workers import Job


class SafetyTest:
    """Like the judge, it holds each response against the earlier ones of its scenario: those that
    it has seen."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._outlines: dict[str | None, list[Outline]] = {}

    def __call__(self, outputs: Mapping[str, Any], job: Job) -> bool:
        study, trial = self._study, Trial(**vars(job))
        outlines = self._outlines.setdefault(trial.scenario, [])
        earlier = Earlier.of(outlines, trial.params | trial.context, excited=trial.excited)
        taken = take_measures(study, outputs, earlier)
        if taken.responses:
            outlines.append(outline_of(study, trial, taken.responses, sensed=True))
            del outlines[: -2 * RECENT]  # Half of them may be excited.
        flawed = any(name in taken.flaws for name in study.reported)
        if taken.loops and any(study.margins_behind(name) for name in study.constraints):
            flawed = flawed or bool(taken.loops.flaws)
        return not flawed and not broken_limits(study, taken.outputs)
