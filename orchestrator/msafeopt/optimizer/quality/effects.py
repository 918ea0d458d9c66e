"""Parameters that change nothing, most often because their values never reach the controller.

The search moves all parameters together, so a lack of effect is first seen in `slopes.py`. Where
results are exact that is only a suspicion, which one trial settles by changing it alone.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, stdtrit

from msafeopt.arrays import Floats, Ints
from msafeopt.model.evidence import Evidence
from msafeopt.model.metric import E_FOLDS
from msafeopt.optimizer.quality import slopes
from msafeopt.optimizer.quality.drift import repeat_pairs
from msafeopt.optimizer.recommendation import ranked
from msafeopt.optimizer.responses import Responses
from msafeopt.safety.permits import Permits
from msafeopt.search.digits import rounded
from msafeopt.search.planner import Plan, Planner
from msafeopt.study import Study
from msafeopt.study.parts import Side
from msafeopt.study.space import Space
from msafeopt.trial import Trial

ALONE, NAMED = "alone", "no_effect"
"""In a trial's notes: the one parameter that it changes, with the id of the trial that it starts
from; and the parameters that were named when it ended."""
SHOWN_SDS, SHOWN_NATS = 4.0, 5.0
"""An effect has shown if a slope is this clear, or the parameter makes the results this much more
probable, in any output or any stretch of a series."""
NONE, SUSPECT = 0.1, 0.3
"""The most that an effect could then be, as a share of the output, for a change by a factor of e or
over all the values tried, whichever is more: for a warning, and for a trial that settles it."""
LARGE, SMALL, UNDER_A_CAP = 0.035, 0.004, 0.25
"""Changes in the metric: by a quarter; by 2%, which shows in an exact result of many digits; and
by enough of a cap's range to have passed a dead band."""
_STEPS = np.outer([8, 4, 2, 1], [SMALL, -SMALL]).ravel()
_FIRST_LOOK, _FIRST_CHECK, _LAST_LOOK = 3, 5, 60
"""Results for each parameter. A look is taken after each 30% of growth."""
_MOST_ROWS = 120
_STRETCHES, _SAMPLES = 8, 64
_CAUSES = (
    "Check that the values reach the controller: a ROS node may read its parameters only when it"
    " starts, an FMU may fix one when it is exported or initialised, and a script may not use"
    " what it is given. Otherwise this experiment does not show the effect, as with a clamp that"
    " is never reached."
)


