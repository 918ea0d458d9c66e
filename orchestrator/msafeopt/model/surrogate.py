"""The models of a study's outputs, kept up to date with its results."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import solve_triangular

from msafeopt.arrays import Floats, Ints
from msafeopt.model.evidence import Evidence
from msafeopt.model.gp import GaussianProcess
from msafeopt.model.kernel import Matern52
from msafeopt.model.local.curves import Curves
from msafeopt.model.local.model import LocalModel
from msafeopt.model.local.neighbourhoods import Neighbourhoods
from msafeopt.model.local.simulator import Simulator
from msafeopt.model.metric import Metric
from msafeopt.model.output import Output, Posterior
from msafeopt.model.presets import preset_of
from msafeopt.model.refit import Refit, refit
from msafeopt.model.schedule import RefitSchedule
from msafeopt.model.similar import PriorResults
from msafeopt.signals.response import Response
from msafeopt.study import Study
from msafeopt.study.settings import Lemma
from msafeopt.study.space import Space

_PAPER_BETA = 3.0


class Surrogate:
    """Refits when the schedule says so, and between refits only adds rows."""

    def __init__(
        self,
        study: Study,
        space: Space,
        evidence: Evidence,
        responses_of: Callable[[int], Mapping[str, Response]],
        prior: PriorResults,
    ) -> None:
        self._study, self._evidence, self.prior = study, evidence, prior
        self._space, self._preset = space, preset_of(study)
        self.schedule = RefitSchedule(
            evidence, self._prepare, study.workers, wary=self._preset.wary
        )
        self._sizes = self._preset.sizes(space, evidence, 0)
        self.metric = self._preset.metric(space, self._sizes)
        """That of the latest refit. A probe can change it, and is always followed by one."""
        self._refit: Refit | None = None
        self._processes: list[GaussianProcess] = []
        self._posterior: Posterior | None = None
        self._count = 0
        self._curves = Curves(study, responses_of if self._preset.curves else lambda _: {})
        self._simulator: tuple[bool, Simulator] | None = None

    def current_metric(self) -> Metric:
        """After any refit that could change it."""
        if self._sizes:
            self.schedule.current()
        return self.metric

    def neighbourhoods(self, evidence: Evidence) -> Neighbourhoods:
        return Neighbourhoods(self._study, evidence, self.metric, self._curves, self._simulated)

    def _simulated(self, place: Floats) -> LocalModel | None:
        if (likeness := self.prior.likeness(self.metric)) is None:
            return None
        # Its curves are put on the rig's clocks, so they wait for the rig's first response.
        shown, kept = bool(self._curves.clocks), self._simulator
        if kept is None or kept[0] != shown or kept[1].likeness is not likeness:
            curves = self._curves.alike(self.prior.responses_of) if shown else None
            kept = self._simulator = shown, Simulator(self._study, likeness, curves)
        return kept[1].around(place)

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
        self._posterior = Posterior(outputs[0], outputs[1:end], rows, outputs[end:], self._sizes)
        return self._posterior

    def _prepare(self, count: int) -> Callable[[], Refit]:
        evidence = self._evidence
        if (sizes := self._preset.sizes(self._space, evidence, count)) != self._sizes:
            self._sizes, self.metric = sizes, self._preset.metric(self._space, sizes)
        features, flags = self.metric(evidence.points[:count]), evidence.flags(count)
        readings, violated = evidence.readings[:count], evidence.violated[:count]
        return partial(refit, self._study, evidence.columns, features, readings, violated, flags)

    def _priors(self, current: Refit) -> list[GaussianProcess]:
        hypers = [fitted.hyper for fitted in current.outputs]
        if not self._study.model.joint:
            return [fitted.process() for fitted in current.outputs]
        # The shortest length scales, so that sharing them makes no output look smoother.
        lengths = np.min([h.kernel.length_scale for h in hypers], axis=0)
        kernel = Matern52(lengths, max(h.kernel.bend for h in hypers))
        sds = np.sqrt([h.variance for h in hypers])
        coupling = self._correlation(current, kernel) * np.outer(sds, sds)
        return [GaussianProcess.prior(kernel, coupling, np.array([h.noise for h in hypers]))]

    def _correlation(self, current: Refit, kernel: Matern52) -> Floats:
        """The outputs' correlation, once that between points is taken out; shrunk towards none."""
        rows = current.kept[~np.isnan(self._evidence.readings[current.kept]).any(axis=1)]
        identity = np.eye(len(current.outputs))
        if len(rows) < 2:
            return identity
        features = self.metric(self._evidence.points[rows])
        nugget = max(f.hyper.noise / f.hyper.variance for f in current.outputs)
        factor = np.linalg.cholesky(kernel.between(features, features) + nugget * np.eye(len(rows)))
        whitened = solve_triangular(factor, self._values(current, rows), lower=True)
        whitened /= np.linalg.norm(whitened, axis=0) + 1e-12
        trust = 0.9 * len(rows) / (len(rows) + 10)
        return np.where(identity > 0, 1.0, trust * whitened.T @ whitened)

    def _values(self, current: Refit, rows: Ints) -> Floats:
        """(rows, outputs): the readings less the prior mean."""
        pairs = zip(current.outputs, self._evidence.readings[rows].T, strict=True)
        return np.column_stack([fitted.centred(column) for fitted, column in pairs])

    def _condition(self, current: Refit, rows: Ints) -> None:
        features, values = self.metric(self._evidence.points[rows]), self._values(current, rows)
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
        output = Output(name, index, fitted, process, task, self.metric, beta or _PAPER_BETA)
        if not self._evidence.limited[index]:
            return output
        limit = fitted.scale.to_model(np.array(self._evidence.sides[name].value))
        return replace(output, limit=0.0 if output.is_flag else float(limit))
