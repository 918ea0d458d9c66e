"""The rig's curves as a simulator's, plus a process for how they differ.

    rig(x, t) = trust * simulator(x, t) + difference(x, t)

`trust` is fitted to the changes that the rig has shown, so a simulator that explains none of them
soon counts for nothing.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.model.curves.process import CurveProcess, processes_of, swing_of
from msafeopt.model.curves.sampler import Curves, Sampler, signals_in
from msafeopt.model.metric import E_FOLDS
from msafeopt.model.similar import Likeness

RESULTS = (6, 20)
"""The simulator's results that its model rests on: so many for each feature, and more."""
CLOSE = 0.06
"""Those results lie evenly within this distance of the centre, and ever more sparsely beyond."""
WILD = 3.0
"""A response that swings this many times as far as those around it would spoil their model."""
TRUST_VARIANCE, MOST_TRUST = 0.25, 2.0
"""Before any step `trust` is 1, with this variance."""
STEP_VARIANCE, STEP_SHAPES = 0.05, 4
"""What one step says of it has at least this variance. More is added for the change that the
simulator leaves unexplained, which is taken to have so many independent parts."""
NEIGHBOURING = 0.04
"""A simulator's curve may be early or late, so its change counts for this share of the time."""
_CANDIDATES = 1500


class Simulator:
    """The model of a prior's curves around one of its results. It is kept while that is nearest."""

    def __init__(self, likeness: Likeness, sampler: Sampler, rows: Ints, centre: int) -> None:
        self.centre = centre
        self._origin, self._sampler = likeness.places[centre], sampler
        rows = _spread_around(likeness.places, rows, centre)
        curves = [sampler.of(likeness.trials[row].id) for row in rows]
        tame = _tame(curves)
        self._curves = [each for each, kept in zip(curves, tame, strict=True) if kept]
        self._inputs = E_FOLDS * (likeness.places[rows[tame]] - self._origin)
        self._processes: dict[tuple[str, ...], list[CurveProcess]] = {}

    def signals(self, names: tuple[str, ...], centre: Floats) -> list["Signal"]:
        """Each column of these series in turn, for inputs that count from the place `centre`."""
        if names not in self._processes:
            signals = signals_in(self._curves, names)
            swings = [swing_of(each) for each in signals]
            self._processes[names] = processes_of(self._inputs, signals, swings)
        return [Signal(each, E_FOLDS * (centre - self._origin)) for each in self._processes[names]]


class Signal:
    """One signal of the simulator."""

    def __init__(self, process: CurveProcess, offset: Floats) -> None:
        self._process, self._offset = process, offset

    def mean(self, inputs: Floats) -> Floats:
        return self._process.mean(inputs + self._offset)


class Corrected:
    """One signal of the rig. `doubt` is the share of the simulator's change that may be wrong."""

    def __init__(
        self,
        simulated: Signal,
        trust: float,
        difference: CurveProcess,
        inputs: Floats,
        doubt: float,
    ) -> None:
        self._simulated, self._trust, self._difference = simulated, trust, difference
        self._inputs, self._at_results, self._doubt = inputs, simulated.mean(inputs), doubt
        self.swing, self.noise = difference.swing, difference.noise

    def mean(self, inputs: Floats) -> Floats:
        return self._trust * self._simulated.mean(inputs) + self._difference.mean(inputs)

    def predict(self, inputs: Floats) -> tuple[Floats, Floats]:
        simulated, (difference, sd) = self._simulated.mean(inputs), self._difference.predict(inputs)
        nearest = cdist(inputs, self._inputs).argmin(axis=1)
        change = np.abs(simulated - self._at_results[nearest])
        change = maximum_filter1d(change, int(NEIGHBOURING * change.shape[1]) + 1, axis=1)
        return self._trust * simulated + difference, np.sqrt(sd**2 + (self._doubt * change) ** 2)


def trust_in(places: Floats, rig: Floats, simulated: Floats) -> float:
    """The rig's changes as a multiple of the simulator's, by weighted least squares over steps.

    The curves are (results, samples), in order of completion, each signal in units of its swing.
    A step leads to a result from the nearest before it.
    """
    apart = cdist(places, places) + np.triu(np.full((len(places),) * 2, np.inf))
    origins = apart[1:].argmin(axis=1)
    ours, theirs = rig[1:] - rig[origins], simulated[1:] - simulated[origins]
    sizes = np.sum(theirs**2, axis=1) + 1e-30
    ratios = np.sum(ours * theirs, axis=1) / sizes
    unexplained = np.sum((ours - ratios[:, None] * theirs) ** 2, axis=1) / sizes
    weights = (sizes > 1e-20) / (STEP_VARIANCE + unexplained / STEP_SHAPES)
    trust = (weights @ ratios + 1 / TRUST_VARIANCE) / (weights.sum() + 1 / TRUST_VARIANCE)
    return float(np.clip(trust, 0, MOST_TRUST))


def _spread_around(places: Floats, rows: Ints, centre: int) -> Ints:
    """Each in turn fills the widest gap, where gaps count for less far from the centre.

    The nearest results alone would often be one tight cluster, about the simulator's best setting.
    """
    distances = np.linalg.norm(places[rows] - places[centre], axis=1)
    order = np.argsort(distances, kind="stable")[:_CANDIDATES]
    rows, weights = rows[order], 1 / (distances[order] + CLOSE) ** 2
    gaps, chosen = distances[order], [0]
    while len(chosen) < RESULTS[0] * places.shape[1] + RESULTS[1] and gaps.any():
        chosen.append(pick := int((gaps * weights).argmax()))
        gaps = np.minimum(gaps, cdist(places[rows], places[rows[[pick]]])[:, 0])
    return np.asarray(rows[np.sort(chosen)])


def _tame(curves: list[Curves]) -> Mask:
    """The curves are nearest first, and the nearest third set what is usual."""
    swings = np.array([[np.ptp(series) for series in each.values()] for each in curves])
    usual = np.median(swings[: len(swings) // 3 + 1], axis=0)
    tame = ((swings <= WILD * usual) | (usual == 0)).all(axis=1)
    return np.asarray(tame if tame.any() else ~tame)


class SimulatedCurves:
    """A prior's responses, on the rig's clocks."""

    def __init__(self, sampler: Sampler) -> None:
        self._sampler = sampler
        self._latest: Simulator | None = None
        self._usable: tuple[Likeness, Ints] | None = None

    def around(self, likeness: Likeness, place: Floats) -> Simulator | None:
        """None if it has too few to show a slope along each feature."""
        if self._usable is None or self._usable[0] is not likeness:
            has = [self._sampler.has(trial.id) for trial in likeness.trials]
            self._usable, self._latest = (likeness, np.flatnonzero(has)), None
        rows = self._usable[1]
        if len(rows) <= len(place) + 1:
            return None
        centre = int(rows[cdist(likeness.places[rows], place[None]).argmin()])
        if self._latest is None or self._latest.centre != centre:
            self._latest = Simulator(likeness, self._sampler, rows, centre)
        return self._latest
