"""A prior's results, as the local model that a rig's own builds on."""

from functools import lru_cache

import numpy as np
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats, Ints
from msafeopt.model.evidence import has_loops
from msafeopt.model.local.curves import Curves
from msafeopt.model.local.model import LocalModel, Results
from msafeopt.model.metric import E_FOLDS
from msafeopt.model.similar import Likeness
from msafeopt.study import Study

RESULTS = (6, 20)
"""The simulator's results that its model rests on: so many for each feature, and more."""
CLOSE = 0.06
"""Those lie evenly within this distance of the centre, in the metric, and more sparsely beyond."""
WILD = 3.0
"""An unsafe result that swings so many times as far as those around it has run away."""


class Simulator:
    """Its models are centred on its results, and the latest few are kept."""

    def __init__(self, study: Study, likeness: Likeness, curves: Curves | None) -> None:
        """`curves` are its own, on the rig's clocks. None if the rig has only numbers."""
        self._study, self.likeness = study, likeness
        rows = np.flatnonzero(~np.isnan(likeness.readings[:, 0]))
        shown = [row for row in rows.tolist() if curves and curves.has(likeness.trials[row].id)]
        self._curves = curves if len(shown) > likeness.places.shape[1] + 1 else None
        self._rows = np.array(shown) if self._curves else rows
        self._kept = lru_cache(maxsize=8)(self._model)

    def around(self, place: Floats) -> LocalModel:
        places = self.likeness.places
        centre = int(self._rows[cdist(places[self._rows], place[None]).argmin()])
        return self._kept(centre)

    def _model(self, centre: int) -> LocalModel:
        """The nearest third of its results set what is usual."""
        rows = _spread_around(self.likeness.places, self._rows, centre)
        study, likeness, curves = self._study, self.likeness, self._curves
        sizes = np.abs(np.nan_to_num(likeness.readings[rows]))
        if curves:
            shapes = (curves.of(likeness.trials[row].id).values() for row in rows)
            sizes = np.array([[np.ptp(series) for series in each] for each in shapes])
        usual = np.median(sizes[: len(rows) // 3 + 1], axis=0)
        tame = ((sizes <= WILD * usual) | (usual == 0) | likeness.safe[rows, None]).all(axis=1)
        rows = rows[tame] if tame.any() else rows
        shown = [curves.of(likeness.trials[row].id) for row in rows] if curves else []
        inputs, trials = E_FOLDS * likeness.places[rows], [likeness.trials[row] for row in rows]
        loops = [each for each in zip(inputs, trials, strict=True) if has_loops(study, each[1])]
        results = Results(inputs, likeness.readings[rows], shown, loops=loops)
        scales = np.ptp(np.nan_to_num(results.readings), axis=0) + 1e-150
        clocks = curves.clocks if curves else {}
        return LocalModel(study, likeness.outputs, clocks, results, scales)


def _spread_around(places: Floats, rows: Ints, centre: int) -> Ints:
    """Each in turn fills the widest gap, where gaps count for less far from the centre.

    The nearest results alone would often be one tight cluster, about the simulator's best setting.
    """
    distances = np.linalg.norm(places[rows] - places[centre], axis=1)
    order = np.argsort(distances, kind="stable")
    rows, gaps, chosen = rows[order], distances[order], [0]
    weights = 1 / (gaps + CLOSE) ** 2
    while len(chosen) < RESULTS[0] * places.shape[1] + RESULTS[1] and gaps.any():
        chosen.append(pick := int((gaps * weights).argmax()))
        gaps = np.minimum(gaps, cdist(places[rows], places[rows[[pick]]])[:, 0])
    return np.asarray(rows[np.sort(chosen)])
