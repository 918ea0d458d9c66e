"""The first trials cover the ranges. Then each has one of four aims, by turns.

Some go for the most promising point *anywhere*, and some for that on the best result's own
*summit*. Some leave it along one *axis*. The rest map the *way*, the straight line from the start
to the best setting: the rig's study will follow that, and must know the cliffs on all sides of it.
"""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy.constants import golden
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats
from msafeopt.safety.permits import Permits
from msafeopt.search.bold.closeup import Closeup
from msafeopt.search.bold.promise import Promise
from msafeopt.search.lattice import Lattice
from msafeopt.search.search import Proposals, Search
from msafeopt.search.situation import Situation

COVERING = 2
"""For each parameter: the trials that are spread out before the models are asked."""
AROUND_START = (0.05, 0.25)
"""How far from the start half of those lie, in the metric."""
FEWEST_RESULTS = 3
"""The spreading goes on until so many trials have not crashed."""
WAY = "way"
"""Also in the notes of a trial that has this aim."""
AIMS = (WAY, "summit", "anywhere", "summit", "anywhere", "axis")
RUNNING_FOR_EACH, RESULTS_FOR_EACH = 5, 16
"""A round has one trial for so many that are running, and for so many results. Its later trials do
without the results that come in meanwhile, so a longer round leaves more regret."""
CLOSEUP_GAP = 8
"""The summit's models are fitted anew after so many results, or half as many as workers."""
BESIDE_WAY = (0.03, 0.1)
"""How far from the way its trials lie, in the metric: a gain differs by 20% to 80%."""
ALONG_AXIS = (0.1, 0.35)
"""The same for a move along an axis: a gain changes by two to eight times."""
STEPS = (0.003, 0.5)
"""The shortest and the longest move from a good result."""
CANDIDATES, PARENTS, CHILDREN, GENERATIONS = 128, 12, 64, 5
"""The sizes of a `Population`, which are most of what a choice costs."""


