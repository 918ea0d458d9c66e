"""What is known: the user's word, the results that were safe, and those that were not.

An *anchor* is a result that kept every limit. *Slack* is how far an output is from its limit. In
the models' units the limit is 0, and the most slack that any reading has shown is 1.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.model.evidence import Evidence
from msafeopt.model.local.neighbourhoods import Neighbourhoods
from msafeopt.model.output import Output, Posterior
from msafeopt.model.similar import Likeness
from msafeopt.signals.loops.limit import most_sensitivity
from msafeopt.signals.loops.response import FrequencyResponse
from msafeopt.study import Study
from msafeopt.study.space import SAME, Space

NOISE_SDS = 3.0
"""Of noise, kept clear of a limit, since a noisy reading past it is a violation too."""
ANCHOR_NOISE_SDS = 2.0
"""An anchor is asked less than a new point, or a refit would often leave none to recommend."""
MOST_MARGIN = 0.5
"""The most slack that noise may claim. Else a few noisy readings freeze the search at its start."""
KEPT_SLACK = 0.03
"""Never used. Without it the search creeps along a limit until a ripple tips it over."""
PAST_WORST_ERROR = 1.2
"""Bounds widen to this multiple of the worst error seen, which may well happen again."""
RINGING = 0.3
"""The most decay ratio of a calm response. A loop with a gain margin of 1.4 reads about 0.4."""
CLEARLY = 0.2
"""With so much more, a response rings *clearly*, as at a gain margin of about 1.1."""
IN_SCENARIOS = 0.05
"""More is allowed in each of several scenarios, since the worst of several readings runs high."""
MORE_RINGING = 0.1
"""A band may always ring so much more than at the start, since some modes belong to the plant. And
so much more than `RINGING` where a measured loop resonates."""
CLOSE = 1 / 3.5
"""One over the sensitivity that leaves a gain margin of 1.4. The search keeps further off."""
STALE = 0.05
"""A result stops certifying once a limited output has drifted by this much slack since, unless it
could bear that drift once more. On a real rig a drift is not the same at every setting."""


class Trace(NamedTuple):
    """One limited output, at each anchor."""

    limit: Output
    readings: Floats
    means: Floats
    """The model's, which is the reading less its noise."""
    sds: Floats


