"""A simulator as an evaluator: its truth, plus noise drawn from the trial's seed."""

import math
import random
from collections.abc import Mapping
from typing import Any

from msafeopt_workers.clocks import meant_by
from msafeopt_workers.contract import EvaluatorError, EvaluatorSpec, Job
from msafeopt_workers.evaluators.conditions import in_each_condition
from msafeopt_workers.evaluators.options import is_number, suggest
from msafeopt_workers.simulators.catalog import SIMULATORS, BuiltinSimulator
from msafeopt_workers.simulators.truth import Truth


class Readings:
    """Noise may be put on the outputs, and on the `measured` series, which measures read."""

    def __init__(self, spec: EvaluatorSpec) -> None:
        simulator = SIMULATORS[str(spec.builtin)]
        self._spec, self._truth = spec, Truth(simulator)
        self._noise = _checked_noise(simulator, spec)
        _ = self._truth.function  # Its libraries would else be loaded in the first trial's time.

    @staticmethod
    def locate(spec: EvaluatorSpec) -> str:
        _checked_noise(simulator := SIMULATORS[str(spec.builtin)], spec)
        return f"the built-in simulator {spec.builtin}: {simulator.summary}"

    def __call__(self, params: Mapping[str, Any], trial: Job) -> dict[str, Any]:
        outputs, series = self._truth.respond(params, trial)
        draw = random.Random(trial.seed).gauss
        readings = {n: value + self._noise.get(n, 0.0) * draw() for n, value in outputs.items()}
        return readings | ({} if self._spec.judged is None else self._noisy(series, trial.seed))

    def _noisy(self, series: dict[str, Any], seed: int) -> dict[str, Any]:
        import numpy as np

        draw, noisy = np.random.default_rng(abs(seed)).normal, dict(series)
        for measured in filter(self._noise.get, self._spec.measured):
            for name in meant_by(measured, series):
                noisy[name] = draw(series[name], self._noise[measured])
        return noisy


def _check_constants(simulator: BuiltinSimulator, context: Mapping[str, Any]) -> None:
    for name, value in context.items():
        if name not in simulator.constants:
            hint = suggest(name, simulator.constants)
            raise EvaluatorError(f"this simulator has no constant {name!r} to set{hint}")
        if not is_number(value):
            raise EvaluatorError(f"{name} must be a number, not {value!r:.80}")


def _checked_noise(simulator: BuiltinSimulator, spec: EvaluatorSpec) -> dict[str, float]:
    """By output and series. Raises EvaluatorError for anything in the spec that does not fit."""
    simulator.check_installed()
    in_each_condition(spec, lambda context: _check_constants(simulator, context))
    if unknown := sorted(spec.options.keys() - {"noise"}):
        raise EvaluatorError(f"a simulator has no option {unknown[0]!r}; its only one is `noise`")
    # What was added to a loop is known exactly.
    measured = [name for name in spec.measured if name not in spec.added.values()]
    given, names = spec.options.get("noise", {}), [*simulator.outputs, *measured]
    if not isinstance(given, Mapping):
        given = dict.fromkeys(names, given)
    for name, deviation in given.items():
        if name not in names:
            hint = suggest(name, names)
            raise EvaluatorError(f"noise: there is no output {name!r} that is read{hint}")
        if type(deviation) not in (int, float) or not 0 <= deviation < math.inf:
            raise EvaluatorError(
                f"noise must be a standard deviation, 0 or more, not {deviation!r}"
            )
    return {**simulator.noise, **given}
