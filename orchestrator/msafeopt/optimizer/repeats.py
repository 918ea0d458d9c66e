"""When a setting is measured again, and which.

A repeat shows noise, drift and lucky readings. Those that show nothing wrong are rationed.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from msafeopt.arrays import Floats, Ints
from msafeopt.explain import SAMPLE
from msafeopt.explain.recommendation import at_setting, ranked
from msafeopt.model.evidence import Evidence
from msafeopt.model.repeats import repeat_pairs, repeats_differ
from msafeopt.safety.known import ANCHOR_NOISE_SDS, NOISE_SDS
from msafeopt.safety.permits import Permits
from msafeopt.safety.safe_set import SafeSet
from msafeopt.search.planner import Plan, Planner
from msafeopt.study import Study
from msafeopt.study.space import Space
from msafeopt.trial import Trial

EVERY = 15
"""At most one trial in so many is a repeat that shows nothing wrong."""
_DRIFT = 0.004
"""Until a repeat has shown otherwise, one may meet this much drift for each result since."""


class Repeats:
    def __init__(self, study: Study, space: Space, evidence: Evidence, planner: Planner) -> None:
        self._study, self._space, self._evidence, self._planner = study, space, evidence, planner
        self.enabled = study.search.repeats and study.model.kind != "plain"
        self._made: dict[int, Trial] = {}

    def see(self, trial: Trial) -> None:
        if trial.repeat_of is not None:
            self._made[trial.id] = trial

    @property
    def running(self) -> bool:
        return bool(self._running())

    def _running(self) -> list[int | None]:
        """The trials that are being repeated."""
        return [trial.repeat_of for trial in self._made.values() if trial.state == "running"]

    def _at_once(self) -> int:
        """One repeat at a time shows drift. Noise takes many, which spare workers can afford."""
        most = self._study.workers // EVERY + 1
        return most if most > 1 and repeats_differ(self._evidence, 0) else 1

    def due(self, handed_out: int, permits: Permits) -> Plan | None:
        """`handed_out` counts the trials that have used budget, or will."""
        if not self.enabled or not self._evidence.safe.any():
            return None
        if len(self._running()) >= self._at_once():
            return None
        if self._study.safety.simulator:
            # One repeat shows whether it is noisy. It does not drift.
            return None if self._used() or handed_out < EVERY - 1 else self.of_best(permits)
        if not self._made and len(self._evidence) == 1:
            # This shows the noise of each sample, which a small probe's change must stand out from.
            local = self._planner.safe_set().known.local
            if local.shown.any() and not local.latest.guided:
                return self.of_best(permits)
        left, used = self._study.budget - handed_out, self._used()
        own = self._evidence.now if self._study.scenarios else handed_out
        ration, earned = self._study.budget // EVERY, (own + 1) // EVERY
        may_end_on_one = used < ration or self._evidence.review.drifts or self._confirms
        if may_end_on_one and left <= EVERY and (plan := self._on_the_way(left, permits)):
            return plan
        # The last of the ration is kept for the end. A suspicion brings the next one forward.
        if used >= ration - 1 or used > earned:
            return None
        plan = self._first_of(self._doubted(), permits)
        for drift in self._evidence.suspected:
            plan = plan or self._from_before(drift.since, drift.until, permits)
        if plan or used == earned:
            return plan
        return self._from_long_ago(permits) or self.of_best(permits)

    @property
    def _confirms(self) -> bool:
        """Whether the last trial measures the best again, however small the ration is."""
        trials, study = self._evidence.trials, self._study
        suits = self.enabled and not study.safety.simulator and study.budget > study.workers + 2
        return suits and any(trial.from_series for trial in trials)

    def waits(self, handed_out: int) -> bool:
        """That last trial must know which setting is best, so the others end first."""
        return handed_out == self._study.budget - 1 and self._confirms

    def before_an_early_end(self, handed_out: int, permits: Permits) -> Plan | None:
        if not self.enabled or self.running or self._used() >= (handed_out + 1) // EVERY:
            return None
        latest = self._evidence.trials[-1]
        return None if latest.repeat_of is not None else self.of_best(permits)

    def of_best(self, permits: Permits) -> Plan | None:
        """The best setting that `max_step` allows."""
        return self._first_of(self._ranked(permits), permits)

    def after_drift(self, permits: Permits) -> Plan | None:
        """Where drift has left nothing to build on: back to what the user vouches for."""
        if not self._evidence.review.drifts or self.running:
            return None
        known = (safe_set := self._planner.safe_set()).known
        rows = known.rows[safe_set.vouched(self._evidence.asked[known.rows])]
        fresh = known.rows[known.current]
        for row in rows.tolist():
            same = at_setting(self._space, self._evidence, self._evidence.points[row])
            if not same[fresh].any() and not same[-1] and (plan := self._towards(row, permits)):
                return plan
        return None

    def _used(self) -> int:
        """A repeat that refuted a reading, or that first showed a drift, is free."""
        made = sum(trial.state != "interrupted" for trial in self._made.values())
        return made - len(self._refuted()) - len(self._evidence.review.drifts)

    def _on_the_way(self, left: int, permits: Permits) -> Plan | None:
        """The last repeat; or a step towards it, if `max_step` needs all trials that are left."""
        if left == 1:
            return self.of_best(permits)
        if not any(parameter.max_step for parameter in self._study.parameters.values()):
            return None
        row = next(self._ranked(permits), None)
        if row is None:
            return None
        target, (low, high) = self._target(row, permits), (permits.low, permits.high)
        beyond = np.abs(target - np.clip(target, low, high)) / np.maximum((high - low) / 2, 1e-9)
        return self._towards(row, permits) if beyond.max() > max(left - 3, 0) else None

    def _doubted(self) -> Iterator[int]:
        """Those that have been neither refuted, nor measured three times. The latest first."""
        evidence, repeated = self._evidence, [trial.repeat_of for trial in self._made.values()]
        waiting = evidence.review.doubts.keys() - self._refuted() - self._made.keys()
        rows = evidence.rows_of(id for id in waiting if repeated.count(id) < 2)
        return map(int, rows[::-1])

    def _refuted(self) -> set[int | None]:
        doubts = self._evidence.review.doubts.keys()
        believed = (t for t in self._made.values() if t.state == "completed" and t.id not in doubts)
        return {trial.repeat_of for trial in believed} & doubts

    def _from_long_ago(self, permits: Permits) -> Plan | None:
        """If each repeat so far has come too soon after its trial to show a slow drift."""
        evidence = self._evidence
        first, later = evidence.times[np.array(repeat_pairs(evidence, 0))]
        if len(first) and (later - first).max() < evidence.now / 3 and not evidence.review.drifts:
            return self._from_before(0, evidence.now, permits)
        return None

    def _from_before(self, since: float, until: float, permits: Permits) -> Plan | None:
        """The best setting that was measured before the middle of this time."""
        early = self._evidence.times <= (since + min(until, self._evidence.now)) / 2
        return self._first_of(self._ranked(permits, np.flatnonzero(early)), permits)

    def _ranked(self, permits: Permits, among: Ints | None = None) -> Iterator[int]:
        return ranked(self._planner.safe_set(), permits.low[self._space.size :], among)

    def _first_of(self, rows: Iterator[int], permits: Permits) -> Plan | None:
        suits = self._space.in_context(self._evidence.points, permits.low[self._space.size :])
        suits[self._evidence.rows_of(id for id in self._running() if id is not None)] = False
        for row in islice(rows, SAMPLE):
            plan = self._towards(row, permits) if suits[row] and self._has_slack(row) else None
            if plan and plan.repeat_of is not None:
                return plan
        return None

    def _has_slack(self, row: int) -> bool:
        """For its noise, and for a drift too slow for the repeats so far to have shown."""
        evidence, safe_set = self._evidence, self._planner.safe_set()
        point, age = evidence.asked[row][None], min(evidence.now - evidence.times[row], EVERY)
        for column, slack, noise in _slacks(safe_set, point):
            first, later = repeat_pairs(evidence, column)
            changes = np.abs(evidence.readings[later] - evidence.readings[first])[:, column]
            spans = np.maximum(evidence.times[later] - evidence.times[first], 1)
            rate = ((changes / evidence.spans[column] + noise) / spans).min(initial=_DRIFT)
            if slack < NOISE_SDS * noise + rate * age:
                return bool(safe_set.vouched(point)[0])
        return True

    def _towards(self, row: int, permits: Permits) -> Plan | None:
        again = self._evidence.trials[row].id
        return self._planner.towards(self._target(row, permits), permits, again)

    def _target(self, row: int, permits: Permits) -> Floats:
        size = self._space.size
        return np.concatenate([self._evidence.asked[row, :size], permits.low[size:]])


def _slacks(safe_set: SafeSet, point: Floats) -> Iterator[tuple[int, float, float]]:
    """Each gradual limit's column, slack and noise at a point (1, axes), by what certifies it."""
    known, columns = safe_set.known, safe_set.known.gradual_limits
    if safe_set.is_local and known.current.any():
        found = safe_set.certificate.assess(point)
        noises = (found.noise[0] / known.evidence.spans)[columns] / ANCHOR_NOISE_SDS
        return zip(columns, -known.in_slacks(found.mean[:, columns])[0], noises, strict=True)
    limits = (known.posterior.outputs[column] for column in columns)
    return ((limit.column, -limit.mean(point)[0], limit.noise_at_limit) for limit in limits)
