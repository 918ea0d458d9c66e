"""For one posterior: the forecast, and which outputs are taken from it."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from msafeopt.arrays import Floats
from msafeopt.model.curves.forecast import Forecast
from msafeopt.model.curves.output import OnCurves
from msafeopt.model.curves.record import Fared, compare, doubt_in_simulator, earned_radius, fared
from msafeopt.model.curves.sampler import Sampler
from msafeopt.model.curves.simulated import Simulator
from msafeopt.model.evidence import Evidence
from msafeopt.model.output import Output, Posterior
from msafeopt.study import Study
from msafeopt.trial import Trial

NEIGHBOURS = (4, 8)
"""The forecast rests on the results nearest the latest: so many for each parameter, and more."""
RECENT = 6
"""The results by which the two models of an output are compared."""
WARY = 3
"""For so many results after a departure, the search backs away."""
TOLERANCE = 0.02
"""Errors under this share of the objective's range, or of a limit's room, decide nothing."""


class CurveModels:
    def __init__(
        self,
        study: Study,
        evidence: Evidence,
        posterior: Posterior,
        sampler: Sampler,
        simulator_around: Callable[[Floats], Simulator | None],
    ) -> None:
        self._simulator_around = simulator_around
        self._study, self._evidence = study, evidence
        self._posterior, self._sampler = posterior, sampler
        recent = evidence.trials[-200:] if study.measures else []
        self.record: list[Fared] = [each for trial in recent if (each := fared(trial))]
        self.forecast = self._forecast() if study.measures else None
        self.rows = self.forecast.rows if self.forecast else np.zeros(0, dtype=np.intp)

    @property
    def guided(self) -> bool:
        return self.forecast is not None and self.forecast.guided

    @property
    def wary(self) -> bool:
        """Whether a response has lately departed from its forecast."""
        return any(each.departure for each in self.record[-WARY:])

    @cached_property
    def radius(self) -> float:
        """How far the forecasts have shown that they can be believed."""
        return earned_radius(self.record, self.guided)

    def _forecast(self) -> Forecast | None:
        evidence, sampler = self._evidence, self._sampler
        ids, doubts = [trial.id for trial in evidence.trials], evidence.review.doubts
        rows = np.flatnonzero([sampler.has(id) and id not in doubts for id in ids])
        if not evidence.safe[rows].any():
            return None
        # A repeat may go far back, and the search does not go on from there.
        safe = rows[evidence.safe[rows]].tolist()
        latest = next((row for row in reversed(safe) if row not in evidence.repeats), safe[-1])
        places = self._posterior.metric(evidence.points)
        apart = np.linalg.norm(places[rows] - places[latest], axis=1)
        count = NEIGHBOURS[0] * evidence.size + NEIGHBOURS[1]
        rows = rows[np.argsort(apart, kind="stable")[:count]]
        curves = [sampler.of(ids[row]) for row in rows]
        metric, far = self._posterior.metric, places[np.setdiff1d(self._posterior.rows, rows)]
        prior = self._simulator_around(places[latest]), doubt_in_simulator(self.record)
        return Forecast(self._study, metric, sampler, rows, places[rows], far, curves, *prior)

    @cached_property
    def candidates(self) -> dict[int, OnCurves]:
        """By column: each output that follows from the responses, however well."""
        evidence, forecast, found = self._evidence, self.forecast, {}
        if forecast is None:
            return {}
        for output in self._posterior.outputs:
            if forecast.knows(evidence.columns[output.column].output) and not output.is_flag:
                ours, theirs = self._recent_errors(output)
                doubt = float(np.clip((ours + 1e-300) / (theirs + 1e-300), 0.1, 1))
                readings = evidence.readings[forecast.rows, output.column]
                found[output.column] = OnCurves(
                    **output.parts, forecast=forecast, readings=readings, doubt=doubt
                )
        return found

    @cached_property
    def chosen(self) -> dict[int, OnCurves]:
        """Those of the candidates that have predicted about as well as their numbers, or better."""
        if not self.forecast or (self.guided and not self.forecast.has_seen_slopes):
            return self.candidates  # The numbers are no rival yet.
        misses = [
            each.sure_miss if each.guided else each.miss for each in self.record if each.step
        ][-RECENT:]
        # Curves that come true as a whole have the benefit of the doubt.
        found, slack = {}, TOLERANCE if np.median(misses or [0]) < 1 else 0.0
        for column, output in self.candidates.items():
            ours, theirs = self._recent_errors(output)
            if ours <= (1 + 10 * slack) * theirs + slack * self._evidence.spans[column]:
                found[column] = output
        return found

    @property
    def hold_every_limit(self) -> bool:
        """Flags apart, which no model foretells. With a simulator, see the guard `Band`."""
        limits = [limit for limit in self._posterior.limits if not limit.is_flag]
        held = self.candidates if self.guided else self.chosen
        return bool(limits) and all(limit.column in held for limit in limits)

    def best_of(self, output: Output) -> Output:
        return self.chosen.get(output.column, output)

    def compared(self, trial: Trial, point: Floats) -> Fared | None:
        """For a result that the models do not have yet."""
        if self.forecast is None or not self._sampler.has(trial.id):
            return None
        place = self._posterior.metric(point[None])
        if trial.repeat_of is not None and not self.forecast.covers(place)[0]:
            return None
        found = compare(self.forecast, place[0], self._sampler.of(trial.id))
        if found.departure:
            found.departure[1] += self._sampler.shift(trial.id)
        for column, output in self.candidates.items():
            numbers = self._posterior.outputs[column]
            foretold = output.value(place), numbers.scale.to_user(numbers.mean(point[None]))
            errors = (abs(trial.outputs[output.measured] - float(each[0])) for each in foretold)
            found.errors[output.name] = [float(f"{each:.3g}") for each in errors]
        return found

    def _recent_errors(self, output: Output) -> tuple[float, float]:
        errors = [each.errors.get(output.name, [0, 0]) for each in self.record[-RECENT:]]
        ours, theirs = np.mean(errors or [[0, 0]], axis=0)
        return ours, theirs
