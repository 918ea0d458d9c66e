"""The numbers of a similar system, such as a simulator. They guide, and bound nothing."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from msafeopt.arrays import Floats, Mask
from msafeopt.model.evidence import columns_of, reading_of
from msafeopt.model.metric import Metric
from msafeopt.signals.response import Response
from msafeopt.study import Study
from msafeopt.trial import Trial

GOAL = "goal"
"""In a result's notes: its setting is the best that held in every scenario and plant."""


class PriorResults:
    """What the study's `prior` holds."""

    def __init__(self, study: Study, responses_of: Callable[[int], Mapping[str, Response]]) -> None:
        self._study, self.responses_of = study, responses_of
        self.trials: list[Trial] = []
        self._points: list[Floats] = []
        self._likeness: Likeness | None = None

    def add(self, trial: Trial, point: Floats) -> None:
        self.trials.append(trial)
        self._points.append(point)
        self._likeness = None

    def likeness(self, metric: Metric) -> "Likeness | None":
        stale = self._likeness is None or self._likeness.metric is not metric
        if stale and any(trial.state == "completed" for trial in self.trials):
            self._likeness = Likeness(self._study, metric, self.trials, np.array(self._points))
        return self._likeness


class Likeness:
    """The other system's results, in the metric."""

    def __init__(
        self, study: Study, metric: Metric, trials: Sequence[Trial], points: Floats
    ) -> None:
        self.metric, self.trials = metric, trials
        self.points, self.places = points, metric(points)
        self.safe: Mask = np.array([t.safe is True and t.state == "completed" for t in trials])
        objective = study.objective
        columns = columns_of(study)
        self.outputs = [column.output for column in columns]
        self.readings = np.array([[reading_of(t, column) for column in columns] for t in trials])
        """As the evidence has them."""
        self.merits: Floats = objective.sign * self.readings[:, 0]
        """By result: its first objective, turned so that more is better."""
        self.goal = next((row for row, each in enumerate(trials) if GOAL in each.notes), None)
