"""What an optimiser can be asked about its results so far."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from msafeopt.arrays import Floats, Mask
from msafeopt.explain.insight import BestSetting, Prediction
from msafeopt.explain.outlook import Outlook, outlook
from msafeopt.explain.recommendation import at_setting
from msafeopt.optimizer.one_core import on_one_core
from msafeopt.optimizer.state import State
from msafeopt.trial import Trial

Values = Mapping[str, Any]


class Answers(ABC):
    _state: State

    @abstractmethod
    def _reviewed(self) -> State:
        """The state, after any review that is due."""

    @on_one_core
    def best(self, context: Values | None = None) -> Trial | None:
        """The trial with the best setting that is certified now, and never read past a limit.

        With noise it is the one that the model believes best. With several objectives it is the
        one on the front whose gains on the start have the largest product. Its `params` are those
        that were sent, also with `readback`. None if no setting is certified.
        """
        state = self._reviewed()
        return state.chooser.best(None if context is None else state.space.context(context))

    @on_one_core
    def front(self, context: Values | None = None) -> list[Trial]:
        """The trials that are certified now, and that no other such beats in every objective."""
        state = self._reviewed()
        return state.front(None if context is None else state.space.context(context))

    @on_one_core
    def best_by_context(self) -> list[Trial]:
        """The best trial in each context seen. Contexts close to each other count as one."""
        return self._reviewed().lead.insight.best_by_context()

    def measurements(self, trial: Trial) -> list[Trial]:
        """The completed trials at this one's setting, in its scenario or a like context, less any
        in doubt. A twin is none, since it only carries another's objective."""
        space, evidence = self._state.space, self._reviewed().scenario_of(trial.scenario).evidence
        same = at_setting(space, evidence, space.point(trial.params, trial.context))
        rows = np.flatnonzero(same & ~np.isnan(evidence.readings[:, 0]))
        return [self._state.trials[evidence.trials[row].id] for row in rows]

    def ringing(self, trial: Trial) -> float | None:
        """How far its worst decay ratio is past a calm response's. None if it has no series."""
        scenario = self._reviewed().scenario_of(trial.scenario)
        return scenario.planner.safe_set().known.rings_of(trial.id)

    @property
    def doubted(self) -> list[int]:
        """The ids of the trials that read far too good. They certify nothing."""
        return sorted(
            id for each in self._reviewed().scenarios for id in each.evidence.review.doubts
        )

    @on_one_core
    def best_settings(self, context: Values | None = None) -> list[BestSetting]:
        """The best certified value of the safety parameter, for each setting of the others."""
        return self._reviewed().lead.insight.best_settings(self._state.space.context(context))

    @on_one_core
    def predict(
        self, params: Values, context: Values | None = None, *, scenario: str | None = None
    ) -> Prediction:
        """Each output's mean and bounds, any responses, and whether the point is certified safe.

        Without a `scenario`, that is in the one that binds; and it is safe only if it is in all.
        """
        [prediction], state = self.predict_many([params], context, scenario=scenario), self._state
        point, insight = state.space.point(params, context), state.scenario_of(scenario).insight
        return replace(prediction, series=insight.series(point), simulated=insight.simulated(point))

    @on_one_core
    def predict_many(
        self,
        settings: Sequence[Values],
        context: Values | None = None,
        *,
        scenario: str | None = None,
    ) -> list[Prediction]:
        own = self._reviewed().scenario_of(scenario)
        found = own.insight.predict(settings, context)
        for other in (
            each for each in self._state.scenarios if scenario is None and each is not own
        ):
            pairs = zip(found, other.insight.predict(settings, context), strict=True)
            found = [replace(ours, safe=ours.safe and theirs.safe) for ours, theirs in pairs]
        return found

    @on_one_core
    def survey(self, points: Floats) -> tuple[Mask, Floats]:
        """For the report's maps, at points (count, axes) of the unit cube: which are certified, and
        the objective's mean in the user's units."""
        return self._reviewed().lead.insight.survey(points)

    @on_one_core
    def cross_section(self, columns: Floats, heights: Floats) -> tuple[Floats, Floats]:
        """Like `survey`, by column: the greatest certified height (negative where there is none),
        and the objective's mean (heights, columns)."""
        return self._reviewed().lead.insight.cross_section(columns, heights)

    @on_one_core
    def binding_limit(self) -> str | None:
        """The limit that the best trial is close to, if any."""
        return self._reviewed().binding_limit()

    @on_one_core
    def importance(self) -> dict[str, dict[str, float]]:
        """For each output, each parameter's share in how it varies over the values tried."""
        return self._reviewed().lead.insight.importance()

    @on_one_core
    def gain_bound(self) -> float | None:
        """The model's bound on how far the objective could still improve on the best trial.

        None where no number would be honest: `gain_note` then says why.
        """
        return self._outlook().bound

    @on_one_core
    def gain_note(self) -> str | None:
        """Why `gain_bound` is None, as a sentence."""
        return self._outlook().note

    def _outlook(self) -> Outlook:
        state, best = self._reviewed(), self.best()
        return outlook(state.lead.planner, state.space.context(best.context) if best else None)
