"""How the models see a simulator's whole ranges, most of which may lie far from anything good."""

import math
from dataclasses import dataclass

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.model.metric import E_FOLDS, ByRatios, Even, Metric, Stretch
from msafeopt.model.scale import Scale
from msafeopt.model.sizes import as_written
from msafeopt.study import Study
from msafeopt.study.space import Space

SHORTEST = 0.5
"""The least that a range counts for in the metric. One that is narrow was meant to be searched."""
KNEE_FROM_ZERO = 0.02
"""Of its range: the size of a parameter that starts at 0."""


def range_metric(study: Study, space: Space) -> Metric:
    """Gains count by their ratios, as from a start. But no probe is needed to size the others."""
    sizes, stretches = as_written(study, space), dict[int, Stretch]()
    for index, axis in enumerate(space.axes[: space.size]):
        if axis.log and not axis.step and axis.low < axis.high:
            stretches[index] = Even(max(math.log(axis.high / axis.low) / E_FOLDS, SHORTEST))
        elif axis.log and axis.low < axis.high:
            stretches[index] = ByRatios(axis, 0.0, 1e-3 * axis.low)
        elif index in sizes and study.seeds and not sizes[index].origin:
            size, width = sizes[index], axis.high - axis.low
            stretch = ByRatios(axis, 0.0, KNEE_FROM_ZERO * width if size.next_probe else size.knee)
            if stretch.place(np.ones(1))[0] > SHORTEST:
                stretches[index] = stretch
    return Metric(space, stretches)


@dataclass(frozen=True)
class Clipped(Scale):
    """A run that diverges may read anything. Here all such read alike, and flatten no hill."""

    worst: float = math.nan
    """In the user's units."""

    def to_model(self, readings: Floats) -> Floats:
        clip = np.minimum if self.worst > self.origin else np.maximum
        return super().to_model(clip(readings, self.worst))
