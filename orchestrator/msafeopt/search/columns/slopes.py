"""The paper's L_f and L'_g, in the model's units: given by the user, or estimated."""

from functools import cached_property

from msafeopt.arrays import Floats
from msafeopt.model.output import Posterior
from msafeopt.study import Study


class Slopes:
    """Estimates come from the posterior's slopes in `s` at the points evaluated so far."""

    def __init__(self, study: Study, posterior: Posterior, points: Floats) -> None:
        self._search, self._posterior, self._points = study.search, posterior, points
        self._sides = study.sides

    @cached_property
    def objective(self) -> float:
        """L_f: the fastest that the objective can gain."""
        output = self._posterior.objective
        if self._search.objective_slope is not None:
            return output.scale.size(self._search.objective_slope)
        mean, sd = output.slope(self._points)
        return float((mean + sd).max(initial=0))

    @cached_property
    def limits(self) -> list[float]:
        """L'_g: the slowest that each limited output can rise. 0 always holds."""
        given, slopes = self._search.limit_slope, []
        for output in self._posterior.limits:
            slope = given.get(self._sides[output.name].output) if isinstance(given, dict) else given
            if slope is not None:
                slopes.append(output.scale.size(slope))
            else:
                mean = output.mean_slope(self._points[self._points[:, 0] > 0])
                slopes.append(max(float(mean.min()), 0.0) if len(mean) else 0.0)
        return slopes
