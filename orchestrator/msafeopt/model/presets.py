"""What each kind of study assumes of its outputs, before it sees a result. One is chosen, once."""

import math
from abc import ABC, abstractmethod
from dataclasses import asdict

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.model.evidence import Evidence
from msafeopt.model.fit import Hyperprior, LogNormal
from msafeopt.model.metric import Metric, cap_metric, gain_metric
from msafeopt.model.ranges import Clipped, range_metric
from msafeopt.model.scale import Scale, objective_scale, slack_scale
from msafeopt.model.sizes import Size, sizes_of
from msafeopt.study import Study
from msafeopt.study.parts import Objective, Side
from msafeopt.study.space import Space

CROWD = 8
"""From so many workers on, the time that a choice takes matters more than its last refinement."""
# Variances. The floors keep the covariance well conditioned when a point is measured twice.
NOISE_FLOOR = 1e-6
_PAPER_NOISE = 1e-5
_FIRST_NOISE = 1e-3
"""Until readings show otherwise, their noise is taken for about 3% of the output's scale."""
_KNEES = (math.inf, 4.0, 1.0, 0.3)
"""Those tried for an objective's scale: see `objective_scale`."""
_MOST_EXCESS, _MOST_GAP = 3.0, 4.0
"""In a simulator, readings are clipped: so many times the most slack past a limit, and so many
times as far behind the best objective as the start, or as the median."""
_STRAIGHT = LogNormal.fixed(1e-300)
"""No bend, on the log scale of the fit."""


class Preset(ABC):
    curves = False
    """Whether whole responses are modelled too."""
    wary = True
    """Whether a result that proves the model wrong calls for a refit at once."""

    def __init__(self, study: Study) -> None:
        self.study = study

    def sizes(self, space: Space, evidence: Evidence, count: int) -> dict[int, Size]:
        return {}

    def metric(self, space: Space, sizes: dict[int, Size]) -> Metric:
        return Metric(space, {})

    def scales(self, column: Objective | Side, readings: Floats) -> list[Scale]:
        """The units to choose among, from the linear one to that which draws a tail in most."""
        if isinstance(column, Side):
            return [slack_scale(readings, column.value, column.sign)]
        # The paper's rules add slopes to the objective, which only makes sense on a linear scale.
        linear = self.study.search.rule != "optimistic" or len(readings) < 4
        return [objective_scale(readings, column.sign, k) for k in _KNEES[: 1 if linear else None]]

    @abstractmethod
    def hyperprior(
        self, inputs: Floats, values: Floats, noise: float | None, *, limited: bool
    ) -> Hyperprior:
        """`noise` is a variance in the model's units, if the user has given one."""


class Plain(Preset):
    """The paper's: zero mean, the outputs as they are, and a known noise."""

    def scales(self, column: Objective | Side, readings: Floats) -> list[Scale]:
        return [Scale(unit=column.sign)]

    def hyperprior(
        self, inputs: Floats, values: Floats, noise: float | None, *, limited: bool
    ) -> Hyperprior:
        settings = self.study.model
        return Hyperprior(
            lengths=(LogNormal(settings.length_scale, 1.0, 1e-3, 1e3),) * inputs.shape[1],
            variance=LogNormal(settings.variance, 1.0, 1e-6, 1e6),
            noise=LogNormal.fixed(max(noise or 0, _PAPER_NOISE)),
            bend=_STRAIGHT,
        )


class UnderCap(Preset):
    def __init__(self, study: Study) -> None:
        super().__init__(study)
        # Only the default search ends in the short steps for which curves are predicted.
        self.curves = seeks_one_best(study) and study.search.grid is None

    def metric(self, space: Space, sizes: dict[int, Size]) -> Metric:
        return cap_metric(space)

    def hyperprior(
        self, inputs: Floats, values: Floats, noise: float | None, *, limited: bool
    ) -> Hyperprior:
        width = inputs.shape[1]
        return limit_prior(inputs[:, 0], width, noise) if limited else objective_prior(width, noise)


class FromStart(Preset):
    """Values are scaled by what has been seen, which at first is a tiny part of the space. The
    variance is therefore centred on what the slope seen so far would add up to."""

    curves = True

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        # The local models certify, and those are fitted anew for every result.
        self.wary = study.workers < CROWD

    def sizes(self, space: Space, evidence: Evidence, count: int) -> dict[int, Size]:
        return sizes_of(self.study, space, evidence, count)

    def metric(self, space: Space, sizes: dict[int, Size]) -> Metric:
        return gain_metric(
            space, {at: (size.origin, size.for_models) for at, size in sizes.items()}
        )

    def hyperprior(
        self, inputs: Floats, values: Floats, noise: float | None, *, limited: bool
    ) -> Hyperprior:
        width = inputs.shape[1]
        length = 0.3 * math.sqrt(width / 2)
        extent = float(np.linalg.norm(np.ptp(inputs, axis=0))) if len(inputs) else 0.0
        swing = float(np.ptp(values)) * max(length / extent, 1) / 2 if extent else 0.0
        variance = float(f"{max(swing**2, 1):.2g}")
        return Hyperprior(
            lengths=(LogNormal(length, 0.7, 0.02, (3 if limited else 10) * length),) * width,
            variance=LogNormal(variance, 1.5, 1.0 if limited else 0.1, 1e8),
            noise=_noise(noise, NOISE_FLOOR),
            bend=_STRAIGHT,
            shear=1.5 / math.sqrt(width),
            shear_first=True,
            free_mean=not limited,
        )


