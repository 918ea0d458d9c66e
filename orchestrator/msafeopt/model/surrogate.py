"""The models of a study's outputs, kept up to date with its results."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.linalg import solve_triangular

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.model.evidence import Evidence
from msafeopt.model.gp import Belief, Process
from msafeopt.model.kernel import Matern52
from msafeopt.model.refit import Fitted, Refit, refit
from msafeopt.model.ruler import Ruler
from msafeopt.model.schedule import Schedule
from msafeopt.study import Study
from msafeopt.study.settings import Lemma
from msafeopt.study.space import Space

_PAPER_BETA = 3.0


@dataclass(frozen=True, eq=False)
class Output:
    """The posterior of one output, at points of the unit cube, in the model's units."""

    name: str
    fitted: Fitted
    process: Process
    task: int
    ruler: Ruler
    beta: float
    limit: float = math.inf

    @property
    def noise(self) -> float:
        """The standard deviation of a reading."""
        return math.sqrt(self.fitted.hyper.noise)

    @property
    def drift(self) -> Floats:
        return self.process.drift

    @cached_property
    def own(self) -> Mask:
        """Which of the process's readings are of this output."""
        return np.asarray(self.process.tasks == self.task)

    @property
    def whitener(self) -> Floats:
        """What a change in each of this output's readings would do to `process.surprises`."""
        return self.process.whitener if self.own.all() else self.process.whitener[:, self.own]

    @property
    def left_out(self) -> tuple[Floats, Floats]:
        """Each reading less what all the others say of it, and that error's standard deviation."""
        errors, sds = self.process.left_out
        return errors[self.own], sds[self.own]

    @cached_property
    def at_readings(self) -> tuple[Floats, Floats]:
        """The mean and standard deviation where each of its readings was taken."""
        means, sds = self.process.at_inputs
        trend = self.fitted.prior_mean(self.process.inputs[self.own, 0])
        return means[self.own] + trend, sds[self.own]

    @cached_property
    def noise_at_limit(self) -> float:
        """Like `noise`, which is fitted to all readings alike, for those nearest the limit."""
        if self.own.sum() < 12 or self.noise < 0.005:
            return self.noise
        errors, sds = self.left_out
        nearest = np.argsort(self.process.readings[self.own] - errors)[-len(errors) // 3 :]
        return self.noise * max(float(np.sqrt(np.mean((errors / sds)[nearest] ** 2))), 1)

    def predict(self, points: Floats) -> Belief:
        mean, sd, spread = self.process.predict(self.ruler(points), self.task)
        return Belief(mean + self.prior_mean(points[:, 0]), sd, spread)

    def mean(self, points: Floats) -> Floats:
        places = self.ruler(points)
        parts = [places[at : at + 128] for at in range(0, len(points) or 1, 128)]
        means = np.concatenate([self.process.mean(part, self.task) for part in parts])
        return means + self.prior_mean(points[:, 0])

    def covariance(self, points: Floats) -> Floats:
        return self.process.covariance(self.ruler(points), self.task)

    def prior_mean(self, s: Floats) -> Floats:
        return self.fitted.prior_mean(s * self.ruler.squeeze)

    def change(self, starts: Floats, ends: Floats) -> tuple[Floats, Floats, Floats]:
        """Between places on the ruler: the mean at each start, and the mean and standard
        deviation of the change to its end."""
        mean, rise, sd = self.process.change(starts, ends, self.task)
        before = self.fitted.prior_mean(starts[:, 0])
        return mean + before, rise + self.fitted.prior_mean(ends[:, 0]) - before, sd

    def gradient(self, points: Floats) -> Floats:
        """(count, features): the mean's rise per length on the ruler."""
        gradient = self.process.gradient(self.ruler(points), self.task)
        gradient[:, 0] += self.fitted.prior.trend
        return gradient

    def slope(self, points: Floats) -> tuple[Floats, Floats]:
        """The mean and standard deviation of the rise per whole range of `s`."""
        mean, sd = self.process.slope(self.ruler(points), self.task)
        rate = self.ruler.rates(points)[:, 0]
        return (mean + self.fitted.prior.trend) * rate, sd * rate

    def expecting(self, running: Floats) -> "Output":
        """The same posterior, whose `spread` allows for trials running at these points."""
        tasks = np.full(len(running), self.task)
        return replace(self, process=self.process.given(self.ruler(running), tasks, None))


@dataclass(frozen=True, eq=False)
class Posterior:
    objective: Output
    limits: list[Output]
    rows: Ints
    """The results that it is conditioned on."""
    others: list[Output]
    """Any further objectives."""

    @property
    def outputs(self) -> list[Output]:
        return [self.objective, *self.limits, *self.others]

    @property
    def objectives(self) -> list[Output]:
        return [self.objective, *self.others]


class Surrogate:
    """Refits when the schedule says so, and between refits only adds rows."""

    def __init__(self, study: Study, space: Space, evidence: Evidence) -> None:
        self._study, self._evidence = study, evidence
        self.schedule = Schedule(evidence, self._prepare, study.workers)
        self.ruler = Ruler(study, space)
        self._refit: Refit | None = None
        self._processes: list[Process] = []
        self._posterior: Posterior | None = None
        self._count = 0

    def posterior(self) -> Posterior:
        current, count = self.schedule.current(), len(self._evidence)
        if current is self._refit and count == self._count and self._posterior is not None:
            return self._posterior
        rows = np.concatenate([current.kept, np.arange(current.count, count)])
        new = np.arange(self._count, count)
        if current is not self._refit:
            self._refit, self._processes, new = current, self._priors(current), rows
        self._count = count
        self._condition(current, new)
        outputs = [self._output(current, index) for index in range(len(current.outputs))]
        end = 1 + len(self._evidence.sides)
        self._posterior = Posterior(outputs[0], outputs[1:end], rows, outputs[end:])
        return self._posterior

    def _prepare(self, count: int) -> Callable[[], Refit]:
        evidence = self._evidence
        features = self.ruler(evidence.points[:count])
        readings, violated = evidence.readings[:count], evidence.violated[:count]
        return partial(refit, self._study, evidence.columns, features, readings, violated)

    def _priors(self, current: Refit) -> list[Process]:
        hypers = [fitted.hyper for fitted in current.outputs]
        if not self._study.model.joint:
            return [fitted.process() for fitted in current.outputs]
        # The shortest length scales, so that sharing them makes no output look smoother.
        lengths = np.min([h.kernel.length_scale for h in hypers], axis=0)
        kernel = Matern52(lengths, max(h.kernel.bend for h in hypers))
        sds = np.sqrt([h.variance for h in hypers])
        coupling = self._correlation(current, kernel) * np.outer(sds, sds)
        return [Process.prior(kernel, coupling, np.array([h.noise for h in hypers]))]

    def _correlation(self, current: Refit, kernel: Matern52) -> Floats:
        """The outputs' correlation, once that between points is taken out; shrunk towards none."""
        rows = current.kept[~np.isnan(self._evidence.readings[current.kept]).any(axis=1)]
        identity = np.eye(len(current.outputs))
        if len(rows) < 2:
            return identity
        features = self.ruler(self._evidence.points[rows])
        nugget = max(f.hyper.noise / f.hyper.variance for f in current.outputs)
        factor = np.linalg.cholesky(kernel(features) + nugget * np.eye(len(rows)))
        whitened = solve_triangular(factor, self._values(current, rows), lower=True)
        whitened /= np.linalg.norm(whitened, axis=0) + 1e-12
        trust = 0.9 * len(rows) / (len(rows) + 10)
        return np.where(identity > 0, 1.0, trust * whitened.T @ whitened)

    def _values(self, current: Refit, rows: Ints) -> Floats:
        """(rows, outputs): the readings less the prior mean."""
        pairs = zip(current.outputs, self._evidence.readings[rows].T, strict=True)
        s = self._evidence.points[rows, 0] * self.ruler.squeeze
        return np.column_stack([f.scale.to_model(column) - f.prior_mean(s) for f, column in pairs])

    def _condition(self, current: Refit, rows: Ints) -> None:
        features, values = self.ruler(self._evidence.points[rows]), self._values(current, rows)
        counts, kept = np.ones_like(values), rows < current.count
        for index, pool in current.pools.items() if kept.any() else ():
            values[kept, index] += pool.shifts
            counts[kept, index] = pool.counts
        for index, process in enumerate(self._processes):
            row, task = np.nonzero(~np.isnan(values[:, index : index + len(process.noise)]))
            cells = row, index + task
            self._processes[index] = process.given(
                features[row], task, values[cells], counts[cells]
            )

    def _output(self, current: Refit, index: int) -> Output:
        study, fitted = self._study, current.outputs[index]
        task = index if study.model.joint else 0
        process, name = self._processes[index - task], self._evidence.outputs[index]
        beta = study.safety.beta
        if isinstance(beta, Lemma):
            confidence = 1 + math.log(len(current.outputs) / beta.delta)
            beta = beta.norm + beta.noise * math.sqrt(2 * (process.information + confidence))
        output = Output(name, fitted, process, task, self.ruler, beta or _PAPER_BETA)
        if not self._evidence.limited[index]:
            return output
        limit = fitted.scale.to_model(np.array(self._evidence.sides[name].value))
        return replace(output, limit=float(limit))
