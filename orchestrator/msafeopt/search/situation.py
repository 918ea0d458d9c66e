"""Everything that one choice depends on."""

from functools import cached_property

import numpy as np

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.safety.permits import Permits
from msafeopt.safety.safe_set import SafeSet
from msafeopt.safety.violations import wall
from msafeopt.search.columns import Columns, Heights
from msafeopt.search.field import Field
from msafeopt.search.round import round_size
from msafeopt.search.slopes import Slopes

_CENTRES = 12
_THRIFT, _LAST_THRIFT = 0.06, 0.002
"""At first and in the end: how far on the ruler the search would go for e times the room."""
_TRIALS_PER_PARAMETER = 20
"""By then it has closed in, however large the budget."""
_LEAD = 3
"""Closing in takes about this many rounds of trials."""


class Situation:
    def __init__(self, safe_set: SafeSet, running: Floats, permits: Permits) -> None:
        self.safe_set, self.running, self.permits = safe_set, running, permits
        self.known = known = safe_set.known
        self.study, self.space = known.study, known.space
        self.wanted = round_size(len(running)) if self.study.search.rule == "optimistic" else 1
        """How many trials to choose. The paper's rules choose one at a time."""
        posterior = known.posterior
        self.outputs = [o.expecting(running) for o in posterior.outputs]
        """The objective, then the limits, with the running trials allowed for."""
        self._slopes = Slopes(self.study.search, posterior, known.evidence.points[posterior.rows])

    @cached_property
    def origins(self) -> Floats:
        """The current anchors, moved into this trial's context and to within `max_step`."""
        return np.clip(self.known.anchors[self.known.current], self.permits.low, self.permits.high)

    @cached_property
    def centres(self) -> Floats:
        """Those of the origins that the model rates best, best first."""
        objective, *limits = (output.mean(self.origins) for output in self.outputs)
        merits = objective - self.price_of_room(limits)
        return self.origins[np.argsort(-merits, kind="stable")[:_CENTRES]]

    def favour(
        self, rng: np.random.Generator, rate: float, shape: int | tuple[int, int], among: int
    ) -> Ints:
        """Places in a ranking: mostly the first few for one trial, and more evenly for many."""
        return np.asarray((rng.geometric(rate / self.wanted, shape) - 1) % among)

    def price_of_room(self, levels: list[Floats]) -> Floats:
        """What it costs, in the objective's units, to have the limited outputs at these levels.

        Near a limit only short steps are safe. So the search keeps its distance while it has far
        to go, as an interior-point method does, and closes in as the budget runs out.
        """
        if self.study.capped or self.study.model.kind == "plain":
            return np.zeros_like(levels[0])
        done = len(self.known.evidence) + _LEAD * (1 + len(self.running))
        spent = done / min(self.study.budget, _TRIALS_PER_PARAMETER * self.space.size)
        thrift = (_THRIFT * max(1 - spent, 0) + _LAST_THRIFT) * self._pull
        return np.asarray(-thrift * np.log(np.clip(-np.array(levels), 1e-3, 10) / 10).sum(axis=0))

    @cached_property
    def _pull(self) -> float:
        """The objective's slope at the best anchors."""
        objective = self.outputs[0]
        best = np.argsort(-objective.mean(self.origins), kind="stable")[:3]
        gradients = objective.gradient(self.origins[best])[:, self.known.sideways]
        return float(np.linalg.norm(gradients, axis=1).mean())

    def columns(
        self,
        x: Floats,
        s: Floats,
        safe: Mask,
        allowed: Mask,
        edge: Mask | None = None,
        fields: list[Field] | None = None,
        alive: Mask | None = None,
    ) -> Columns:
        fields = fields or [Field(output, x, s) for output in self.outputs]
        return Columns(
            self.study,
            x,
            s,
            safe,
            allowed,
            edge,
            objective=fields[0],
            limits=fields[1:],
            slopes=self._slopes,
            heights=self._heights(x),
            price_of_room=self.price_of_room,
            alive=np.ones(len(x), dtype=bool) if alive is None else alive,
            wanted=self.wanted,
        )

    def _heights(self, x: Floats) -> Heights | None:
        if self.safe_set.cap is None:
            return None
        tried = np.concatenate([self.known.evidence.points[:, 0], self.running[:, 0]])
        lowest = self.safe_set.cap.lowest_boundary
        return Heights(float(tried.max()), lowest, wall(self.known, x), self._best_mean)

    @cached_property
    def _best_mean(self) -> float:
        return float(self.known.merits.max())
