"""First one probe along each parameter. Then the best certified step from the best anchor."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats
from msafeopt.model.metric import E_FOLDS
from msafeopt.model.presets import CROWD
from msafeopt.safety.trust_region import FIRST, USUAL, usual_radius
from msafeopt.search.lattice import Lattice
from msafeopt.search.local import steps
from msafeopt.search.local.merit import Merit
from msafeopt.search.search import Proposals, Search
from msafeopt.search.situation import Situation

PRIOR = "prior"
"""In a trial's notes, from when it was chosen: the `trust` in the prior, whether that was `by` its
curves or its numbers, and whether the search was `heading` for its best setting."""
CANDIDATES, GENERATIONS = 48, 3
"""Each generation of steps is drawn around the best so far, and leans uphill."""
ON_A_FRONT = 3
"""Centres that are tried: its two ends, and the side of its widest gap."""
APART = 0.7
"""Trials that run together lie this many radii from each other, if they can."""


class LocalSearch(Search):
    def __init__(self, lattice: Lattice | None) -> None:
        self._lattice = lattice

    def propose(self, now: Situation, rng: np.random.Generator) -> Proposals:
        context = now.permits.low[now.space.size :]
        if not now.known.current.any():
            return Choosing(now, None).among(steps.others(now, now.permits.low))
        if now.known.limits_on_curves and steps.reach(now) <= FIRST and len(now.running) > 1:
            return Choosing(now, None).best(0)  # Longer probes will be certified soon.
        found, model, merit = _opening(now), now.known.local.latest, Merit(now)
        if not len(found.points) and self._lattice is None:
            found = best_steps(now, merit, rng)
        elif not len(found.points) and self._lattice is not None:
            points = self._lattice.points(context)
            points = points[safe := now.safe_set.passes(points)]
            found = replace(Choosing(now, merit).among(points), safe_fraction=float(safe.mean()))
        if model.simulator is None:
            return found
        by, heading = "curves" if model.simulator.clocks else "numbers", bool(merit.route)
        note = {"trust": round(model.trust, 2), "by": by, "heading": heading}
        return replace(found, notes=[{PRIOR: note}])


class Choosing:
    """The candidates so far that are certified and permitted."""

    def __init__(self, now: Situation, merit: Merit | None) -> None:
        self._now, self._merit = now, merit
        self.points, self._merits = now.running[:0], np.empty(0)
        self._crowded = np.empty(0, dtype=bool)

    def add(self, points: Floats) -> None:
        now, safe_set = self._now, self._now.safe_set
        points = points[safe_set.passes(points)]
        kept, merits = np.ones(len(points), dtype=bool), -np.arange(len(points), dtype=float)
        if self._merit and kept.any():
            found = now.assess(points)
            merits = self._merit.scores(points, found)
            # What certifies by other means has not asked about ringing.
            kept &= (found.excess[:, 1] <= 0) | safe_set.vouched(points)
        kept &= replace(now.permits, spacing=now.permits.least_spacing).allow(points)
        self.points = np.vstack([self.points, points[kept]])
        self._merits = np.append(self._merits, merits[kept])
        self._crowded = np.append(self._crowded, ~now.permits.allow(points[kept]))

    def among(self, points: Floats) -> Proposals:
        self.add(points)
        return self.best(self._now.wanted)

    def best(self, count: int) -> Proposals:
        """Each is chosen as if those before it were running."""
        now, rows = self._now, list[int]()
        crowded = self._crowded.all()
        merits = np.where(self._crowded & ~crowded, -np.inf, self._merits)
        places = E_FOLDS * now.known.metric(self.points)
        gaps = cdist(places, E_FOLDS * now.known.metric(now.pending)).min(axis=1, initial=np.inf)
        for _ in range(min(count, int(np.isfinite(merits).sum()))):
            apart = APART * min(steps.reach(now), USUAL) if self._merit else 0
            rows.append(row := int((merits - 2 * np.maximum(apart - gaps, 0)).argmax()))
            gaps = np.minimum(gaps, np.linalg.norm(places - places[row], axis=1))
            merits[row] = -np.inf
        spacing = now.permits.least_spacing if crowded else now.permits.spacing
        points = self.points[rows]
        return Proposals(points, np.zeros(len(rows)), points[:, 0], spacing=spacing)


def best_steps(now: Situation, merit: Merit, rng: np.random.Generator) -> Proposals:
    """From the best centre, or the next if nothing is certified there. On a front, from a few."""
    choosing, fewest = Choosing(now, merit), ON_A_FRONT if len(now.study.objectives) > 1 else 1
    for tried, centre in enumerate(merit.centres, 1):
        _climb(now, merit, choosing, centre, rng)
        if len(choosing.points) >= now.wanted and tried >= fewest:
            break
    return choosing.best(now.wanted)


def _climb(
    now: Situation, merit: Merit, choosing: Choosing, centre: Floats, rng: np.random.Generator
) -> None:
    size, metric, longest = now.space.size, now.known.metric, steps.reach(now)
    # Among many trials the exact place of one more matters less than its speed.
    crowd, step = now.crew >= CROWD, np.zeros(size)
    count = CANDIDATES + (1 if crowd else 4) * now.wanted
    for generation in range(GENERATIONS - crowd):
        uphill, outwards = _gradients(now, merit, centre, step)
        # Once at the certificate's edge, most steps slide along it.
        push = (
            max(float(uphill @ outwards), 0) * bool(step.any()) * rng.uniform(0.5, 1.5, (count, 1))
        )
        scatter = steps.unit(rng.normal(size=(count, size))) * rng.lognormal(-0.7, 1, (count, 1))
        ways = steps.unit(uphill - push * outwards + scatter)
        length = np.linalg.norm(step) or longest / 10**generation
        tries = step + ways * length * np.exp(rng.uniform(-2.5, 0.2, (count, 1)))
        choosing.add(steps.moved(now, centre, steps.shortened(tries, longest)))
        if not generation:
            choosing.add(steps.others(now, centre))
        for leader in choosing.best(1).points:
            step = E_FOLDS * np.diff(metric.stretched(np.array([centre, leader])), axis=0)[0, :size]


def _gradients(now: Situation, merit: Merit, centre: Floats, step: Floats) -> tuple[Floats, Floats]:
    """At the end of a step: the ways in which the merit, and the certificate's excess, rise."""
    nudges = min(steps.reach(now), USUAL) / 8 * np.eye(len(step))
    points = steps.moved(now, centre, step + np.vstack([nudges, -nudges]), settled=False)
    found = now.assess(points)
    values = merit.scores(points, found), found.excess.max(axis=1)
    uphill, outwards = (steps.unit(np.subtract(*np.split(each, 2))) for each in values)
    return uphill, outwards


