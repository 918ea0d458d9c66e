"""What every slice of a map is drawn from."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from msafeopt.arrays import Floats, Mask
from msafeopt.journal import History
from msafeopt.optimizer import Optimizer
from msafeopt.report.pages.predictions import optimizers_at
from msafeopt.report.pages.safe_set.scale import MapAxis
from msafeopt.scoring.landscape import Landscape
from msafeopt.study.space import Space
from msafeopt.trial import Trial

Slice = dict[str, Any]

_MOST_WORK = 1e10
"""For the shading of a whole page. A prediction costs the square of the number of results."""


class Scene:
    def __init__(self, history: History, final: Optimizer, centre: Trial) -> None:
        self._history, self.study, self.ended = history, history.study, history.ended
        self.final = final
        """The optimiser that has every result."""
        self.centre = centre
        """The trial that every slice goes through."""
        self.space = space = Space(self.study)
        self.middle = space.point(centre.params, centre.context)
        self.points = np.array([space.point(trial.params, trial.context) for trial in self.ended])
        self.cells = _MOST_WORK / len(self.ended) ** 2
        """How many predictions the page can afford."""

    def moments(self, slices: int) -> list[int]:
        """The slider's stops: closer early on, when the boundary moves most and a fit is cheap."""
        results = len(self.ended)
        count, power = (12, 2) if results * slices <= 600 else (7, 2) if results < 800 else (6, 3)
        return sorted({max(1, round(results * (i / count) ** power)) for i in range(1, count + 1)})

    def before_the_end(self, moments: Sequence[int]) -> Iterator[Optimizer]:
        """The optimiser at each moment but the last. Each is valid until the next is taken."""
        return optimizers_at(self._history, self.final, moments[:-1])

    def truth(self, *scales: MapAxis) -> Landscape | None:
        """The simulator, if it is quick enough to show what is truly safe along these axes."""
        landscape, known = self._landscape, all(s.name in self.study.parameters for s in scales)
        return landscape if landscape and landscape.searchable and known else None

    @cached_property
    def _landscape(self) -> Landscape | None:
        return Landscape.of(self.study)

    def best_cells(self, up: MapAxis, heights: Floats, means: Floats, certified: Mask) -> list[Any]:
        """For each column of a slice, the place of its best certified cell."""
        rows = np.where(certified, self.study.objective.sign * means, -np.inf).argmax(axis=0)
        return up.places_at(np.where(certified.any(axis=0), heights[rows], -1))


def shading(means: Floats, telling: Mask) -> Slice:
    """The shades span the `telling` cells, less outliers: one would leave the rest all alike."""
    values, span = means[telling & np.isfinite(means)], None
    if len(values):
        lowest, low, high, highest = np.percentile(values, [0, 25, 75, 100]).tolist()
        fence = 1.5 * (high - low)
        span = [max(lowest, low - fence), min(highest, high + fence)]
    return {"z": [[float(f"{mean:.7g}") for mean in row] for row in means], "range": span}
