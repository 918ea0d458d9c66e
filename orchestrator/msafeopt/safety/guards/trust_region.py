"""How far from an anchor the models are believed. Lengths are in the metric."""

from abc import abstractmethod
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.safety.guards.guard import Guard
from msafeopt.safety.known import ByAnchor, Known, Trace
from msafeopt.safety.moves import Moves

LONGEST = 0.028
"""A gain changes by 18%. At 0.035 twice as many runs are unsafe, for little more progress."""
ROOM_POWER = 0.5
"""The radius shrinks as this power of the room. At 1 the search crawls from near a limit."""
NEARBY = 0.04
"""Anchors within about one step speak for each other. Else each must meet a kink for itself."""
FLAT_SHARE = 0.65
"""Of the radius, where readings are flat. At 1, overshoot goes from 0 to its limit in one step."""
LEAST_SLOPE = 0.5
"""It shrinks to this share as the objective levels off, as it does where a loop starts to ring."""
SAME_SDS = 4.0
"""Readings within this much noise of each other are flat. Else noise hides every floor."""
MISS_SDS = 2.5
"""A prediction that is off by more than this much noise has met a kink."""
HALVING_MISS = 0.06
"""A miss of this share of the room halves the radius nearby."""
KINK_SHARE = 0.35
"""But it keeps this share, or one kink would end the search."""


class Radius(Guard):
    """A guard that gives each anchor a radius.

    A move to the next level of one parameter cannot be shortened, so it is left to other guards.
    """

    def __init__(self, known: Known, longest: float = LONGEST) -> None:
        super().__init__(known)
        self._longest, self.radii_of = longest, ByAnchor(known, self.radii).work_out

    @abstractmethod
    def radii(self, anchors: Ints) -> Floats: ...

    def passes(self, moves: Moves) -> Mask:
        if not np.count_nonzero(moves.spans):
            return np.ones(len(moves.points), dtype=bool)
        radii, moved = np.zeros(len(moves.points)), moves.spans > 0
        radii[moved] = self.radii_of(moves.anchors[moved])
        next_level = moves.one_level & (moves.spans <= LONGEST) & (moves.rests <= radii)
        return (moves.spans <= radii) | next_level

    def _shortened(self, anchors: Ints, shares: list[Floats] | float = 1.0) -> Floats:
        """The longest radius, less as room runs out, times a share for each limit."""
        rooms = np.array([np.clip(-t.means[anchors], 0.01, 1) for t in self.known.traces])
        return np.asarray(self._longest * (rooms**ROOM_POWER * shares).min(axis=0))

    def _nearby(self, anchors: Ints) -> Mask:
        """(these, all anchors)."""
        return np.asarray(cdist(self.known.places[anchors], self.known.places) <= NEARBY)


class Reach(Radius):
    def radii(self, anchors: Ints) -> Floats:
        """A sideways move is short, and shorter near a limit.

        Without this, a smooth model is believed far from its results, though a loop's stability
        can end within a few percent of a range.
        """
        return self._shortened(anchors)


class Kink(Radius):
    def radii(self, anchors: Ints) -> Floats:
        """Near a result that read worse than the earlier ones foretold, a move is shorter.

        Without this, the first sign of a steep rise is followed by a full step into it. A peak is
        the largest of several curves, and a smooth model knows only the one that was on top.
        """
        nearby, shares = self._nearby(anchors), []
        for trace in self.known.traces:
            misses = np.maximum(trace.errors - MISS_SDS * trace.limit.noise, 0)
            worst = (nearby * misses).max(axis=1)
            share = np.maximum(1 / (1 + worst / HALVING_MISS), KINK_SHARE)
            shares.append(np.where(worst > 0, share, np.inf))
        return self._shortened(anchors, shares)


class Flat(Radius):
    def radii(self, anchors: Ints) -> Floats:
        """Where an output reads the same at anchors nearby, a move is shorter.

        Without this, overshoot is taken for harmless: it reads 0 until it is nearly too late.
        """
        nearby = self._nearby(anchors)
        flat = [self._flat(trace, anchors, nearby) for trace in self.known.traces]
        if not np.any(flat):
            return np.full(len(anchors), np.inf)
        share = FLAT_SHARE * np.clip(self._slopes[anchors], LEAST_SLOPE, 1)
        return self._shortened(anchors, [np.where(each, share, np.inf) for each in flat])

    @cached_property
    def _slopes(self) -> Floats:
        """By anchor: the objective's gradient in the user's units, as a share of the steepest."""
        known, objective = self.known, self.known.posterior.objective
        sideways = slice(int(known.study.capped), known.space.width)
        slopes = np.linalg.norm(objective.gradient(known.anchors)[:, sideways], axis=1)
        slopes /= np.abs(objective.scale.rate(known.merits))
        return np.asarray(slopes / (slopes.max() + 1e-300))

    def _flat(self, trace: Trace, anchors: Ints, nearby: Mask) -> Mask:
        """By anchor: it lies on a floor, with a neighbour. On any other plateau too."""
        if trace.limit.is_flag:
            return np.zeros(len(anchors), dtype=bool)
        values, same = trace.readings, SAME_SDS * trace.limit.noise
        lowest = values <= values.min() + same
        alike = np.abs(values[anchors, None] - values) <= same
        floor = lowest[anchors] & ((nearby & lowest).sum(axis=1) > 1)
        return np.asarray((alike | ~nearby).all(axis=1) | floor)
