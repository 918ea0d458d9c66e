"""The guards of a study whose responses are predicted. Lengths are in the metric."""

import numpy as np

from msafeopt.arrays import Floats, Mask
from msafeopt.model.curves.forecast import BAND_SDS, Forecast
from msafeopt.safety.guards.guard import Guard
from msafeopt.safety.guards.room import keeps_room
from msafeopt.safety.known import ANCHOR_NOISE_SDS, Known
from msafeopt.safety.moves import Moves

BAND_SHARE = 0.6
"""Of its anchor's room, what the worst curve within a move's band may use."""
MORE_TRAVEL = 0.06
"""What one move may add. At twice this, a balanced pendulum still falls in one run of six."""
THERE_AND_BACK = 2.0
"""So much travel is no ringing: it is that of a push that speeds a load up, and then slows it."""
NOISE_TRAVEL = 0.1
"""Of the sensor noise in each sample, with which a predicted curve wavers."""


class Earned(Guard):
    def passes(self, moves: Moves) -> Mask:
        """A move is little longer than the last ones whose whole curves came true.

        Without this, a band that is narrow where the loop is calm is believed where it rings.
        """
        return moves.spans <= self.known.curves.radius


class Band(Guard):
    def passes(self, moves: Moves) -> Mask:
        """At every sample of its band, a move uses only part of the room that was left.

        So a second peak counts while it is still under the first, and no overshoot is flat.

        With a simulator, steps stay long where noise makes a limit's number the better guide. That
        must then keep its room too, and for an integral of noise it stands in for the band.
        """
        known, passed = self.known, np.isfinite(moves.lengths)
        for output in known.posterior.limits:
            if (limit := known.curves.candidates.get(output.column)) is None or not passed.any():
                continue
            starts, ends = moves.starts[passed], moves.ends[passed]
            level, rise, sd = limit.change(starts, ends)
            # A move that gains room needs none to begin with.
            allowed = BAND_SHARE * np.maximum(-level - known.margin(limit), 0)
            keeps = rise + BAND_SDS * sd <= allowed
            if known.curves.guided and limit.averages_noise:
                keeps |= (
                    (rise <= allowed) & np.isfinite(sd) & keeps_room(known, output, starts, ends)
                )
            elif output.column not in known.curves.chosen:
                keeps &= keeps_room(known, output, starts, ends)
            stays = np.isfinite(sd) & (level + ANCHOR_NOISE_SDS * limit.noise <= 0)
            passed[passed] = np.where(moves.lengths[passed] > 0, keeps, stays)
        return passed


class Ringing(Guard):
    def __init__(self, known: Known) -> None:
        super().__init__(known)
        self._allowed: dict[int, Floats] = {}
        """By anchor: the most travel of each signal."""

    def passes(self, moves: Moves) -> Mask:
        """No predicted curve goes to and fro much more than its anchor's does.

        A curve's *travel* is the sum of its rises and falls, as a multiple of its swing. It grows
        without bound as a loop loses its damping. Without this, a loop whose signals are far from
        their limits is tuned until it is unstable.
        """
        forecast, passed = self.known.curves.forecast, np.ones(len(moves.points), dtype=bool)
        rows = (moves.lengths > 0) & ~moves.one_level
        # A simulator has shown where the cliffs are, and the way to its best may ring more.
        if forecast is None or forecast.guided or not rows.any():
            return passed
        new = sorted(set(moves.anchors[rows].tolist()) - self._allowed.keys())
        places = np.vstack([moves.ends[rows], self.known.places[new]])
        ends, starts = np.split(_travel(forecast, places), [rows.sum()])
        most = (1 + MORE_TRAVEL) * np.maximum(starts, THERE_AND_BACK)
        most += NOISE_TRAVEL * forecast.noise_summed
        self._allowed |= zip(new, most, strict=True)
        passed[rows] = (ends <= [self._allowed[each] for each in moves.anchors[rows]]).all(axis=1)
        return passed


def _travel(forecast: Forecast, places: Floats) -> Floats:
    """(count, signals)."""
    found = [np.empty((len(places), 0))]
    for name in forecast.processes:
        curves = forecast.mean(name, places)
        changes = curves[:, 1:] - curves[:, :-1]
        found.append(np.abs(changes, out=changes).sum(axis=1) / (np.ptp(curves, axis=1) + 1e-300))
    return np.hstack(found)


class Heed(Guard):
    def __init__(self, known: Known) -> None:
        super().__init__(known)
        self._radius = known.curves.radius if known.curves.wary else np.inf

    def passes(self, moves: Moves) -> Mask:
        """A short step that the numbers allow is still not taken against the curves' word.

        Without this, a loop that has begun to ring is tuned on until a limit notices.
        """
        known = self.known
        passed = (moves.spans <= self._radius) | (moves.one_level & (moves.rests <= self._radius))
        if (rows := passed & (moves.lengths > 0)).any():
            anchors, which = np.unique(moves.anchors[rows], return_inverse=True)
            points = np.vstack([moves.points[rows], known.anchors[anchors]])
            for output in known.posterior.limits:
                if limit := known.curves.chosen.get(output.column):
                    ends, starts = np.split(limit.mean(points), [len(which)])
                    rooms = np.maximum(-starts[which], 0)
                    passed[rows] &= ends - starts[which] <= BAND_SHARE * rooms
        return passed
