"""What was measured at one setting, in all of its trials: twins, scenarios and simulated plants."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from msafeopt.scoring.comparable import mean_objective, plant_of, that_read
from msafeopt.study import Study
from msafeopt.study.space import Space
from msafeopt.trial import Params, Trial


class TrialsBySetting:
    """Ended trials, to be looked up by their setting."""

    def __init__(self, study: Study, ended: Sequence[Trial]) -> None:
        self.study, self._ended, self._space = study, ended, Space(study)
        self._points = np.array([self._space.point(t.params, t.context) for t in ended])

    def at(self, params: Params, context: Params) -> list[Trial]:
        """Those with these parameters, in a like context. In any scenario, and any plant."""
        space = self._space
        reach = np.append(np.full(space.size, 1e-9), space.context_reach)
        near = (np.abs(self._points - space.point(params, context)) <= reach).all(axis=1)
        return list(compress(self._ended, np.asarray(near)))


def measured(study: Study, runs: Sequence[Trial], trial: Trial) -> dict[str, Any]:
    """For the summary. `runs` are all the trials at the setting of `trial`.

    A margin is always the worst that was read. With scenarios or plants so is each limited output.
    """
    alone = not several_conditions(study, trial)
    outputs = dict(trial.outputs) if alone else {}
    if not alone and (mean := mean_objective(study, runs, trial)) is not None:
        outputs[study.objective.output] = mean
    margins, places = {}, {}
    for name in dict.fromkeys([*study.outputs, *study.loop_outputs]):
        own = alone and name in trial.outputs and name not in study.loop_outputs
        if not (read := [trial] if own else that_read(study, runs, name)):
            continue
        if not own and (name not in outputs or _is_judged(study, name)):
            worst = _worst(study, name, read)
            outputs[name] = worst.outputs[name]
            places[name] = {"trial": worst.id, "scenario": worst.scenario}
        if limit := study.constraints.get(name):
            margins[name] = min(limit.margin(run.outputs[name]) for run in read)
            for side in limit.sides(name):
                margins[side.name] = min(side.margin(run.outputs[name]) for run in read)
    return {"outputs": outputs, "margins": margins, **({"worst": places} if places else {})}


def by_scenario(study: Study, runs: Sequence[Trial], trial: Trial) -> dict[str, dict[str, Any]]:
    """Like `measured`, for each scenario that the setting was run in, with a plain trial's `id`."""
    found = {}
    for name in study.scenarios:
        here = [run for run in runs if run.scenario == name]
        if plain := [run for run in here if run.twin_of is None and run.safe is not None]:
            first = next((t for t in plain if plant_of(study, t) == plant_of(study, trial)), None)
            alone = study.model_copy(update={"scenarios": {name: study.scenarios[name]}})
            found[name] = {"id": (first or plain[0]).id, **measured(alone, here, trial)}
    return found


def several_conditions(study: Study, trial: Trial) -> bool:
    """Whether one trial cannot speak for its setting."""
    return bool(study.scenarios or plant_of(study, trial))


def _is_judged(study: Study, output: str) -> bool:
    return output in study.constraints or output in study.loop_outputs


def _worst(study: Study, output: str, runs: Sequence[Trial]) -> Trial:
    def merit(run: Trial) -> float:
        reading: float = run.outputs[output]
        if output in study.loop_outputs:
            return -reading if study.loop_outputs[output][1] == "sensitivity" else reading
        if output in study.constraints:
            return float(study.constraints[output].margin(reading))
        return next(aim.sign for aim in study.objectives if aim.output == output) * reading

    return min(runs, key=merit)