class BoldSearch(Search):
    def __init__(self, lattice: Lattice | None) -> None:
        self._lattice = lattice
        self._closeup: Closeup | None = None

    def propose(self, now: Situation, rng: np.random.Generator) -> Proposals:
        """A round. Its trials of one aim share their models and their candidates."""
        permits = replace(now.permits, spacing=now.permits.least_spacing)
        results = len(now.known.evidence)
        count = max(min(now.crew // RUNNING_FOR_EACH, results // RESULTS_FOR_EACH, now.wanted), 1)
        first = results + len(now.running)
        whole = cache(lambda: Promise(now, count))
        chosen, notes = now.running[:0], list[dict[str, Any]]()
        bred: dict[str, Population] = {}
        for number in range(first, first + count):
            aim = _aim(now, rng, number)
            if aim == "covering":
                points = _loneliest(now, chosen, _covering(now, rng, number))
            elif aim == WAY and now.known.evidence.safe.any():
                points = _beside_the_way(now, rng, whole().leaders, number // len(AIMS))
                points = _loneliest(now, chosen, points)
            elif aim == "axis":
                points = _along_an_axis(now, rng, whole().leaders[0])
                points = _loneliest(now, chosen, points, rng.uniform(0.8, 1, len(points)))
            else:
                if aim not in bred:
                    closeup = self._closeup_of_best(now) if aim == "summit" else None
                    promise = Promise(now, count, closeup) if closeup else whole()
                    bred[aim] = Population(now, rng, promise)
                points = bred[aim].ranked(chosen)
            if len(point := self._first_permitted(now, rng, permits, points)):
                chosen = np.vstack([chosen, point])
                notes.append({WAY: True} if aim == WAY else {})
        scores = np.zeros(len(chosen))
        return Proposals(
            chosen, scores, chosen[:, 0], safe_fraction=1, spacing=permits.spacing, notes=notes
        )

    def _first_permitted(
        self, now: Situation, rng: np.random.Generator, permits: Permits, points: Floats
    ) -> Floats:
        """(1, axes), or (0, axes). It is nearly always the very first. If none is, any will do."""
        if permits.allow(points[:1])[0]:
            return points[:1]
        others = _anywhere(now, rng, 8 * CANDIDATES)
        if self._lattice is not None:
            others = rng.permutation(self._lattice.points(permits.low[now.space.size :]))
        points = np.vstack([points, others])
        for batch in np.array_split(points, len(points) // CANDIDATES + 1):
            if (allowed := permits.allow(batch)).any():
                return np.asarray(batch[allowed][:1])
        return points[:0]

    def _closeup_of_best(self, now: Situation) -> Closeup | None:
        """It follows from the results alone, so that a resumed study finds the same one."""
        evidence, space = now.known.evidence, now.space
        gap = max(CLOSEUP_GAP, now.study.workers // 2)
        count = len(evidence) // gap * gap
        apart = np.abs(evidence.points[:count] - now.permits.low)[:, space.size :]
        rows = np.flatnonzero(evidence.safe[:count] & (apart <= space.context_reach).all(axis=1))
        if count < 2 * COVERING * space.size or not len(rows) or len(now.study.objectives) > 1:
            return None
        best = int(rows[np.argmax(now.study.objective.sign * evidence.readings[rows, 0])])
        if not self._closeup or (self._closeup.count, self._closeup.centre) != (count, best):
            self._closeup = Closeup(now.known, count, best)
        return self._closeup


class Population:
    """Candidates from anywhere and from around the leaders, bred by differential evolution."""

    def __init__(self, now: Situation, rng: np.random.Generator, promise: Promise) -> None:
        self._now, self._rng, self._promise = now, rng, promise
        self._best: Floats | None = None
        self._expected = 0

    def ranked(self, chosen: Floats) -> Floats:
        """Best first, given the round's trials so far. Only the first call breeds."""
        if len(chosen):
            self._promise.expect(chosen[self._expected :])
        if self._best is None:
            points, scores = self._bred()
        else:
            points, scores = self._best, self._promise.scores(self._best)
        points = points[np.argsort(-scores, kind="stable")]
        self._best, self._expected = points[:CANDIDATES], len(chosen)
        return points

    def _bred(self) -> tuple[Floats, Floats]:
        """Points, and a score for each."""
        now, rng, promise = self._now, self._rng, self._promise
        origins = promise.leaders[(rng.geometric(0.3, CANDIDATES) - 1) % len(promise.leaders)]
        points = np.vstack([_anywhere(now, rng, CANDIDATES), _around(now, rng, origins, *STEPS)])
        scores = promise.scores(points)
        for _ in range(GENERATIONS):
            parents = points[np.argsort(-scores, kind="stable")[:PARENTS]]
            places = now.known.metric.stretched(parents)
            first = np.minimum(rng.geometric(0.3, CHILDREN), PARENTS) - 1
            second, third = rng.integers(PARENTS, size=(2, CHILDREN))
            steps = (places[second] - places[third]) * rng.uniform(0.2, 1, (CHILDREN, 1))
            steps += 0.3 * places.std(axis=0) * rng.normal(size=steps.shape)
            children = _moved(now, parents[first], steps)
            points = np.vstack([points, children])
            scores = np.append(scores, promise.scores(children))
        return points, scores


def _aim(now: Situation, rng: np.random.Generator, number: int) -> str:
    results = (~now.known.evidence.failed).sum()
    if number <= COVERING * now.space.size or results < FEWEST_RESULTS:
        return "covering"
    # Contexts may come by turns too, and each would then keep meeting the same aim.
    return str(rng.choice(AIMS)) if now.study.contexts else AIMS[number % len(AIMS)]


def _covering(now: Situation, rng: np.random.Generator, number: int) -> Floats:
    """By turns anywhere, and around the start, since most of a wide range may only diverge."""
    points = _anywhere(now, rng, 8)
    if number % 2 and len(starts := _starts(now)):
        points = _around(now, rng, starts[rng.integers(len(starts), size=8)], *AROUND_START)
    return points


def _beside_the_way(now: Situation, rng: np.random.Generator, leaders: Floats, turn: int) -> Floats:
    """Around one place on it. With no start, around its end."""
    metric = now.known.metric
    best = rng.choice(leaders, 1) if len(now.study.objectives) > 1 else leaders[:1]
    starts = np.vstack([_starts(now), best])[:1]
    # Steps of the golden ratio leave no gap. The start gets more, since the rig knows least there.
    share = max(1.2 * (turn * golden % 1) - 0.2, 0)
    place = metric.moved(starts, share * (metric.stretched(best) - metric.stretched(starts)))
    length = rng.uniform(*BESIDE_WAY)
    return _around(now, rng, np.repeat(place, CHILDREN, axis=0), length, length)


def _along_an_axis(now: Situation, rng: np.random.Generator, best: Floats) -> Floats:
    """The best result, with one parameter changed a lot. Where results crowd on a ridge, the models
    take the crowd for a summit, and would never look."""
    steps = np.zeros((CHILDREN, len(now.space.axes)))
    lengths = rng.choice([-1, 1], CHILDREN) * rng.uniform(*ALONG_AXIS)
    steps[np.arange(CHILDREN), rng.integers(now.space.size, size=CHILDREN)] = lengths
    return _moved(now, np.tile(best, (CHILDREN, 1)), steps)


def _starts(now: Situation) -> Floats:
    return np.clip(np.nan_to_num(now.known.seeds), now.permits.low, now.permits.high)


def _anywhere(now: Situation, rng: np.random.Generator, count: int) -> Floats:
    """Evenly in the metric, so that a gain's every size gets its share."""
    low, high = now.known.metric.stretched(np.array([now.permits.low, now.permits.high]))
    steps = rng.random((count, len(low))) * (high - low)
    return _moved(now, np.tile(now.permits.low, (count, 1)), steps)


def _around(
    now: Situation, rng: np.random.Generator, origins: Floats, shortest: float, longest: float
) -> Floats:
    """One move from each, in any direction. Now and then a discrete parameter changes too."""
    size, steps = now.space.size, np.zeros_like(origins)
    ways = rng.normal(size=(len(origins), size))
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    steps[:, :size] = ways * shortest * (longest / shortest) ** rng.random((len(origins), 1))
    origins = origins.copy()
    for index in now.space.stepped:
        by = rng.choice([-1, 1], len(origins)) * (rng.random(len(origins)) < 0.5 / size)
        origins[:, index] = now.space.axes[index].neighbour(origins[:, index], by)
    return _moved(now, origins, steps)


def _moved(now: Situation, origins: Floats, steps: Floats) -> Floats:
    """Kept within the ranges, the rules and the context."""
    metric, permits = now.known.metric, now.permits
    points = np.clip(metric.moved(origins, steps), permits.low, permits.high)
    rates = metric.rates(points) if permits.region.rules else None
    return permits.region.settle(points, rates=rates)


def _loneliest(
    now: Situation, chosen: Floats, points: Floats, weights: Floats | float = 1.0
) -> Floats:
    """The points, with the farthest from any trial first."""
    tried = now.known.metric(np.vstack([now.known.evidence.points, now.running, chosen]))
    distances = cdist(now.known.metric(points), tried).min(axis=1, initial=1e3)
    return points[np.argsort(-weights * distances, kind="stable")]
