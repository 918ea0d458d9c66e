"""What the models can tell a user, in the user's units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from msafeopt.arrays import Floats, Mask
from msafeopt.errors import InputError
from msafeopt.explain import SAMPLE
from msafeopt.explain.recommendation import front, ranked
from msafeopt.model.evidence import Evidence
from msafeopt.model.local.model import LocalModel
from msafeopt.model.metric import E_FOLDS
from msafeopt.model.surrogate import Surrogate
from msafeopt.safety.known import RINGING
from msafeopt.safety.moves import straight_moves
from msafeopt.safety.safe_set import SafeSet
from msafeopt.search.planner import Planner
from msafeopt.study import Study
from msafeopt.study.parts import Side
from msafeopt.study.region import Region
from msafeopt.study.space import Space, points_at
from msafeopt.trial import Params, Trial

_TABLE_ROWS = 64
"""Of `best_settings`, where there is no grid."""
_BINDING = 0.3
"""A limit binds if the best trial leaves under this share of the most slack seen, and the limit
keeps it from going a step higher."""


@dataclass(frozen=True)
class Estimate:
    mean: float
    lower: float
    upper: float


@dataclass(frozen=True, eq=False)
class PredictedSeries:
    """A response and its band: (samples,), or (samples, columns) as the series was given."""

    time: Floats
    mean: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Prediction:
    outputs: dict[str, Estimate]
    """Empty until there is a result to learn from."""
    safe: bool
    """Whether the point is certified, so that it could be handed out."""
    series: dict[str, PredictedSeries] = field(default_factory=dict, compare=False)
    """From `predict`: the series that its measures read."""
    simulated: dict[str, Floats] = field(default_factory=dict, compare=False)
    """And each as the prior's responses have it, on the same clock, if there are any."""


@dataclass(frozen=True)
class BestSetting:
    params: Params
    objective: float
    """Predicted."""


