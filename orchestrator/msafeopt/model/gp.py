"""The posterior of a Gaussian process, extended one result at a time."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from msafeopt.arrays import Floats, Ints
from msafeopt.model.kernel import Matern52, correlations, partners

# Covariances are made in blocks of this many numbers, which stay in the processor's cache.
_BLOCK = 32_000


class Belief(NamedTuple):
    """A posterior at some points."""

    mean: Floats
    sd: Floats
    """Given finished trials. Only this one may certify a point."""
    spread: Floats
    """What `sd` will be once the running trials finish too. For choosing only."""


@dataclass(frozen=True, eq=False)
class GaussianProcess:
    """A zero-mean process over one or more *tasks*, which share a kernel.

    The covariance of task i at a and task j at b is `coupling[i, j] * kernel(a, b)`.
    """

    kernel: Matern52
    coupling: Floats
    noise: Floats
    """Each task's noise variance."""
    inputs: Floats
    partners: Floats
    """Of the inputs, as the kernel takes them."""
    tasks: Ints
    readings: Floats
    variances: Floats
    """Of each reading's noise: its task's, or less where it is the mean of several."""
    whitener: Floats
    """The inverse of the Cholesky factor of the readings' covariance."""
    innovations: Floats
    """Each reading's error, in standard deviations, given the readings before it."""
    finished: int
    """The rows after this many stand for running trials."""

    @classmethod
    def prior(cls, kernel: Matern52, coupling: Floats, noise: Floats) -> "GaussianProcess":
        inputs = np.empty((0, len(kernel.length_scale)))
        tasks, none = np.empty(0, dtype=np.intp), np.empty(0)
        columns, whitener = partners(kernel.terms(inputs)), np.empty((0, 0))
        return cls(kernel, coupling, noise, inputs, columns, tasks, none, none, whitener, none, 0)

    def given(
        self, inputs: Floats, tasks: Ints, readings: Floats | None, counts: Floats | float = 1.0
    ) -> "GaussianProcess":
        """The process after more readings, in O(n²) for each. None stands for running trials."""
        old, new = len(self.inputs), len(inputs)
        if new == 0:
            return self
        terms = self.kernel.terms(inputs)
        columns = np.concatenate([self.partners, partners(terms)], axis=1)
        every = np.concatenate([self.tasks, tasks])
        covariance = correlations(terms, columns)
        covariance *= self.coupling[tasks][:, every] if len(self.noise) > 1 else self.coupling
        cross = covariance[:, :old] @ self.whitener.T
        left = covariance[:, old:] - cross @ cross.T
        corner, variances = _inverse_factor(left, self.noise[tasks] / counts)
        whitener = np.empty((old + new, old + new))
        whitener[:old, :old], whitener[:old, old:] = self.whitener, 0
        whitener[old:, :old] = -corner @ (cross @ self.whitener)
        whitener[old:, old:] = corner
        expected = cross @ self.innovations
        values = expected if readings is None else readings
        return GaussianProcess(
            self.kernel,
            self.coupling,
            self.noise,
            inputs=np.concatenate([self.inputs, inputs]),
            partners=columns,
            tasks=every,
            readings=np.concatenate([self.readings, values]),
            variances=np.concatenate([self.variances, variances]),
            whitener=whitener,
            innovations=np.concatenate([self.innovations, corner @ (values - expected)]),
            finished=self.finished if readings is None else old + new,
        )

    def predict(self, inputs: Floats, task: int = 0) -> Belief:
        first, *rest = [self._predict(terms, task) for terms in self._blocks(inputs)]
        return Belief(*map(np.concatenate, zip(first, *rest, strict=True))) if rest else first

    def _blocks(self, inputs: Floats) -> list[Floats]:
        """Their terms, a few rows at a time."""
        terms, rows = self.kernel.terms(inputs), max(128, _BLOCK // max(len(self.inputs), 1))
        if len(terms) <= rows:
            return [terms]
        return [terms[at : at + rows] for at in range(0, len(terms), rows)]

    def _predict(self, terms: Floats, task: int) -> Belief:
        whitened = self._whiten(terms, task)
        done, running = whitened[:, : self.finished], whitened[:, self.finished :]
        variance = np.maximum(self.coupling[task, task] - np.vecdot(done, done), 0)
        sd = spread = np.sqrt(variance)
        if running.size:
            spread = np.sqrt(np.maximum(variance - np.vecdot(running, running), 0))
        return Belief(whitened @ self.innovations, sd, spread)

    def mean(self, inputs: Floats, task: int = 0) -> Floats:
        """As `predict` gives it, in O(n) for each input where that takes O(n²)."""
        weights = self._weights * self.coupling[task, self.tasks]
        blocks = self._blocks(inputs)
        return np.concatenate([correlations(terms, self.partners) @ weights for terms in blocks])

    def covariance(self, inputs: Floats, task: int = 0) -> Floats:
        """Among these inputs, once the running trials have finished."""
        whitened = self._whiten(self.kernel.terms(inputs), task)
        prior = self.coupling[task, task] * self.kernel.between(inputs, inputs)
        return np.asarray(prior - whitened @ whitened.T)

    @cached_property
    def left_out(self) -> tuple[Floats, Floats]:
        """Each reading less what all the others say of it, and that error's standard deviation."""
        precisions = np.einsum("ij,ij->j", self.whitener, self.whitener)
        return self._weights / precisions, precisions**-0.5

    @cached_property
    def at_inputs(self) -> tuple[Floats, Floats]:
        """The mean and standard deviation where each reading was taken, in O(n²) for them all."""
        variances = self.variances * (1 - self.variances / self.left_out[1] ** 2)
        return self.readings - self.variances * self._weights, np.sqrt(np.maximum(variances, 0))

    def change(self, starts: Floats, ends: Floats, task: int = 0) -> tuple[Floats, Floats, Floats]:
        """The mean at each start, and the mean and standard deviation of the change to its end."""
        terms = self.kernel.terms(np.vstack([starts, ends]))
        whitened, count = self._whiten(terms, task), len(starts)
        before, moved = whitened[:count], whitened[count:] - whitened[:count]
        done = moved[:, : self.finished]
        r = np.linalg.norm(terms[:count, 2:] - terms[count:, 2:], axis=1)
        prior = 2 * self.coupling[task, task] * (1 - (1 + r + r * r / 3) * np.exp(-r))
        variance = np.maximum(prior - np.einsum("ij,ij->i", done, done), 0)
        return before @ self.innovations, moved @ self.innovations, np.sqrt(variance)

    @cached_property
    def mean_shift(self) -> Floats:
        """`mean_shift[m]`: how far the mean can have moved since the first m readings.

        The unit is the standard deviation of that time. It holds at every point, by
        Cauchy-Schwarz on the rows added since.
        """
        tails: Floats = np.append(np.cumsum(self.innovations[::-1] ** 2)[::-1], 0)
        return np.sqrt(tails)

    @cached_property
    def information(self) -> float:
        """The information gained from the readings, in nats."""
        rows = slice(self.finished)
        pivots = np.diag(self.whitener)[rows] * np.sqrt(self.variances[rows])
        return float(-np.log(pivots).sum())

    @cached_property
    def _weights(self) -> Floats:
        return self.innovations @ self.whitener

    def _whiten(self, terms: Floats, task: int) -> Floats:
        cross = correlations(terms, self.partners)
        if not cross.size:
            return cross
        factor = self.coupling[0, 0]
        if len(self.noise) > 1:
            cross, factor = cross * self.coupling[task, self.tasks], 1.0
        # The whitener is triangular, which halves the work.
        return np.asarray(blas.dtrmm(factor, self.whitener.T, cross.T, trans_a=1, overwrite_b=1).T)


def _inverse_factor(covariance: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """The inverse Cholesky factor, and the noise: more, where rounding has made it singular."""
    for boost in (10.0**power for power in range(12)):
        factor, failed = lapack.dpotrf(covariance + np.diag(noise * boost), lower=1)
        if not failed:
            return np.asarray(lapack.dtrtri(factor, lower=1)[0]), noise * boost
    raise FloatingPointError("the readings' covariance is not positive definite")
