"""What a search is given: the safe set, what is running, and the models that allow for that."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from msafeopt.arrays import Floats, Ints
from msafeopt.model.output import Output
from msafeopt.safety.certificate import Assessment
from msafeopt.safety.permits import Permits
from msafeopt.safety.safe_set import SafeSet

_MISSED = 24
"""The latest commands that landed elsewhere count as running. Else they would be sent again."""
_RUNNING_FOR_EACH = 3
"""A round lasts a third of a trial, so that little is learnt meanwhile."""
_LARGEST = 48
"""Trials in a round. It bounds how long the other workers wait for one choice."""


def round_size(running: int) -> int:
    return min(max((running + 1) // _RUNNING_FOR_EACH, 1), _LARGEST)


class Situation:
    def __init__(
        self,
        safe_set: SafeSet,
        running: Floats,
        permits: Permits,
        crew: int = 0,
        elsewhere: Sequence[SafeSet] = (),
    ) -> None:
        """`elsewhere` are the safe sets of the study's other scenarios."""
        self._elsewhere = elsewhere
        self.safe_set, self.running, self.permits = safe_set, running, permits
        self.known = known = safe_set.known
        self.study, self.space = known.study, known.space
        posterior = known.posterior
        shared = self.study.search.rule == "optimistic" and not posterior.others
        self.crew = max(crew, len(running))
        """How many other trials run at once, as a rule. Some of their workers may be waiting."""
        self.wanted = round_size(self.crew) if shared else 1
        """How many trials to choose. The paper's rules choose one at a time."""

    def assess(self, points: Floats) -> Assessment:
        """With the objective's mean over the scenarios, and the least slack in the others."""
        own = self.safe_set.certificate.assess(points)
        if not self._elsewhere:
            return own
        every = [own, *(each.certificate.assess(points) for each in self._elsewhere)]
        mean, others = np.mean([each.mean for each in every], axis=0), every[1:]
        limits = np.hstack([each.slack[:, :-1] for each in others]).min(axis=1, initial=1)
        ringing, loops = np.min([(each.slack[:, -1], each.loop_slack) for each in every], axis=0)
        slack = np.column_stack([own.slack[:, :-1], limits, ringing])
        lower, upper = (mean + (bound - own.mean) / len(every) for bound in (own.lower, own.upper))
        return own._replace(mean=mean, lower=lower, upper=upper, slack=slack, loop_slack=loops)

    @cached_property
    def pending(self) -> Floats:
        """To ask again for what the rig did not reach would teach as little as a running trial."""
        evidence = self.known.evidence
        missed = evidence.asked[(evidence.asked != evidence.points).any(axis=1)][-_MISSED:]
        return np.vstack([self.running, missed])

    @cached_property
    def objectives(self) -> list[Output]:
        """By the models of the whole space."""
        return [output.expecting(self.pending) for output in self.known.posterior.objectives]

    @cached_property
    def origins(self) -> Floats:
        """The current anchors, moved into this trial's context and to within `max_step`."""
        return np.clip(self.known.anchors[self.known.current], self.permits.low, self.permits.high)

    def favour(
        self, rng: np.random.Generator, rate: float, shape: int | tuple[int, int], among: int
    ) -> Ints:
        """Places in a ranking: mostly the first few for one trial, and more evenly for many."""
        return np.asarray((rng.geometric(rate / self.wanted, shape) - 1) % among)
