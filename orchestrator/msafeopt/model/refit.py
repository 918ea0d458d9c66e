"""One refit: each output's scale and hyperparameters, from the results that are kept."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.model.fit import Hyperparameters, Hyperprior, LogNormal, fit
from msafeopt.model.gp import GaussianProcess
from msafeopt.model.presets import NOISE_FLOOR, flag_prior, preset_of
from msafeopt.model.scale import FlagScale, Scale
from msafeopt.model.thinning import Pooled, keep, pool, to_fit
from msafeopt.study import Study
from msafeopt.study.parts import Objective, Side

_NOISE_EVIDENCE = 2.0
"""How much more probable, in nats, noise must make the readings before it is believed in."""


@dataclass(frozen=True, eq=False)
class Fitted:
    """One output's part of a refit."""

    scale: Scale
    prior: Hyperprior
    inputs: Floats
    values: Floats
    hyper: Hyperparameters

    def process(self) -> GaussianProcess:
        """Before any reading."""
        hyper = self.hyper
        return GaussianProcess.prior(
            hyper.kernel, np.array([[hyper.variance]]), np.array([hyper.noise])
        )

    def centred(self, readings: Floats) -> Floats:
        """As its process takes them."""
        return self.scale.to_model(readings) - self.hyper.mean

    @cached_property
    def noisy(self) -> bool:
        """Whether the readings are known, or have been shown, to be noisy."""
        if self.hyper.noise < 30 * NOISE_FLOOR:
            return False
        if self.prior.noise.low == self.prior.noise.high:
            return True
        exact = replace(self.prior, noise=LogNormal.fixed(NOISE_FLOOR))
        return fit(self.inputs, self.values, exact).cost > self.hyper.cost + _NOISE_EVIDENCE


@dataclass(frozen=True, eq=False)
class Refit:
    count: int
    """It was made from this many results."""
    kept: Ints
    outputs: list[Fitted]
    pools: dict[int, Pooled]
    """By objective. A limit's bounds rest on single readings, which only makes them wider."""


def refit(
    study: Study,
    columns: list[Objective | Side],
    features: Floats,
    readings: Floats,
    violated: Mask,
    flags: Mask,
) -> Refit:
    """Fit each column of `readings`, of which the first is an objective."""
    kept = keep(features, columns[0].sign * readings[:, 0], violated)
    outputs, pools = [], {}
    for index, column in enumerate(columns):
        rows = kept[~np.isnan(readings[kept, index])]
        fit_one = _fit_flag if isinstance(column, Side) and flags[index] else fit_output
        outputs.append(fitted := fit_one(study, column, features[rows], readings[rows, index]))
        if isinstance(column, Objective):
            values = fitted.centred(readings[:, index])
            pools[index] = pool(fitted.process(), features, values, kept)
    return Refit(len(readings), kept, outputs, pools)


def fit_output(study: Study, column: Objective | Side, inputs: Floats, readings: Floats) -> Fitted:
    preset, limited = preset_of(study), isinstance(column, Side)
    noise, rows = study.model.noise.get(column.output), to_fit(inputs)

    def fitted(scale: Scale) -> Fitted:
        known = None if noise is None else scale.size(noise) ** 2
        values = scale.to_model(readings)
        prior = preset.hyperprior(inputs, values, known, limited=limited)
        return Fitted(
            scale, prior, inputs[rows], values[rows], fit(inputs[rows], values[rows], prior)
        )

    scales = preset.scales(column, readings)
    if len(scales) == 1:
        return fitted(scales[0])
    first = fitted(scales[len(scales) // 2])
    best = _most_probable(scales, readings[rows], first)
    return first if best is first.scale else fitted(best)


def _fit_flag(study: Study, column: Objective | Side, inputs: Floats, readings: Floats) -> Fitted:
    assert isinstance(column, Side)
    scale, prior = FlagScale(column.value, column.sign), flag_prior(inputs.shape[1])
    inputs, values = inputs[:1], scale.to_model(readings[:1])
    return Fitted(scale, prior, inputs, values, fit(inputs, values, prior))


def _most_probable(scales: list[Scale], readings: Floats, fitted: Fitted) -> Scale:
    """The scale under which the readings are most probable, for one kernel."""
    hyper, count = fitted.hyper, len(readings)
    covariance = hyper.kernel.between(fitted.inputs, fitted.inputs)
    factor = np.linalg.cholesky(covariance + np.eye(count) * hyper.noise / hyper.variance)
    ones = solve_triangular(factor, np.ones(count), lower=True)

    def cost(scale: Scale) -> float:
        values = scale.to_model(readings)
        whitened = solve_triangular(factor, values, lower=True)
        whitened -= ones * (ones @ whitened) / (ones @ ones)
        stretch = count * math.log(scale.gain / abs(scale.unit / scales[0].unit))
        if scale.tail:
            stretch += float(values.sum()) / scale.gain
        return count / 2 * math.log(whitened @ whitened + 1e-12) - stretch

    return min(scales, key=cost)
