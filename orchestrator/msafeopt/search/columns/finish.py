"""Under a cap: the last part of the way up the best hill, as a search from a start goes it.

Near a limit only tiny moves sideways are safe. A search that raises the cap until the limit stops
it is left there with untuned gains. So this one lowers the cap if it must, tunes with room to
spare, and spends that room last.
"""

import math
from copy import copy

import numpy as np
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats, Ints
from msafeopt.model.fit import fit
from msafeopt.model.output import Output
from msafeopt.model.presets import FromStart
from msafeopt.model.refit import Fitted
from msafeopt.model.scale import objective_scale
from msafeopt.search.local import rays
from msafeopt.search.local.merit import TRIALS_PER_PARAMETER, Merit
from msafeopt.search.local.search import closer_looks
from msafeopt.search.search import Proposals, refined
from msafeopt.search.situation import Situation

FEW_PARAMETERS = 3
"""With so few, and numbers alone, sampled columns lie close enough together to finish on."""
BEGINNING = 0.2
"""Of the journey. The rest is needed for short steps, above all by workers that share each one."""
KEPT_ROOM = 0.25
STEEPNESS = 8.0
"""A point with half of that room loses more than the objective's whole range."""
UNUSED_SHELTER = 3.0
"""The price of a whole range of the cap under the shelter. A low cap makes good gains look poor, as
when it is too weak to balance a pole. Height above the shelter earns nothing: that was unsafe."""
SPENDING = (0.54, 0.94)
"""The part of the journey over which that room is given up, and that price with it."""
NEARBY = 6
"""For each parameter: the results around the best on which it goes on."""
FARTHEST = 0.1
"""Of those from the best, and of a move from them in any one parameter. Without the first, workers
split between two hills. Without the second, the safe end is certified however far away it is."""


def progress(now: Situation) -> float:
    """The share of the journey that is done. A large budget does not lengthen it."""
    usual = TRIALS_PER_PARAMETER * now.space.size * math.sqrt(now.study.workers)
    return (now.known.evidence.now + len(now.running)) / min(now.study.budget, usual)


def is_to_come(now: Situation) -> bool:
    return _suits(now) and progress(now) < BEGINNING


def is_time(now: Situation) -> bool:
    # After the journey, a study that ends on a small bound must look where that bound is large.
    over = progress(now) > 1 and now.study.search.stop_gain
    return _suits(now) and progress(now) >= BEGINNING and not over


def _suits(now: Situation) -> bool:
    return now.space.size > (1 if now.known.curves.forecast else FEW_PARAMETERS)


class KeepingRoom(Merit):
    """Its barrier is flat down to the room that is to be kept, and steep beyond."""

    def __init__(self, now: Situation, shelter: float) -> None:
        super().__init__(now)
        self._shelter = shelter

    def _barriers(self, points: Floats) -> Floats:
        kept = np.interp(progress(self._now), SPENDING, (KEPT_ROOM, 1e-3))
        rooms = np.maximum([-limit.mean(points) for limit in self._now.limits], 1e-3)
        shortfalls = np.log(np.maximum(kept / rooms, 1))
        unused = UNUSED_SHELTER * kept / KEPT_ROOM * np.maximum(self._shelter - points[:, 0], 0)
        return np.asarray(STEEPNESS * (shortfalls**2).sum(axis=0) + unused)[None]


def propose(whole: Situation, shelter: float, rng: np.random.Generator) -> Proposals:
    now = _on_the_hill(whole)
    merit = KeepingRoom(now, shelter)

    def scored(candidates: rays.Candidates) -> Proposals:
        points = np.vstack(candidates)
        open_ = cdist(points, now.origins, "chebyshev").min(axis=1) <= FARTHEST
        open_ &= now.safe_set.passes(points) & now.permits.allow(points)
        scores = np.full(len(points), -np.inf)
        scores[open_] = merit.scores(points[open_])
        return Proposals(points, scores, points[:, 0], merit.beta)

    def closer(leaders: Floats, depth: int) -> Proposals:
        if depth:
            return scored(rays.polish(now, merit, rng, leaders))
        return scored(rays.closer_look(now, rng, leaders))

    return refined(now, scored(rays.first_look(now, merit, rng)), closer_looks(now), closer)


def _on_the_hill(whole: Situation) -> Situation:
    """The same situation, as the results around the best see it."""
    known, now = whole.known, copy(whole)
    places, count = known.places[known.current], NEARBY * known.space.size
    best = places[known.merits[known.current].argmax()]
    near = _nearest(places, best, count // 2)
    now.origins = whole.origins[near[np.linalg.norm(places[near] - best, axis=1) <= FARTHEST]]
    objective = known.posterior.objective
    if known.likeness is None and objective.column not in known.curves.chosen:
        read = np.flatnonzero(~np.isnan(known.evidence.readings[:, objective.column]))
        rows = read[_nearest(known.metric(known.evidence.points[read]), best, count)]
        now.objectives = [_fitted_to(now, objective, rows).expecting(now.running)]
    return now


def _nearest(places: Floats, centre: Floats, count: int) -> Ints:
    return np.argsort(np.linalg.norm(places - centre, axis=1), kind="stable")[:count]


def _fitted_to(now: Situation, objective: Output, rows: Ints) -> Output:
    """A model of these results alone. That of them all is blurred by far cliffs, such as falls."""
    evidence = now.known.evidence
    inputs = objective.metric(evidence.points[rows])
    readings = evidence.readings[rows, objective.column]
    scale = objective_scale(readings, now.study.objective.sign, knee=1.0)
    values, noise = scale.to_model(readings), now.study.model.noise.get(objective.name)
    variance = None if noise is None else scale.size(noise) ** 2
    prior = FromStart(now.study).hyperprior(inputs, values, variance, limited=False)
    fitted = Fitted(scale, prior, inputs, values, fit(inputs, values, prior))
    return objective.refitted(fitted, inputs, readings)