class Known:
    """Finished trials only: one that is still running may yet turn out badly."""

    def __init__(
        self,
        study: Study,
        space: Space,
        evidence: Evidence,
        posterior: Posterior,
        local: Neighbourhoods,
        likeness: Likeness | None,
    ) -> None:
        self.local, self.likeness = local, likeness
        self.study, self.space, self.evidence = study, space, evidence
        self.metric, self.posterior = posterior.metric, posterior
        self.kept = evidence.safe[posterior.rows]
        """By result that the models hold: whether it kept every limit."""
        self.rows = posterior.rows[self.kept]
        """Which results are anchors."""
        self.anchors = evidence.points[self.rows]
        self.violations = evidence.points[evidence.violated]

    @property
    def moved(self) -> bool:
        """Whether the anchors have more than one setting."""
        return bool(np.ptp(self.anchors[:, : self.space.size], axis=0).any())

    @cached_property
    def gradual_limits(self) -> Ints:
        """The evidence's columns that are limited, less the flags, which no model predicts."""
        return np.array([o.column for o in self.posterior.limits if not o.is_flag], dtype=np.intp)

    @cached_property
    def limits_on_curves(self) -> bool:
        """Whether all of those follow from predicted curves."""
        curves = (self.local.shown | self.local.measured) & self.evidence.safe
        if not curves.any() or not len(self.gradual_limits):
            return False
        return all(self.local.latest.on_curves[column] for column in self.gradual_limits)

    def in_slacks(self, values: Floats) -> Floats:
        """From (count, gradual limits) in the user's units to the models'."""
        sides = [self.evidence.sides[self.evidence.outputs[at]] for at in self.gradual_limits]
        signs, limits = np.reshape([(side.sign, side.value) for side in sides], (-1, 2)).T
        return np.asarray(signs * (values - limits) / self.evidence.spans[self.gradual_limits])

    @cached_property
    def ringing(self) -> Floats:
        """(the evidence's rows, bands): decay ratios."""
        return self.local.ringing()

    @cached_property
    def most_ringing(self) -> Floats:
        """By band. Under a cap no response is known to be calm, so only clear ringing counts."""
        at_first = self.ringing[self.local.reference].max(axis=0, initial=0)
        most = RINGING + CLEARLY * self.study.capped + IN_SCENARIOS * bool(self.study.scenarios)
        return np.asarray(np.maximum(most + self.resonance, at_first + MORE_RINGING))

    @cached_property
    def resonance(self) -> Floats:
        """By band: the ringing that measured loops account for. A loop with a sensitivity of 2
        rings around that peak, though its gain margin may be 3."""
        peaks, bands = np.ones(self.ringing.shape[1]), self.local.curves.band_frequencies()
        for row in np.flatnonzero(self.local.measured & ~self.sensitive) if len(peaks) else ():
            for loop in map(FrequencyResponse.of, self.evidence.trials[row].loops.values()):
                sizes = np.abs(loop.sensitivity)
                peaks = np.maximum(peaks, np.interp(bands, loop.frequencies, sizes, 1, 1))
        return np.asarray(MORE_RINGING * np.minimum(peaks - 1, 1))

    @cached_property
    def rings(self) -> Floats:
        """By row: how far its worst band is past that. Negative for one that is calm."""
        return np.asarray((self.ringing - self.most_ringing).max(axis=1, initial=-1))

    def rings_of(self, trial_id: int) -> float | None:
        """The same for any trial. None if it has no curves."""
        if not (len(self.most_ringing) and self.local.curves.has(trial_id)):
            return None
        return float((self.local.curves.all_bands(trial_id) - self.most_ringing).max())

    @cached_property
    def sensitivities(self) -> dict[str, Floats]:
        """By loop, and by row: its peak. NaN where it was not measured."""
        outputs = [trial.outputs for trial in self.evidence.trials]
        return {
            loop: np.array([each.get(f"{loop}.sensitivity", np.nan) for each in outputs], float)
            for loop in self.study.loops
        }

    @cached_property
    def most_sensitivity(self) -> dict[str, float]:
        study, trials, scenario = self.study, self.evidence.at_start, self.evidence.scenario
        return {loop: most_sensitivity(study, loop, trials, scenario) for loop in study.loops}

    @cached_property
    def sensitive(self) -> Mask:
        """By row: whether a loop was measured, and is past that."""
        past = [peaks > self.most_sensitivity[loop] for loop, peaks in self.sensitivities.items()]
        return np.asarray(np.any([np.zeros(len(self.evidence), dtype=bool), *past], axis=0))

    @cached_property
    def calm(self) -> Mask:
        """By anchor: it neither rings, nor is `CLOSE`, nor has failed a verification."""
        close = np.zeros(len(self.evidence), dtype=bool)
        for loop, peaks in self.sensitivities.items():
            close |= peaks > max(self.most_sensitivity[loop], 1 / CLOSE)
        # A scenario cannot walk around slight ringing, on its straight way to another's setting.
        most = IN_SCENARIOS * bool(self.study.scenarios)
        return (self.rings[self.rows] <= most) & ~(close | self.rejected)[self.rows]

    @cached_property
    def rejected(self) -> Mask:
        """By row."""
        settings, trials = self.evidence.rejected, self.evidence.trials
        return np.array([trial.params in settings for trial in trials], dtype=bool)

    @cached_property
    def current(self) -> Mask:
        """By anchor: whether it still holds for the rig as it is now. Only those are moved from."""
        evidence, current = self.evidence, np.ones(len(self.rows), dtype=bool)
        for limit in self.posterior.limits:
            if drift := evidence.review.drifts.get(limit.name):
                scale, ahead = limit.scale, drift.to_come(evidence.times)
                slack = limit.limit - scale.to_model(evidence.readings[self.rows, limit.column])
                since = (ahead[self.rows] - ahead[-1]) / scale.unit
                current &= (slack >= 0) & (since <= np.maximum(STALE, slack))
        return current

    @cached_property
    def stale(self) -> Ints:
        return np.flatnonzero(~self.current)

    @property
    def safe_count(self) -> int:
        """How many safe results still hold, those that a long study leaves out included."""
        return int((self.current if self.evidence.review.drifts else self.evidence.safe).sum())

    @cached_property
    def places(self) -> Floats:
        """The anchors in the metric."""
        return self.metric(self.anchors)

    @cached_property
    def merits(self) -> Floats:
        """The objective's mean at each anchor."""
        objective = self.posterior.objective
        return np.asarray(objective.at_readings[0][self.anchored(objective)])

    @cached_property
    def readings(self) -> dict[str, Floats]:
        """Of each limited output, in the model's units, at each result that the models hold."""
        rows, table = self.posterior.rows, self.evidence.readings
        return {o.name: o.scale.to_model(table[rows, o.column]) for o in self.posterior.limits}

    @cached_property
    def traces(self) -> list[Trace]:
        return [self._trace(limit) for limit in self.posterior.limits]

    def _trace(self, limit: Output) -> Trace:
        anchored, (means, sds) = self.anchored(limit), limit.at_readings
        readings = self.readings[limit.name][self.kept]
        return Trace(limit, readings, means[anchored], sds[anchored])

    def anchored(self, output: Output) -> Mask:
        """Which of the readings that an output's model was given are those of anchors."""
        read = ~np.isnan(self.evidence.readings[self.posterior.rows, output.column])
        return np.asarray(self.kept[read])

    def are_anchors(self, points: Floats) -> Mask:
        if not len(self.anchors):
            return np.zeros(len(points), dtype=bool)
        ways, marks = self._marks
        along = points @ ways
        nearest = marks[np.minimum(np.searchsorted(marks, along - SAME), len(marks) - 1)]
        return np.asarray(np.abs(nearest - along) < SAME)

    @cached_property
    def _marks(self) -> tuple[Floats, Floats]:
        """A direction on which no two points of a grid fall together, and the anchors along it."""
        ways = np.exp(np.sin(np.arange(1, self.anchors.shape[1] + 1)))
        return ways, np.sort(self.anchors @ ways)

    def margin(self, limit: Output) -> float:
        """The slack that no trial may use, since a noisy reading over the limit counts too."""
        return self._margin(limit, self.sds(limit, NOISE_SDS) * limit.noise_at_limit)

    def margins(self, noises: Floats) -> Floats:
        """The same for all the gradual limits, by these deviations of their noise."""
        pairs = zip(self.gradual_limits, NOISE_SDS * noises, strict=True)
        return np.array([self._margin(self.posterior.outputs[at], noise) for at, noise in pairs])

    def _margin(self, limit: Output, noise: float) -> float:
        excitation = self.evidence.excitation[limit.column] / self.evidence.spans[limit.column]
        margin = max(min(noise + excitation, MOST_MARGIN), KEPT_SLACK)
        if drift := self.evidence.review.drifts.get(limit.name):
            # The limit is coming closer, and a search that it has caught up with cannot move.
            margin += max(drift.to_come(self.evidence.times)[-1] / limit.scale.unit, 0)
        return float(margin)

    def sds(self, limit: Output, least: float) -> float:
        """How many standard deviations to allow: what has surprised the model can do so again."""
        return max(least, round(PAST_WORST_ERROR * limit.worst_innovation, 2))

    @cached_property
    def seeds(self) -> Floats:
        return seed_points(self.study, self.space)


def seed_points(study: Study, space: Space) -> Floats:
    """(seeds, axes). A context that a seed leaves open is NaN."""
    axes = list(zip(space.names, space.axes, strict=True))
    rows = [[a.encode(seed[n]) if n in seed else np.nan for n, a in axes] for seed in study.seeds]
    return np.array(rows).reshape(-1, len(axes))
