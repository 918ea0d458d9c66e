"""The model of one output, as the safe set and the searches see it.

Points are (count, axes) in the unit cube, and *places* are (count, features) in the metric. Values
are in the model's units (`scale.py`): more of an objective is better, and less of a limited output.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.model.gp import Belief, GaussianProcess
from msafeopt.model.metric import Metric
from msafeopt.model.refit import Fitted
from msafeopt.model.scale import FlagScale, Scale
from msafeopt.model.sizes import Size
from msafeopt.study.space import points_at

_NUDGE = 1e-4
"""Of the range of `s`: the step over which a slope is taken."""


@dataclass(frozen=True, eq=False)
class Output:
    """Callers use its methods, and leave `fitted`, `process` and `task` to this package."""

    name: str
    column: int
    """Of the evidence's readings."""
    fitted: Fitted
    process: GaussianProcess
    task: int
    metric: Metric
    beta: float
    limit: float = math.inf

    @property
    def scale(self) -> Scale:
        return self.fitted.scale

    @property
    def is_flag(self) -> bool:
        return isinstance(self.scale, FlagScale)

    @property
    def prior_mean(self) -> float:
        return self.fitted.hyper.mean

    @property
    def prior_sd(self) -> float:
        return math.sqrt(self.process.coupling[self.task, self.task])

    @cached_property
    def worst_innovation(self) -> float:
        """The most that a reading has passed its prediction, in standard deviations."""
        return float(self.process.innovations[self.own].max(initial=0))

    @property
    def novelty(self) -> float:
        """The standard deviation at the latest point, before its trial."""
        process = self.process
        return math.sqrt(max(process.whitener[-1, -1] ** -2 - process.variances[-1], 0))

    @property
    def noise(self) -> float:
        """The standard deviation of a reading."""
        return math.sqrt(self.fitted.hyper.noise)

    @property
    def mean_shift(self) -> Floats:
        """The process's. It has one entry more than there are finished readings."""
        return self.process.mean_shift[: self.process.finished + 1]

    @cached_property
    def own(self) -> Mask:
        """Which of the process's readings are of this output."""
        return np.asarray(self.process.tasks == self.task)

    def whiten(self, changes: Floats) -> Floats:
        """What changes (readings, any) in its readings would do to the process's innovations."""
        whitener = self.process.whitener
        return (whitener if self.own.all() else whitener[:, self.own]) @ changes

    @property
    def all_innovations(self) -> Floats:
        """What `whiten` adds to. In a joint model they are those of every output."""
        return self.process.innovations

    @property
    def left_out(self) -> tuple[Floats, Floats]:
        """Each reading less what all the others say of it, and that error's standard deviation."""
        errors, sds = self.process.left_out
        return errors[self.own], sds[self.own]

    @cached_property
    def at_readings(self) -> tuple[Floats, Floats]:
        """The mean and standard deviation where each of its readings was taken."""
        means, sds = self.process.at_inputs
        return means[self.own] + self.prior_mean, sds[self.own]

    @cached_property
    def noise_at_limit(self) -> float:
        """Like `noise`, which is fitted to all readings alike, for those nearest the limit."""
        if self.own.sum() < 12 or self.noise < 0.005:
            return self.noise
        errors, sds = self.left_out
        nearest = np.argsort(self.process.readings[self.own] - errors)[-len(errors) // 3 :]
        return self.noise * max(float(np.sqrt(np.mean((errors / sds)[nearest] ** 2))), 1)

    def predict(self, points: Floats) -> Belief:
        mean, sd, spread = self.process.predict(self.metric(points), self.task)
        return Belief(mean + self.prior_mean, sd, spread)

    def mean(self, points: Floats) -> Floats:
        return self.process.mean(self.metric(points), self.task) + self.prior_mean

    def covariance(self, points: Floats) -> Floats:
        return self.process.covariance(self.metric(points), self.task)

    def off_line(self, points: Floats, knots: Ints, shares: Floats) -> Floats:
        """The prior's standard deviation of its value at each point, less a blend of its values at
        those numbered in `knots`. `shares` is (knots, points)."""
        places = self.metric(points)
        alike = self.process.kernel.between(places[knots], places)
        variances = 1 + (shares * (alike[:, knots] @ shares - 2 * alike)).sum(axis=0)
        return np.asarray(self.prior_sd * np.sqrt(np.maximum(variances, 0) + 1e-12))

    def change(self, starts: Floats, ends: Floats) -> tuple[Floats, Floats, Floats]:
        """Between places in the metric: the mean at each start, and the mean and standard
        deviation of the change to its end."""
        mean, rise, sd = self.process.change(starts, ends, self.task)
        return mean + self.prior_mean, rise, sd

    def slope(self, points: Floats) -> tuple[Floats, Floats]:
        """The mean and standard deviation of the rise per whole range of `s`."""
        _, rise, sd = self.change(self.metric(points), self.metric(_nudged(points)))
        return rise / _NUDGE, sd / _NUDGE

    def mean_slope(self, points: Floats) -> Floats:
        """That mean alone, which is far quicker."""
        before, after = np.split(self.mean(np.vstack([points, _nudged(points)])), 2)
        return np.asarray((after - before) / _NUDGE)

    def refitted(self, fitted: Fitted, places: Floats, readings: Floats) -> "Output":
        """The same output on another fit, given only these readings, in the user's units."""
        tasks = np.zeros(len(places), dtype=np.intp)
        process = fitted.process().given(places, tasks, fitted.centred(readings))
        return replace(self, fitted=fitted, process=process, task=0)

    def expecting(self, running: Floats) -> "Output":
        """The same posterior, whose `spread` allows for trials running at these points."""
        if not len(running):
            return self
        tasks = np.full(len(running), self.task)
        return replace(self, process=self.process.given(self.metric(running), tasks, None))


@dataclass(frozen=True, eq=False)
class Posterior:
    objective: Output
    limits: list[Output]
    rows: Ints
    """The results that it is conditioned on."""
    others: list[Output]
    """Any further objectives."""
    sizes: dict[int, Size]

    @property
    def unsized(self) -> list[int]:
        """The axes that are still being probed."""
        return [at for at, size in self.sizes.items() if size.next_probe]

    @property
    def metric(self) -> Metric:
        return self.objective.metric

    @property
    def outputs(self) -> list[Output]:
        return [self.objective, *self.limits, *self.others]

    @property
    def objectives(self) -> list[Output]:
        return [self.objective, *self.others]


def _nudged(points: Floats) -> Floats:
    return points_at(points[:, 0] + _NUDGE, points[:, 1:])
