"""A simulator's noise-free outputs. They are for scoring: the search must never see them."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from msafeopt_workers.contract import EvaluatorError, EvaluatorSpec, Job
from msafeopt_workers.simulators.catalog import SIMULATORS, BuiltinSimulator, Function

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import ArrayLike, NDArray


class Truth:
    """Evaluates a simulator in this process. One instance serves one thread."""

    def __init__(self, simulator: BuiltinSimulator) -> None:
        self.simulator = simulator

    @property
    def cheap(self) -> bool:
        """Whether `table` is there, to score a whole grid in a moment."""
        return self.simulator.table is not None

    def outputs(self, params: Mapping[str, Any]) -> dict[str, float]:
        return self.respond(params)[0]

    def respond(
        self, params: Mapping[str, Any], trial: Job | None = None
    ) -> tuple[dict[str, float], dict[str, Any]]:
        """The outputs, and the time series behind them: under a trial's context and excitation."""
        added = []
        if trial:
            given = trial.context.keys() & self.simulator.constants
            params = {**params, **{name: trial.context[name] for name in given}}
            added = [partial(trial.excitation, n) for n, each in trial.multisines.items() if each]
        rest = dict(self.function(params, *added))
        return {name: float(rest.pop(name)) for name in self.simulator.outputs}, rest

    def table(self, columns: Mapping[str, "ArrayLike"]) -> dict[str, "NDArray[np.float64]"]:
        """Each output, in the shape to which the parameters' arrays broadcast."""
        import numpy as np

        if self.simulator.table is None:
            raise EvaluatorError("this simulator is too slow for a table; use `outputs`")
        names = self.simulator.parameters
        arrays = np.broadcast_arrays(*(np.asarray(columns[name], dtype=float) for name in names))
        function = self.simulator.load(self.simulator.table)
        return dict(function(dict(zip(names, arrays, strict=True))))

    @cached_property
    def function(self) -> Function:
        return self.simulator.load(self.simulator.source)


def truth(spec: EvaluatorSpec) -> Truth | None:
    """The truth behind a built-in simulator. No other evaluator has one."""
    simulator = SIMULATORS.get(spec.builtin or "")
    return Truth(simulator) if simulator else None
