"""Models of one result's neighbourhood alone.

One process for the whole ranges must bend to every cliff in them, and so blurs the summit.
"""

import numpy as np

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.model.output import Output
from msafeopt.model.refit import Fitted, fit_output
from msafeopt.safety.known import Known

NEIGHBOURS, MOST_NEIGHBOURS = 8, 160
"""They are fitted to so many results for each parameter and for one more, up to a number."""


class Closeup:
    """Fitted to the first `count` results, around the one in the row `centre`."""

    def __init__(self, known: Known, count: int, centre: int) -> None:
        self.count, self.centre = count, centre
        self._evidence, self._metric, self._width = known.evidence, known.metric, known.space.width
        places = known.metric(known.evidence.points[:count])
        nearest = np.argsort(np.linalg.norm(places - places[centre], axis=1), kind="stable")
        self._rows = nearest[: min(NEIGHBOURS * (known.space.size + 1), MOST_NEIGHBOURS)]
        self._place = places[centre]
        self._radius = self._distances(known.evidence.points[self._rows]).max()
        self._fitted: dict[int, Fitted] = {}
        for output in known.posterior.outputs:
            if not output.is_flag:
                column = known.evidence.columns[output.column]
                readings = self._readings(self._rows, output)
                self._fitted[output.column] = fit_output(known.study, column, *readings)

    def covers(self, points: Floats) -> Mask:
        return np.asarray(self._distances(points) <= self._radius)

    def of(self, output: Output) -> Output:
        """This output's model here. It is given the later results nearby too."""
        if (fitted := self._fitted.get(output.column)) is None:
            return output
        later = self.count + np.flatnonzero(self.covers(self._evidence.points[self.count :]))
        return output.refitted(fitted, *self._readings(np.append(self._rows, later), output))

    def _distances(self, points: Floats) -> Floats:
        """In the parameters, whatever the context."""
        apart = (self._metric(points) - self._place)[:, : self._width]
        return np.asarray(np.linalg.norm(apart, axis=1))

    def _readings(self, rows: Ints, output: Output) -> tuple[Floats, Floats]:
        """The places of those rows that have a reading of it, and the readings."""
        readings = self._evidence.readings[rows, output.column]
        read = ~np.isnan(readings)
        return self._metric(self._evidence.points[rows[read]]), readings[read]
