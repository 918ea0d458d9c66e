"""A simulator as an evaluator: its truth, plus noise drawn from the trial's seed."""

import math
import random
from collections.abc import Collection, Mapping
from typing import Any

from msafeopt_workers.clocks import meant_by
from msafeopt_workers.contract import EvaluatorError, EvaluatorSpec, Job
from msafeopt_workers.evaluators.conditions import in_each_condition
from msafeopt_workers.evaluators.options import is_number
from msafeopt_workers.evaluators.reference import suggest
from msafeopt_workers.simulators.catalog import Simulator
from msafeopt_workers.simulators.truth import Truth


class Readings:
    """Noise may be put on the outputs, and on the `measured` series, which measures read."""

    def __init__(self, simulator: Simulator, spec: EvaluatorSpec) -> None:
        simulator.check_installed()
        in_each_condition(spec, lambda context: _check_constants(simulator, context))
        # What was added to a loop is known exactly.
        self._measured = [name for name in spec.measured if name not in spec.added.values()]
        self._noise = _noise(simulator, spec.options, self._measured)
        self._truth, self._series = Truth(simulator), spec.judged is not None

    def loaded(self) -> "Readings":
        """With its libraries, which would else be loaded in the first trial's time."""
        _ = self._truth.function
        return self

    def __call__(self, params: Mapping[str, Any], trial: Job) -> dict[str, Any]:
        outputs, series = self._truth.respond(params, trial)
        draw = random.Random(trial.seed).gauss
        readings = {n: value + self._noise.get(n, 0.0) * draw() for n, value in outputs.items()}
        return readings | (self._with_noise(series, trial.seed) if self._series else {})

    def _with_noise(self, series: dict[str, Any], seed: int) -> dict[str, Any]:
        import numpy as np

        draw, noisy = np.random.default_rng(abs(seed)).normal, dict(series)
        for measured in filter(self._noise.get, self._measured):
            for name in meant_by(measured, series):
                noisy[name] = draw(series[name], self._noise[measured])
        return noisy


def _check_constants(simulator: Simulator, context: Mapping[str, Any]) -> None:
    for name, value in context.items():
        if name not in simulator.constants:
            known = f"; it has {', '.join(simulator.constants) or 'none'}"
            hint = suggest(name, simulator.constants) or known
            raise EvaluatorError(f"this simulator has no constant {name!r} to set{hint}")
        if not is_number(value):
            raise EvaluatorError(f"{name} must be a number, not {value!r:.80}")


def _noise(
    simulator: Simulator, options: Mapping[str, Any], measured: Collection[str]
) -> dict[str, float]:
    if unknown := sorted(options.keys() - {"noise"}):
        raise EvaluatorError(f"a simulator has no option {unknown[0]!r}; its only one is `noise`")
    given, names = options.get("noise", {}), [*simulator.outputs, *measured]
    if not isinstance(given, Mapping):
        given = dict.fromkeys(names, given)
    for name, deviation in given.items():
        if name not in names:
            known = f"the outputs are {', '.join(simulator.outputs)}"
            if measured:
                known += f", and the measured series {', '.join(measured)}"
            raise EvaluatorError(f"noise: there is no output {name!r}; {known}")
        if type(deviation) not in (int, float) or not 0 <= deviation < math.inf:
            raise EvaluatorError(
                f"noise must be a standard deviation, 0 or more, not {deviation!r}"
            )
    return {**simulator.noise, **given}
