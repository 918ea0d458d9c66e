"""Lay out columns, let the study's rule score them, and propose one cell of each."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.model.presets import seeks_one_best
from msafeopt.safety.permits import Permits
from msafeopt.safety.safe_set import SafeSet
from msafeopt.search.columns import finish, middle, sampled
from msafeopt.search.columns.grid import Grid
from msafeopt.search.columns.rules import RULES, several
from msafeopt.search.columns.table import Choice, Columns
from msafeopt.search.columns.view import View
from msafeopt.search.digits import rounded
from msafeopt.search.lattice import Design, Lattice
from msafeopt.search.local.steps import rays
from msafeopt.search.search import Proposals, Search, spread_out
from msafeopt.search.situation import Situation
from msafeopt.study import Study

_LEADERS = 6
"""How many of the best candidates a closer look starts from."""


class ColumnSearch(Search):
    def __init__(self, study: Study, lattice: Lattice | None, design: Design) -> None:
        self._study, self._design = study, design
        self.grid = lattice and Grid(lattice)

    def opening(
        self, safe_set: SafeSet, permits: Permits, number: int, running: int
    ) -> Floats | None:
        """The first trials are spread along the safe end."""
        known, space = safe_set.known, safe_set.known.space
        spread = 1 + (
            space.size if self._study.model.kind == "plain" else math.ceil(space.size / 2)
        )
        if self._study.seeds or 0 < known.safe_count >= spread - running:
            return None
        points = self._design.points(permits.low[space.size :], Design.SIZE)
        # The range of one other parameter is soon seen from end to end.
        if known.likeness or (seeks_one_best(self._study) and space.size > 2):
            points = middle.outwards(known, points)
        points = space.snap(np.clip(np.roll(points, -number, axis=0), permits.low, permits.high))
        points[:, 0] = 0
        points = rounded(known, points, np.full(len(space.axes), -1.0), np.zeros(1))
        points = np.clip(points, np.append(0, permits.low[1:]), permits.high)
        points = permits.region.settle(points, first=1)
        return next(iter(points[permits.allow(points) & safe_set.vouched(points)]), None)

    def remember(self, notes: dict[str, Any]) -> None:
        if self.grid and self._study.search.elimination == "permanent":
            rows = [row for row in notes.get("eliminated", []) if row < len(self.grid.alive)]
            self.grid.alive[rows] = False

    def propose(self, now: Situation, rng: np.random.Generator) -> Proposals:
        view = View(now)
        if self.grid:
            columns = self.grid.columns(view)
            share = np.count_nonzero(columns.inside) / columns.inside.size
            found = replace(self._scored(view, columns), safe_fraction=share)
        elif view.cap is None:
            found = self._along_rays(view, rng)
        elif not finish.is_time(now):
            found = self._sampled(view, rng)
        elif view.poorest is None or not view.is_worthwhile(found := self._sampled(view, rng)):
            if len((found := finish.propose(now, view.cap.shelter, rng)).points):
                return found
            found = self._sampled(view, rng)
        return found.only(spread_out(now, found, now.wanted))

    def _sampled(self, view: View, rng: np.random.Generator) -> Proposals:
        """A first look, and a closer one at the best that it found."""
        now, found = view.now, self._scored(view, sampled.first_look(view, rng))
        rows = np.argsort(-found.scores, kind="stable")[:_LEADERS]
        if now.wanted > 1 and np.isfinite(found.scores).any():
            rows = spread_out(now, found, now.wanted + _LEADERS // 2)
        closer = self._scored(view, sampled.closer_look(view, rng, found.points[rows]))
        return closer if closer.scores.max() > -np.inf else found

    def _along_rays(self, view: View, rng: np.random.Generator) -> Proposals:
        """The paper's rules from a start. No column is safe from end to end there, so they are
        shown points on rays from the anchors, each as a column of one cell."""
        now = view.now
        ends, inner = rays(now, view.centres, rng)
        points = np.vstack([ends, inner])
        x, s, safe = points[:, 1:], points[:, :1], now.safe_set.passes(points)[:, None]
        edge = safe & (np.arange(len(points)) < len(ends))[:, None]
        return self._scored(view, Columns(view, x, s, safe, edge))

    def _scored(self, view: View, columns: Columns) -> Proposals:
        choice, notes = self._choose(view, columns), {}
        if self._study.search.elimination == "permanent" and choice.eliminated is not None:
            notes["eliminated"] = np.flatnonzero(choice.eliminated & columns.alive).tolist()
        points = columns.points(columns.rows, choice.levels)
        boundaries = columns.boundary if view.cap else points[:, 0]
        return Proposals(points, choice.scores, boundaries, choice.beta, notes=[notes])

    def _choose(self, view: View, columns: Columns) -> Choice:
        if view.front is not None:
            return several.choose(columns, view.front)
        choice = RULES[self._study.search.rule](columns)
        if choice.scores.max() > -np.inf:
            return choice
        # Every point that the rule wants has been tried: take the most promising of the rest.
        beta = columns.objective.output.beta
        return Choice(*columns.objective.highest(columns.open, beta, running=True))