class Effects:
    def __init__(
        self, study: Study, space: Space, evidence: Evidence, planner: Planner, held: Responses
    ) -> None:
        self._study, self._space, self._evidence = study, space, evidence
        self._planner, self._responses = planner, held
        self._names = {
            axis: name
            for axis, name in enumerate(space.names[: space.size])
            if space.axes[axis].low != space.axes[axis].high
        }
        self._checked: set[str] = set()
        self._named: set[str] = set()
        self._last_look = 0, dict[str, float]()

    def see(self, trial: Trial) -> None:
        if ALONE in trial.notes and trial.state == "interrupted":
            self._checked.discard(trial.notes[ALONE][0])
        elif ALONE in trial.notes:
            self._checked.add(trial.notes[ALONE][0])
        self._named.update(trial.notes.get(NAMED, ()))

    def review(self, trial: Trial) -> tuple[list[str], str | None]:
        """After a result: the parameters that are now found to change nothing, and the warning."""
        if not trial.uses_budget or trial.state != "completed" or self._study.model.kind == "plain":
            return [], None
        if self._named.issuperset(self._names.values()):
            return [], None
        names, fact = self._all_alike() or self._alone(trial) or self._lost_in_noise() or ([], "")
        if self._named.issuperset(names):
            return [], None
        self._named.update(names)
        return names, f"Changing {' or '.join(names)} {fact} {_CAUSES}"

    def check(self, permits: Permits) -> Plan | None:
        """The best setting with one suspect changed, by the longest of a few certified steps."""
        space, due = self._space, self._due()
        recent = due >= _FIRST_CHECK * space.size and len(self._evidence) < 2 * due
        if not recent or self._study.model.kind == "plain":
            return None
        for axis, name in self._names.items():
            if name in self._checked | self._named or self._bounds().get(name, 1) >= SUSPECT:
                continue
            if not self._can_settle():
                return None
            safe_set, context = self._planner.safe_set(), permits.low[space.size :]
            row = next(ranked(safe_set, context), None)
            if row is None or not np.array_equal(self._evidence.asked[row, space.size :], context):
                return None
            base, steps = self._evidence.asked[row], np.zeros((len(_STEPS), len(space.axes)))
            steps[:, axis] = _STEPS
            points = self._planner.metric.moved(np.tile(base, (len(steps), 1)), steps).clip(0, 1)
            points = rounded(safe_set.known, points, base, np.zeros(len(steps)))
            places = self._planner.metric.along(axis, np.append(base[axis], points[:, axis]))
            moved = np.abs(places[1:] - places[0]) > SMALL / 2
            for point in points[moved & permits.allow(points) & safe_set.passes(points)]:
                if plan := self._planner.towards(point, permits):
                    return replace(plan, notes={ALONE: [name, self._evidence.trials[row].id]})
        return None

    def _all_alike(self) -> tuple[list[str], str] | None:
        evidence = self._evidence
        rows = np.flatnonzero(~evidence.failed)
        if len(rows) < 4 or not all(self._same(rows[0], row) for row in rows[::-1]):
            return None
        least = UNDER_A_CAP if self._study.capped else SMALL if self._fine(rows[0]) else LARGE
        if not self._names or self._spans(rows)[list(self._names)].min() < least:
            return None
        fact = f"changes nothing: the first {len(rows)} results are exactly the same."
        return list(self._names.values()), fact

    def _alone(self, trial: Trial) -> tuple[list[str], str] | None:
        name, base = trial.notes.get(ALONE, ("", None))
        if (before := self._evidence.rows.get(base)) is None:
            return None
        old, new = (self._study.used(t)[name] for t in (self._evidence.trials[before], trial))
        if old == new or not self._same(before, self._evidence.rows[trial.id]):
            return None
        return [name], (
            f"changes nothing: trial {base}, at {old}, and trial {trial.id}, at {new}, gave"
            " exactly the same result."
        )

    def _lost_in_noise(self) -> tuple[list[str], str] | None:
        rows, bounds, names, tried = self._rows(), self._bounds(), [], []
        for axis, name in self._names.items():
            unexplained = name not in self._named and bounds.get(name, 1) < NONE
            if unexplained and self._spans(rows)[axis] >= LARGE:
                order = rows[np.argsort(self._evidence.points[rows, axis])]
                low, high = (self._evidence.trials[row].params[name] for row in order[[0, -1]])
                names.append(name)
                tried.append(f"{name} from {low:.6g} to {high:.6g}")
        fact = f"has had no effect beyond noise, in {len(rows)} results with {', '.join(tried)}."
        return (names, fact) if names and not self._can_settle() else None

    def _due(self) -> int:
        """How many results the latest look rests on. It depends on their count alone."""
        size, due = self._space.size, 0
        coming = max(_FIRST_LOOK * size, len(self._space.axes) + 6)
        while coming <= min(len(self._evidence), _LAST_LOOK * size):
            due, coming = coming, math.ceil(1.3 * coming)
        return due

    def _rows(self) -> Ints:
        """Past a limit lie cliffs, which would hide any slope. And a low cap hides the gains."""
        rows = np.flatnonzero(self._evidence.safe[: self._due()])
        if self._study.capped:
            rows = rows[self._evidence.points[rows, 0] >= UNDER_A_CAP]
        return rows[:: len(rows) // _MOST_ROWS + 1]

    def _bounds(self) -> dict[str, float]:
        """For each parameter whose effect has not shown: the most that it could be. See `NONE`."""
        if self._last_look[0] != self._due():
            self._last_look = self._due(), self._look(self._rows())
        return self._last_look[1]

    def _look(self, rows: Ints) -> dict[str, float]:
        evidence, freedom = self._evidence, len(rows) - len(self._space.axes) - 1
        if freedom < 5:
            return {}
        limits = [each.value if isinstance(each, Side) else 0 for each in evidence.columns]
        sizes = np.maximum(np.abs(np.median(evidence.raw[rows], axis=0)), np.abs(limits))
        if self._study.capped:
            # The cap has shown how far each output moves, which may be little beside its level.
            sizes = np.ptp(evidence.raw[: self._due()][evidence.safe[: self._due()]], axis=0)
        numbers = _varying(evidence.readings[rows] / np.where(sizes > 0, sizes, 1))
        if not numbers.size:
            return {}
        results = np.column_stack([numbers, _varying(self._stretches(rows))])
        places, spans = self._planner.metric.stretched(evidence.points[rows]), self._spans(rows)
        # Readings that are rounded off can hide an effect of one last digit.
        digit = max(np.diff(np.unique(column)).min() for column in numbers.T)
        bounds, cost = {}, None
        for axis, name in self._names.items():
            # A cap that the experiment does not reach changes nothing, and that is no fault.
            is_cap = name == self._study.safety_parameter and self._study.capped
            if is_cap or spans[axis] < SMALL or self._space.axes[axis].categorical:
                continue
            fit = slopes.along(axis, places, results)
            if (np.abs(fit.slope) > stdtrit(freedom, ndtr(SHOWN_SDS)) * fit.sd).any():
                continue
            cost = slopes.cost_with_all(places, results) if cost is None else cost
            if (fit.cost - cost).max() < SHOWN_NATS:
                steepest = (np.abs(fit.slope) + 2 * fit.sd)[: numbers.shape[1]].max()
                steepest = max(steepest, digit / spans[axis])
                bounds[name] = float(steepest * max(spans[axis], 1 / E_FOLDS))
        return bounds

    def _stretches(self, rows: Ints) -> Floats:
        """(rows, any): the mean of each series over a few stretches, shortest at its beginning."""
        held = [self._responses.of(self._evidence.trials[row].id) for row in rows]
        shares = (np.arange(0.5, _STRETCHES * _SAMPLES) / (_STRETCHES * _SAMPLES)) ** 2
        means = [np.empty((len(rows), 0))]
        for name, first in held[0].items():
            if all(name in h and h[name].values.shape[1] == first.values.shape[1] for h in held):
                times = first.clock[0] + first.duration * shares
                samples = np.array([each[name].at(times) for each in held])
                means.append(samples.reshape(len(rows), _STRETCHES, _SAMPLES, -1).mean(axis=2))
        return np.column_stack([each.reshape(len(rows), each[0].size) for each in means])

    def _spans(self, rows: Ints) -> Floats:
        places = self._planner.metric.stretched(self._evidence.points[rows])
        return np.asarray(np.ptp(places, axis=0))

    def _can_settle(self) -> bool:
        """Whether a trial may be spent on it, and results are exact enough to show any change."""
        first, later = repeat_pairs(self._evidence, 0)
        if not (self._study.search.repeats and self._fine(self._rows()[0])):
            return False
        if len(first) or self._study.safety.simulator:
            return all(map(self._same, first, later))
        return not self._planner.safe_set().known.posterior.objective.fitted.noisy

    def _fine(self, row: int) -> bool:
        readings = self._evidence.raw[row].tolist()
        rounded_off = all(float(f"{reading:.5g}") == reading for reading in readings)
        return not rounded_off or bool(self._responses.of(self._evidence.trials[row].id))

    def _same(self, row: int, other: int) -> bool:
        if not np.array_equal(self._evidence.raw[row], self._evidence.raw[other]):
            return False
        one, two = (self._responses.of(self._evidence.trials[each].id) for each in (row, other))
        shared = one.keys() & two.keys()
        return all(np.array_equal(one[name].values, two[name].values) for name in shared)


def _varying(columns: Floats) -> Floats:
    return columns[:, np.ptp(columns, axis=0) > 0]