class Insight:
    def __init__(
        self, study: Study, space: Space, evidence: Evidence, surrogate: Surrogate, planner: Planner
    ) -> None:
        self._study, self._space, self._evidence = study, space, evidence
        self._surrogate, self._planner = surrogate, planner
        self._region = Region(study, space)

    @property
    def informed(self) -> bool:
        return not self._evidence.failed.all()

    def predict(
        self, settings: Sequence[Mapping[str, Any]], context: Mapping[str, Any] | None
    ) -> list[Prediction]:
        if not settings:
            return []
        points = np.array([self._space.point(params, context) for params in settings])
        safe_set = self._planner.safe_set()
        safe = safe_set.holds(points) & self._region.holds(points, given=True)
        estimates = _estimates(safe_set, points) if self.informed else np.empty(0)
        tables: dict[str, Floats] = {}
        for table, column in zip(estimates, self._evidence.columns, strict=False):
            if isinstance(column, Side) and column.of_band and column.sign < 0:
                # Each side of a band gives its own bound.
                both = tables[column.output]
                both[:, 1] = np.minimum(both[:, 0], table[:, 1])
            elif isinstance(column, Side) or column.output not in tables:
                tables[column.output] = table
        return [
            Prediction({name: Estimate(*each[row].tolist()) for name, each in tables.items()}, held)
            for row, held in enumerate(safe.tolist())
        ]

    def series(self, point: Floats) -> dict[str, PredictedSeries]:
        if (around := self._around(point)) is None:
            return {}
        (model, inputs, origins), found = around, {}
        means, sds = model.curves_and_sds(inputs, origins)
        for name, (sd,) in sds.items():
            band = self._planner.safe_set().certificate.beta * np.hypot(sd, model.noise_of(name))
            mean, band = _as_given(means[name][0]), _as_given(band)
            found[name] = PredictedSeries(model.clocks[name].copy(), mean, mean - band, mean + band)
        return found

    def simulated(self, point: Floats) -> dict[str, Floats]:
        if (around := self._around(point)) is None or (simulator := around[0].simulator) is None:
            return {}
        curves = simulator.curves(around[1])
        return {name: _as_given(curves[name][0]) for name in simulator.swings}

    def _around(self, point: Floats) -> tuple[LocalModel, Floats, Floats] | None:
        """The local model that speaks for a point, with its input and its anchor's."""
        known = self._planner.safe_set().known
        if not known.current.any() or self._study.safety.simulator:
            return None
        moves = straight_moves(known, point[None])
        [(model, _)] = known.local.of(known.rows[moves.anchors])
        return model, E_FOLDS * moves.ends, E_FOLDS * moves.starts

    def survey(self, points: Floats) -> tuple[Mask, Floats]:
        return self._planner.safe_set().holds(points), self._objective(points)

    def cross_section(self, columns: Floats, heights: Floats) -> tuple[Floats, Floats]:
        points = points_at(np.repeat(heights, len(columns)), np.tile(columns, (len(heights), 1)))
        boundary = self._planner.safe_set().boundary(columns, np.zeros(len(columns)))
        return boundary, self._objective(points).reshape(len(heights), len(columns))

    def _objective(self, points: Floats) -> Floats:
        if not self.informed:
            return np.full(len(points), np.nan)
        objective = self._surrogate.posterior().objective
        return objective.scale.to_user(objective.mean(points))

    def bounds(self, point: Floats, boundary: float) -> dict[str, float]:
        """The worst reading expected of each limited output. The boundary's holds under it too."""
        if not self.informed or self._study.safety.simulator:
            return {}
        points = points_at(np.array([point[0], boundary]), np.tile(point[1:], (2, 1)))
        estimates, bounds = _estimates(self._planner.safe_set(), points), {}
        for column, (name, side) in enumerate(self._evidence.sides.items(), 1):
            worst = estimates[column][: 1 if side.of_band else 2, 2 if side.sign > 0 else 1]
            bounds[name] = float(side.sign * (side.sign * worst).min())
        return bounds

    def best(self, context: Floats | None) -> Trial | None:
        rows = ranked(self._planner.safe_set(), context) if self._evidence.safe.any() else ()
        return next((self._evidence.trials[row] for row in rows), None)

    def front(self, context: Floats | None) -> list[Trial]:
        rows = front(self._planner.safe_set(), context) if self._evidence.safe.any() else []
        return [self._evidence.trials[row] for row in rows]

    def at_range_ends(self, best: Trial | None) -> list[str]:
        """Warnings, for a best setting that no limit holds back."""
        study = self._study
        if best is None or len(study.objectives) > 1:
            return []
        ends = [
            f"{name} = {value:g}"
            for name, value in best.params.items()
            if value in ((p := study.parameters[name]).low, p.high)
            and value != {"low": p.low, "high": p.high}.get(p.safe_end or "")
        ]
        return [
            f"The best setting has {' and '.join(ends)}, at the end of its range, and no limit"
            " holds it back. A wider range may do better."
        ] * bool(ends)

    def only_flags(self) -> list[str]:
        flags = self._evidence.flags(len(self._evidence))[self._evidence.limited]
        if self._study.safety.simulator or not flags.all():
            return []
        return [
            f"Every limit ({', '.join(self._study.constraints)}) is on a flag or a count, which"
            " gives no notice before it is broken. Only the short steps protect the rig, and the"
            " search may find the limit by breaking it. Also limit something that rises gradually,"
            " such as peak effort."
        ]

    def best_by_context(self) -> list[Trial]:
        contexts, found = self._evidence.points[self._evidence.safe, self._space.size :], {}
        while contexts.size:
            if best := self.best(contexts[0]):
                found[best.id] = best
            contexts = contexts[(np.abs(contexts - contexts[0]) > self._space.context_reach).any(1)]
        return list(found.values())

    def binding_limit(self, best: Trial | None) -> str | None:
        if best is None:
            return None
        safe_set, evidence, shares = self._planner.safe_set(), self._evidence, dict[str, float]()
        known, row = safe_set.known, evidence.rows[best.id]
        point = evidence.points[row]
        above = points_at(min(point[0] + 0.1, 1), point[None, 1:])
        for limit in (each for each in known.posterior.limits if not each.is_flag):
            side = evidence.sides[limit.name]
            share = side.margin(best.outputs[side.output]) / evidence.spans[limit.column]
            in_the_way = point[0] > 0 and safe_set.bound.upper(limit, above)[0] > limit.limit
            if share < _BINDING and (in_the_way or not self._study.capped):
                shares[side.output] = min(share, shares.get(side.output, share))
        # Ringing holds it back where a result that kept every limit was better, but rang.
        merits = self._study.objective.sign * evidence.readings[:, 0]
        better = np.flatnonzero(evidence.safe & (merits > merits[row]))
        if (known.rings[better] > 0).any():
            shares["ringing"] = -known.rings[row] / RINGING
        for loop, peaks in known.sensitivities.items():
            least = 1 / known.most_sensitivity[loop]
            if (share := (1 / peaks[row] - least) / (1 - least)) < _BINDING / 2:
                shares[f"{loop}.sensitivity"] = share
        return min(shares, key=shares.__getitem__, default=None)

    def importance(self) -> dict[str, dict[str, float]]:
        """Total Sobol indices of each posterior mean over the values tried, as shares of 1."""
        if not self.informed:
            return {}
        rng, points = np.random.default_rng(0), self._evidence.points
        base, other = points[rng.integers(len(points), size=(2, SAMPLE))]
        posterior, found = self._surrogate.posterior(), {}
        # Each has one parameter from another result.
        moved = [np.where(own, other, base) for own in np.eye(points.shape[1], dtype=bool)]
        for output, column in zip(posterior.outputs, self._evidence.columns, strict=True):
            effects = np.mean((np.array([*map(output.mean, moved)]) - output.mean(base)) ** 2, 1)
            shares = (effects / (effects.sum() or 1)).tolist()
            found[column.output] = dict(zip(self._space.names, shares, strict=True))
        return found

    def best_settings(self, context: Floats) -> list[BestSetting]:
        study, space = self._study, self._space
        if study.safety_parameter is None:
            raise InputError("best_settings needs a safety parameter, and none has safe_end")
        if not self.informed:
            return []
        if self._planner.lattice:
            x = self._planner.lattice.x
        elif space.size == 2:
            x = np.linspace(0, 1, _TABLE_ROWS)[:, None]
        else:
            x = self._planner.design.settings[:_TABLE_ROWS, 1:]
        if not study.capped:
            # What is certified lies close around the results, and a survey would miss it.
            rows = self._evidence.safe & space.in_context(self._evidence.points, context)
            x = np.vstack([x, self._evidence.points[rows, 1 : space.size]])
        x = np.hstack([x, np.tile(context, (len(x), 1))])
        x = np.unique(space.snap(points_at(0, x))[:, 1:], axis=0) if x.size else x[:1]
        safe_set, axis = self._planner.safe_set(), space.axes[0]
        boundary = safe_set.boundary(x, np.zeros(len(x)))
        x, boundary = x[boundary >= 0], boundary[boundary >= 0, None]
        heights = axis.floor(boundary * np.linspace(0, 1, 65))
        if study.objective.monotone or study.search.rule == "m-safeucb":
            heights = boundary
        elif study.search.grid and axis.levels is not None:
            heights = np.minimum(axis.levels, boundary)
        objective = safe_set.known.posterior.objective
        points = points_at(heights.ravel(), np.repeat(x, heights.shape[1], axis=0))
        mean, sd, _ = objective.predict(points)
        # The paper's rules guess by the upper bound, and its regret R^X is defined so.
        merit = mean if study.search.rule == "optimistic" else mean + objective.beta * sd
        safe = safe_set.holds_under(points)
        merit = np.where(safe & self._region.holds(points), merit, -np.inf)
        picks = merit.reshape(heights.shape).argmax(axis=1) + np.arange(len(x)) * heights.shape[1]
        picks = picks[merit[picks] > -np.inf]
        values = objective.scale.to_user(mean[picks]).tolist()
        return [
            BestSetting(space.params(point), value)
            for point, value in zip(points[picks], values, strict=True)
        ]


def _estimates(safe_set: SafeSet, points: Floats) -> Floats:
    """(outputs, count, 3): the mean, the lower bound and the upper, by the model that certifies."""
    known, local = safe_set.known, np.zeros(len(points), dtype=bool)
    if known.current.any() and safe_set.is_local:
        local[:] = True
    elif known.current.any() and known.study.capped and known.limits_on_curves:
        local = safe_set.certificate.passes(points)
    estimates = np.empty((len(known.posterior.outputs), len(points), 3))
    if local.any():
        found = safe_set.certificate.assess(points[local])
        table = np.array([found.mean, found.lower - found.noise, found.upper + found.noise])
        estimates[:, local] = table.T
    for output in known.posterior.outputs:
        if (rest := ~local | output.is_flag).any():
            mean, sd, _ = output.predict(points[rest])
            limited, to_user = output in known.posterior.limits, output.scale.to_user
            half = safe_set.bound.width(output, points[rest], sd) if limited else output.beta * sd
            ends = np.sort([to_user(mean - half), to_user(mean + half)], axis=0)
            estimates[output.column, rest] = np.column_stack([to_user(mean), *ends])
    return estimates


def _as_given(curve: Floats) -> Floats:
    return curve[:, 0] if curve.shape[1] == 1 else curve
