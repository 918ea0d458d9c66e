"""The results so far, shared out among local models. Each is fitted when it is first asked for."""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import compress

import numpy as np

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.model.evidence import Evidence, has_loops
from msafeopt.model.local.curves import Curves
from msafeopt.model.local.model import LocalModel, Results
from msafeopt.model.metric import E_FOLDS, Metric
from msafeopt.study import Study

NEIGHBOURS = (4, 8)
"""A model rests on the results nearest its centre: so many for each parameter, and more."""
INNER = 0.75
"""It speaks for this share of them. The rest surround those."""


class Neighbourhoods:
    """For one moment of a study. Rows are the evidence's."""

    def __init__(
        self,
        study: Study,
        evidence: Evidence,
        metric: Metric,
        curves: Curves,
        simulator_around: Callable[[Floats], LocalModel | None],
    ) -> None:
        self._study, self._evidence, self.curves = study, evidence, curves
        self.simulator_around = simulator_around
        self.inputs = E_FOLDS * metric(evidence.points)
        """By row: where it lies, for the models."""
        self._ids, doubts = [trial.id for trial in evidence.trials], evidence.review.doubts
        self._read = ~np.isnan(evidence.readings).all(axis=1)
        self.shown = np.array([id not in doubts and curves.has(id) for id in self._ids], dtype=bool)
        """By row: whether it has curves."""
        self.measured: Mask = np.array([has_loops(study, t) for t in evidence.trials], dtype=bool)
        """By row: whether the study's loops were measured there."""
        self._count = NEIGHBOURS[0] * evidence.size + NEIGHBOURS[1]
        self._centres = np.full(len(evidence), -1)
        self._models: dict[int, LocalModel] = {}
        # A repeat may go far back, and the search does not go on from there.
        safe = np.flatnonzero(evidence.safe)[::-1].tolist()
        self._waiting = iter(sorted(safe, key=evidence.repeats.__contains__))

    @cached_property
    def latest(self) -> LocalModel:
        """The model around the latest safe result that is no repeat."""
        if not self._models:
            self._share_out()
        return next(iter(self._models.values()))

    def of(self, rows: Ints) -> Iterator[tuple[LocalModel, Ints]]:
        """The models that speak for these safe results, each with its places in `rows`."""
        while (self._centres[rows] < 0).any():
            self._share_out()
        centres = self._centres[rows]
        for centre in np.unique(centres).tolist():
            yield self._models[centre], np.flatnonzero(centres == centre)

    def ringing(self) -> Floats:
        """(rows, bands of all series): decay ratios. 0 for a result that is unsafe, or has no
        curves."""
        table, rows = np.zeros((len(self.shown), self._bands)), self.shown & self._evidence.safe
        if self._bands:
            table[rows] = [self.curves.all_bands(id) for id in compress(self._ids, rows)]
        return table

    @cached_property
    def reference(self) -> Ints:
        """The rows that ringing is judged against: the first two at the start. Where there is none,
        the best of the first results stands for it, since at a safe end little may move."""
        evidence = self._evidence
        if not len(rows := np.flatnonzero(self.shown & evidence.safe)):
            return rows
        early = rows[: NEIGHBOURS[0] * evidence.size]
        best = early[np.argmax(self._study.objective.sign * evidence.raw[early, 0])]
        first = next((row for row in rows if evidence.trials[row].basis == "seed"), best)
        return np.asarray(rows[(evidence.asked[rows] == evidence.asked[first]).all(axis=1)][:2])

    @cached_property
    def _bands(self) -> int:
        if not (ids := [self._ids[row] for row in self.reference]):
            return 0
        self.curves.compare_with(ids)
        return sum(each.size for each in self.curves.ringing(ids[0]).values())

    def _share_out(self) -> None:
        """The next safe result that no model speaks for becomes the centre of one."""
        centre = next(row for row in self._waiting if self._centres[row] < 0)
        rows = self._nearest(centre, np.flatnonzero(self._read))
        inner = rows[: int(INNER * self._count)]
        self._centres[inner[self._centres[inner] < 0]] = centre
        self._models[centre] = self._model(centre, rows)

    def _nearest(self, centre: int, rows: Ints) -> Ints:
        apart = np.linalg.norm(self.inputs[rows] - self.inputs[centre], axis=1)
        return rows[np.lexsort((rows != centre, apart))[: self._count]]

    def _model(self, centre: int, rows: Ints) -> LocalModel:
        """Past a limit a response may have run away, so only its numbers count, and not in full."""
        evidence, curves = self._evidence, self.curves
        shown = self.shown[rows] & evidence.safe[rows]
        rows = rows[np.argsort(~shown, kind="stable")]
        ids, safe = [self._ids[row] for row in rows[: shown.sum()]], rows[evidence.safe[rows]]
        spans, kept = evidence.spans, evidence.readings[safe]
        readings = np.clip(
            evidence.readings[rows], kept.min(0) - 2 * spans, kept.max(0) + 2 * spans
        )
        ringing = [curves.ringing(id) for id in ids] if self._bands else []
        measured = self._nearest(centre, np.flatnonzero(self.measured))
        loops = [(self.inputs[row], evidence.trials[row]) for row in measured]
        shapes = [curves.of(id) for id in ids]
        results = Results(self.inputs[rows], readings, shapes, ringing, loops)
        outputs = [column.output for column in evidence.columns]
        simulator = self.simulator_around(self.inputs[centre] / E_FOLDS)
        if simulator and simulator.clocks and not ids:
            simulator = None
        scales = np.maximum(spans, 1e-150)
        return LocalModel(self._study, outputs, curves.clocks, results, scales, simulator)
