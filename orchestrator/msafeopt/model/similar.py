"""The numbers of a similar system, such as a simulator. They guide, and bound nothing."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from msafeopt.arrays import Floats, Mask
from msafeopt.model.evidence import Evidence, columns_of, reading_of
from msafeopt.model.gp import Belief, GaussianProcess
from msafeopt.model.metric import Metric
from msafeopt.model.output import Output, Posterior
from msafeopt.model.refit import refit
from msafeopt.signals.response import Response
from msafeopt.study import Study
from msafeopt.study.parts import Objective, Side
from msafeopt.trial import Trial

_TRUST, _TRUST_PRECISION = 0.8, 1.0
"""Before any result: the weight of the other system's shape, and how sure that is."""
_LEAST_DOUBT = 0.3
"""However well it explains the results, this share of the model's doubt stays."""
_GOALS = 200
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
        self._study, self.metric, self.trials = study, metric, trials
        self.points, self.places = points, metric(points)
        self.safe: Mask = np.array([t.safe is True and t.state == "completed" for t in trials])
        objective = study.objective
        columns = columns_of(study)
        self.outputs = [column.output for column in columns]
        self.readings = np.array([[reading_of(t, column) for column in columns] for t in trials])
        """As the evidence has them."""
        self.merits: Floats = objective.sign * self.readings[:, 0]
        """By result: its first objective, turned so that more is better."""
        order = np.argsort(-self.merits[self.safe], kind="stable")
        self.goals: Floats = points[self.safe][order[:_GOALS]]
        """Its best settings that kept the limits."""
        self.goal = next((row for row, each in enumerate(trials) if GOAL in each.notes), None)

    @cached_property
    def objectives(self) -> list[Output]:
        """Models of the whole space, for the search under a cap."""
        columns: list[Objective | Side] = list(self._study.objectives)
        readings = np.array([[reading_of(t, column) for column in columns] for t in self.trials])
        no_flags = np.zeros(len(columns), dtype=bool)
        fit = refit(self._study, columns, self.places, readings, np.zeros_like(self.safe), no_flags)
        outputs = []
        for index, fitted in enumerate(fit.outputs):
            read = ~np.isnan(readings[fit.kept, index])
            places, counts = self.places[fit.kept[read]], np.ones(read.sum())
            values = fitted.centred(places, readings[fit.kept[read], index])
            if pool := fit.pools.get(index):
                values, counts = values + pool.shifts[read], pool.counts[read]
            process = fitted.process().given(places, np.zeros(len(places), np.intp), values, counts)
            outputs.append(Output("", index, fitted, process, 0, self.metric, 0.0))
        return outputs


def guided(
    objectives: Sequence[Output], likeness: Likeness, evidence: Evidence, posterior: Posterior
) -> list["Guided"]:
    """This rig's objectives, each with the other system's as its guide."""
    rows = posterior.rows
    places = evidence.points[rows[~np.isnan(evidence.readings[rows, 0])]]
    pairs = zip(objectives, likeness.objectives, strict=True)
    return [Guided(**output.parts, guide=guide, places=places) for output, guide in pairs]


@dataclass(frozen=True, eq=False, kw_only=True)
class Guided(Output):
    """An objective as a multiple of the other system's, plus a process for how they differ.

    The multiple is fitted, so a guide that explains nothing soon counts for nothing.
    """

    guide: Output
    places: Floats
    """The points of the readings."""

    @property
    def trust(self) -> float:
        return self._fit[0]

    @property
    def mean_shift(self) -> Floats:
        """The multiple can change with any result, so nothing bounds how far the mean has moved."""
        return np.full(len(super().mean_shift), 1e6)

    def predict(self, points: Floats) -> Belief:
        mean, sd, spread = super().predict(points)
        share = self._fit[1]
        return Belief(mean + self._gain(points), share * sd, share * spread)

    def mean(self, points: Floats) -> Floats:
        return super().mean(points) + self._gain(points)

    def covariance(self, points: Floats) -> Floats:
        return self._fit[1] ** 2 * super().covariance(points)

    def _gain(self, points: Floats) -> Floats:
        """The guide's shape, less what the readings have already shown of it."""
        return self.trust * (
            self._shape(points) - self._fit[2].mean(self.metric(points), self.task)
        )

    def _shape(self, points: Floats) -> Floats:
        """The guide in this model's units, from the best result."""
        theirs, factor, level = self._origin
        ours = self.scale.to_user(np.array(level))
        return self.scale.to_model(ours + factor * (self._theirs(points) - theirs)) - level

    def _theirs(self, points: Floats) -> Floats:
        return self.guide.scale.to_user(self.guide.mean(points))

    @cached_property
    def _origin(self) -> tuple[float, float, float]:
        """At the best result: the guide's value, ours as a multiple of it, and our model's."""
        means = self.at_readings[0][: len(self.places)]
        best = int(means.argmax())
        theirs = float(self._theirs(self.places[[best]])[0])
        ours = float(self.scale.to_user(means[best]))
        factor = (
            ours / theirs if 0.25 * abs(theirs) < ours * np.sign(theirs) < 4 * abs(theirs) else 1
        )
        return theirs, factor, float(means[best])

    @cached_property
    def _fit(self) -> tuple[float, float, GaussianProcess]:
        """The multiple, the share of doubt that is left, and the process given the shape."""
        process, shape = self.process, np.zeros(len(self.process.inputs))
        shape[np.flatnonzero(self.own)[: len(self.places)]] = self._shape(self.places)
        whitened, seen = process.whitener @ shape, process.innovations
        whitened[process.finished :] = 0
        ratio = (whitened @ seen + _TRUST * _TRUST_PRECISION) / (
            whitened @ whitened + _TRUST_PRECISION
        )
        trust = float(np.clip(ratio, 0, 1.5))
        left = (np.sum((seen - trust * whitened) ** 2) + 1) / (seen @ seen + 1)
        return trust, float(np.clip(np.sqrt(left), _LEAST_DOUBT, 1)), process.told(whitened)