def _opening(now: Situation) -> Proposals:
    """Along a parameter that has not moved yet: downwards if it can, and as far as is certified.

    Where curves will earn longer probes, a tiny first move is spent on all parameters at once.
    A simulator has shown the slopes already.
    """
    known, space, choosing, longest = now.known, now.space, Choosing(now, None), steps.reach(now)
    places = E_FOLDS * known.metric.stretched(np.vstack([known.evidence.asked, now.running]))
    changes = np.abs(places - places[0])[:, : space.size]
    probed = (changes > FIRST) | ((changes > 0) & (np.count_nonzero(changes, axis=1) == 1)[:, None])
    axes = [
        at for at in steps.free_axes(now) if not (probed[:, at].any() or space.axes[at].stepped)
    ]
    ways = np.eye(space.size)[axes] * [
        1 if axis.flipped else -1 for axis in space.axes[: space.size]
    ]
    if known.limits_on_curves and longest <= FIRST and len(ways) > 1 and not changes.any():
        ways = steps.shortened(ways.sum(axis=0, keepdims=True), 1)
    lengths = np.outer([1, -1], np.geomspace(0.99, 0.02, 16)).ravel() * min(
        longest, usual_radius(known)
    )
    for way in ways if not known.local.latest.guided else ():
        choosing.add(steps.moved(now, now.origins[0], np.outer(lengths, way)))
        if len(choosing.points):
            break
    return choosing.best(1)