class WholeRanges(Preset):
    """For a simulator's bold search. Its curves are only watched for ringing."""

    curves, wary = True, False

    def metric(self, space: Space, sizes: dict[int, Size]) -> Metric:
        return range_metric(self.study, space)

    def scales(self, column: Objective | Side, readings: Floats) -> list[Scale]:
        if isinstance(column, Side):
            scale = slack_scale(readings, column.value, column.sign)
            return [Clipped(**asdict(scale), worst=scale.origin + _MOST_EXCESS * scale.unit)]
        gaps = (column.sign * readings).max(initial=-np.inf) - column.sign * readings
        if not gaps.any():
            return super().scales(column, readings)
        # The first reading is usually the start's.
        most = _MOST_GAP * max(gaps[0], np.median(gaps[gaps > 0]))
        worst = float(readings[gaps.argmin()] - column.sign * most)
        scales = super().scales(column, np.where(gaps > most, worst, readings))
        return [Clipped(**asdict(scale), worst=worst) for scale in scales]

    def hyperprior(
        self, inputs: Floats, values: Floats, noise: float | None, *, limited: bool
    ) -> Hyperprior:
        width = inputs.shape[1]
        length = 0.3 * math.sqrt(width / 2)
        return Hyperprior(
            lengths=(LogNormal(length, 1.0, 0.02, 30 * length),) * width,
            variance=LogNormal(1.0, 1.5, 0.1, 1e3),
            noise=_noise(noise, NOISE_FLOOR),
            bend=_STRAIGHT,
            shear=1.5 / math.sqrt(width),
            shear_first=True,
            free_mean=True,
        )


def seeks_one_best(study: Study) -> bool:
    """By the default rule."""
    usual = study.search.rule == "optimistic" and study.search.goal == "global"
    return usual and len(study.objectives) == 1 and not study.contexts


def preset_of(study: Study) -> Preset:
    if study.safety.simulator:
        return WholeRanges(study)
    if study.model.kind == "plain":
        return Plain(study)
    return UnderCap(study) if study.capped else FromStart(study)


def flag_prior(features: int) -> Hyperprior:
    """A constant."""
    tiny = LogNormal.fixed(1e-12)
    return Hyperprior((LogNormal.fixed(1.0),) * features, tiny, tiny, _STRAIGHT, free_mean=True)


def objective_prior(features: int, noise: float | None) -> Hyperprior:
    """Gains act through their ratios, so the kernel may slant along a ridge."""
    root = math.sqrt(features)
    across = LogNormal(0.35 * root, 0.8, 0.02, 10 * root)
    return Hyperprior(
        lengths=(across._replace(high=1.5), *[across] * (features - 1)),
        variance=LogNormal(1.5, 1.0, 0.1, 100),
        noise=_noise(noise, NOISE_FLOOR),
        bend=LogNormal(0.2, 1.5, 0.01, 20),
        shear=2 / root,
        free_mean=True,
    )


def limit_prior(heights: Floats, features: int, noise: float | None) -> Hyperprior:
    """The guarded prior. Its mean is the limit itself, so that the unknown is never certified.

    Readings at the safe end look alike, and a free fit concludes from them that the output is
    small and flat. The floor on the variance and the caps on the length scales forbid that. The
    caps across ease as results come from well above the safe end.
    """
    root = math.sqrt(features / 2)
    eased = min(3.0, 1 + 0.25 * int((heights > 0.15).sum()) / features)
    along = LogNormal(0.6, 0.7, 0.05, 0.85)
    across = LogNormal(0.5 * root, 0.7, 0.03, root * eased)
    return Hyperprior(
        lengths=(along, *[across] * (features - 1)),
        variance=LogNormal(1.0, 1.0, 1.0, 100),
        noise=_noise(noise, 10 * NOISE_FLOOR),
        bend=LogNormal(0.1, 1.5, 0.01, 5),
    )


def _noise(known: float | None, floor: float) -> LogNormal:
    if known is None:
        return LogNormal(_FIRST_NOISE, 3.0, floor, 1.0)
    return LogNormal.fixed(max(known, floor))
