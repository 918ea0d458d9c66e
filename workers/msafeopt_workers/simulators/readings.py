"""A simulator as an evaluator: its truth, plus noise drawn from the trial's seed."""

import math
import random
from collections.abc import Mapping
from typing import Any

from msafeopt_workers.contract import EvaluatorError, Job
from msafeopt_workers.simulators.catalog import Simulator
from msafeopt_workers.simulators.truth import Truth


class Readings:
    def __init__(
        self, simulator: Simulator, options: Mapping[str, Any], *, series: bool = False
    ) -> None:
        simulator.check_installed()
        self._noise = _noise(simulator, options)
        self._truth, self._series = Truth(simulator), series

    def __call__(self, params: Mapping[str, Any], trial: Job) -> dict[str, Any]:
        draw, (outputs, series) = random.Random(trial.seed).gauss, self._truth.respond(params)
        readings = {n: value + self._noise.get(n, 0.0) * draw() for n, value in outputs.items()}
        return readings | (series if self._series else {})


def _noise(simulator: Simulator, options: Mapping[str, Any]) -> dict[str, float]:
    if unknown := sorted(options.keys() - {"noise"}):
        raise EvaluatorError(f"a simulator has no option {unknown[0]!r}; its only one is `noise`")
    given = options.get("noise", {})
    if not isinstance(given, Mapping):
        given = dict.fromkeys(simulator.outputs, given)
    for name, deviation in given.items():
        if name not in simulator.outputs:
            outputs = ", ".join(simulator.outputs)
            raise EvaluatorError(f"noise: there is no output {name!r}; the outputs are {outputs}")
        if type(deviation) not in (int, float) or not 0 <= deviation < math.inf:
            raise EvaluatorError(
                f"noise must be a standard deviation, 0 or more, not {deviation!r}"
            )
    return {**simulator.noise, **given}
