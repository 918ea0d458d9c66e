"""Score the candidates, look more closely at the best, and propose those."""

from dataclasses import replace
from typing import Any

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.model.curves.process import FEW_SIGNALS
from msafeopt.model.similar import PRIOR
from msafeopt.search.lattice import Lattice
from msafeopt.search.local import rays
from msafeopt.search.local.merit import Merit
from msafeopt.search.search import Proposals, Search, refined
from msafeopt.search.situation import Situation

LOOKS_ON_CURVES = 3
"""Closer looks, where there is one with numbers alone."""


def closer_looks(now: Situation) -> int:
    """Each must predict every signal, so with many signals the last is left out."""
    if not (now.known.curves.chosen and (forecast := now.known.curves.forecast)):
        return 1
    signals = sum(len(columns) for columns in forecast.processes.values())
    return LOOKS_ON_CURVES if signals <= FEW_SIGNALS else LOOKS_ON_CURVES - 1


class LocalSearch(Search):
    def __init__(self, lattice: Lattice | None) -> None:
        self._lattice = lattice

    def propose(self, now: Situation, rng: np.random.Generator) -> Proposals:
        merit = Merit(now)
        notes = _of_prior(now, merit)

        def scored(points: Floats) -> Proposals:
            safe, scores = now.safe_set.passes(points), np.full(len(points), -np.inf)
            open_, spacing = safe & now.permits.allow(points), now.permits.spacing
            if not open_.any():
                spacing = min(spacing, now.permits.least_spacing)
                open_ = safe & replace(now.permits, spacing=spacing).allow(points)
            scores[open_] = merit.scores(points[open_])
            share = float(safe.mean())
            return Proposals(points, scores, points[:, 0], merit.beta, share, spacing, notes)

        def closer(leaders: Floats, depth: int) -> Proposals:
            if depth:
                return scored(np.vstack(rays.polish(now, merit, rng, leaders)))
            return scored(np.vstack(rays.closer_look(now, rng, leaders)))

        if self._lattice is not None:
            return scored(self._lattice.points(now.permits.low[now.space.size :]))
        first = scored(np.vstack(rays.first_look(now, merit, rng)))
        found = refined(now, first, closer_looks(now), closer)
        return replace(found, safe_fraction=None)


def _of_prior(now: Situation, merit: Merit) -> dict[str, Any]:
    if now.known.likeness is None:
        return {}
    forecast = now.known.curves.forecast
    by = "curves" if forecast and forecast.has_simulator else "numbers"
    return {PRIOR: {"trust": round(now.known.trust, 2), "by": by, "heading": bool(merit.route)}}
