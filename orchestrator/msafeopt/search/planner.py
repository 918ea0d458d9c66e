"""From the results so far to the next point, which is certified here whoever proposed it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.model.evidence import PROBE, Evidence
from msafeopt.model.metric import Metric
from msafeopt.model.surrogate import Surrogate
from msafeopt.safety.kinds import safe_set_of
from msafeopt.safety.known import Known, seed_points
from msafeopt.safety.permits import Permits
from msafeopt.safety.probes import Probe
from msafeopt.safety.safe_set import SafeSet
from msafeopt.search.bold.search import BoldSearch
from msafeopt.search.columns.search import ColumnSearch
from msafeopt.search.digits import to_digit
from msafeopt.search.lattice import Design, Lattice
from msafeopt.search.local.search import LocalSearch
from msafeopt.search.round import Rounds, Taken, certified_share
from msafeopt.search.search import Search
from msafeopt.study import Study
from msafeopt.study.space import SAME, Space
from msafeopt.trial import Basis

_PROBE_SHARES = np.array([1, 0.8, 0.6, -1, -0.8, -0.6, 0.3, -0.3, 0.1, -0.1, 0.03, -0.03])
"""Of a probe's length: those that are tried in turn, until one is permitted."""


@dataclass(frozen=True, eq=False)
class Plan:
    point: Floats
    basis: Basis
    boundary: float = 0.0
    """The height in its column that was certified."""
    safe_fraction: float = 0.0
    notes: dict[str, Any] = field(default_factory=dict)
    repeat_of: int | None = None


class Planner:
    def __init__(
        self, study: Study, space: Space, evidence: Evidence, surrogate: Surrogate
    ) -> None:
        self._study, self._space, self._evidence = study, space, evidence
        self._surrogate, self._seeds = surrogate, seed_points(study, space)
        self.design, self.lattice = Design(space, study.seed), Lattice.of(study, space)
        self.search: Search = LocalSearch(self.lattice)
        if study.safety.simulator:
            self.search = BoldSearch(self.lattice)
        elif study.capped or (study.search.rule, study.search.goal) != ("optimistic", "global"):
            self.search = ColumnSearch(study, self.lattice, self.design)
        self._safe_set: SafeSet | None = None
        self.rounds = Rounds(self.search, self.design)

    @property
    def metric(self) -> Metric:
        return self._surrogate.current_metric()

    def safe_set(self) -> SafeSet:
        posterior = self._surrogate.posterior()
        if self._safe_set is None or self._safe_set.known.posterior is not posterior:
            self._safe_set = self._safe_set_of(self._evidence)
        return self._safe_set

    def forget(self) -> None:
        """The evidence has changed, though it has gained no row."""
        self._safe_set = None

    def _safe_set_of(self, evidence: Evidence) -> SafeSet:
        surrogate, posterior = self._surrogate, self._surrogate.posterior()
        models = (
            posterior,
            surrogate.neighbourhoods(evidence),
            surrogate.prior.likeness(self.metric),
        )
        return safe_set_of(Known(self._study, self._space, evidence, *models))

    def plan(self, number: int, running: Floats, permits: Permits) -> Plan | None:
        """The point for trial `number`, or None if no certified point is permitted."""
        for seed in self.waiting_seeds(permits).values():
            if step := self.towards(seed, permits):
                return step
        # In a simulator every point passes, so the models need not hear of results within a round.
        stale = self._safe_set if self._study.safety.simulator else None
        if stale and (taken := self.rounds.waiting(stale, permits)):
            return self._plan_of(taken)
        safe_set = self.safe_set()
        point = self.search.opening(safe_set, permits, number, len(running))
        if point is not None and safe_set.vouched(point[None])[0]:
            return Plan(point, self._basis(point))
        if not safe_set.ready:
            return None
        for probe in safe_set.probes:
            if plan := self._probe(probe, permits):
                return plan
        taken = self.rounds.take(safe_set, number, running, permits)
        return self._plan_of(taken) if taken else None

    def _plan_of(self, taken: Taken) -> Plan:
        point, boundary, notes = taken
        return Plan(point, self._basis(point), boundary, self.rounds.safe_fraction, notes)

    def waiting_seeds(self, permits: Permits) -> dict[int, Floats]:
        """By number: the user's seeds that are still to be run, in the first context that suits."""
        waiting, tried = {}, self._evidence.asked[self._evidence.safe]
        for number, seed in enumerate(self._seeds):
            if (np.abs(np.nan_to_num(tried - seed)) < SAME).all(axis=1).any():
                continue
            point = np.where(np.isnan(seed), permits.low, seed)[None]
            anywhere = replace(permits.at_any_distance(), spacing=1e-9, given=True)
            if anywhere.allow(point)[0] and not self.safe_set().ruled_out(point)[0]:
                waiting[number] = point[0]
        return waiting

    def towards(self, target: Floats, permits: Permits, again: int | None = None) -> Plan | None:
        """The target; or, if `max_step` is in the way, a whole step towards it. If certified.

        `again` is the trial that it repeats, if it arrives.
        """
        point = np.clip(target, permits.low, permits.high)
        if np.allclose(point, target, 0, SAME):
            point = target
            # A past experiment may have been at a setting that this study may not hand out.
            axes = zip(self._space.axes, point[: self._space.size, None], strict=False)
            legal = all(np.isclose(a.coordinates(a.exact(u)), u, 0, 1e-9) for a, u in axes)
            permitted = legal and permits.region.holds(point[None], given=True)[0]
        else:
            point, again = self._space.snap(point[None])[0], None
            permitted = permits.allow(point[None])[0]
        if not (permitted and self.safe_set().holds(point[None])[0]):
            return None
        fraction = certified_share(self.safe_set(), self.design, target)
        return Plan(point, self._basis(point), float(point[0]), fraction, repeat_of=again)

    def _probe(self, probe: Probe, permits: Permits) -> Plan | None:
        """In its own direction if that is permitted, and as long as it may be, in few digits."""
        known, size = self.safe_set().known, self._space.size
        axis, base = self._space.axes[probe.index], self._evidence.asked[probe.base]
        if probe.index in permits.probing:
            return None
        values = axis.numbers(base[probe.index]) + _PROBE_SHARES * probe.length
        leeway = np.minimum(np.abs(_PROBE_SHARES) / 0.6, 1) * abs(probe.length) / 3
        values = to_digit(values, np.floor(np.log10(leeway)))
        points = np.tile(base, (len(values), 1))
        points[:, probe.index] = axis.coordinates(values)
        points = self._space.snap(points[(values >= axis.low) & (values <= axis.high)])
        points[:, size:] = permits.low[size:]
        permitted = replace(permits, spacing=1e-9).allow(points) & probe.covers(known, points)
        for point in points[permitted & self.safe_set().passes(points)]:
            note = [self._space.names[probe.index], self._evidence.trials[probe.base].id]
            return Plan(
                point, self._basis(point), point[0], self.rounds.safe_fraction, {PROBE: note}
            )
        return None

    def _basis(self, point: Floats) -> Basis:
        if self._study.safety.simulator:
            return "simulator"
        if self.safe_set().vouched(point[None])[0]:
            return "seed" if self._study.seeds else "safe-end"
        return "lipschitz" if self._study.safety.lipschitz else "model"
