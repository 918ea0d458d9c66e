"""Ended trials, as arrays."""

import math
from typing import Any

import numpy as np

from msafeopt.arrays import Floats, Mask
from msafeopt.study.readings import is_reading
from msafeopt.study import Study
from msafeopt.trial import Trial


class Evidence:
    """Rows in order of completion. Output 0 is the objective; the limits follow."""

    def __init__(self, study: Study, axes: int) -> None:
        self.outputs = [study.objective.output, *study.constraints]
        self.trials: list[Trial] = []
        self._axes = axes
        self._limits = study.constraints
        self._table = np.empty((64, axes + len(self.outputs) + 3))

    def __len__(self) -> int:
        return len(self.trials)

    def add(self, trial: Trial, point: Floats) -> None:
        if len(self) == len(self._table):
            self._table = np.vstack([self._table, np.empty_like(self._table)])
        readings = [self._reading(trial, name) for name in self.outputs]
        if trial.state != "completed":
            readings[0] = math.nan
        surprised = any(
            limit.sign * (reading - trial.bounds.get(name, math.nan)) > 0
            for (name, limit), reading in zip(self._limits.items(), readings[1:], strict=True)
        )
        flags = [surprised, trial.safe is True, trial.safe is False]
        self._table[len(self)] = [*point, *readings, *flags]
        self.trials.append(trial)

    @property
    def points(self) -> Floats:
        return self._table[: len(self), : self._axes]

    @property
    def readings(self) -> Floats:
        """(trials, outputs), in the user's units. NaN where there is none to learn from."""
        return self._table[: len(self), self._axes : -3]

    @property
    def surprised(self) -> Mask:
        """A reading was worse than the bound that the trial was handed out with."""
        return self._table[: len(self), -3] > 0

    @property
    def safe(self) -> Mask:
        return self._table[: len(self), -2] > 0

    @property
    def violated(self) -> Mask:
        return self._table[: len(self), -1] > 0

    @property
    def failed(self) -> Mask:
        return np.isnan(self.readings[:, 0])

    def _reading(self, trial: Trial, name: str) -> float:
        value: Any = trial.outputs.get(name)
        if not is_reading(value):
            return math.nan
        # A trial that was cut short may not have reached its peak: only bad news counts.
        limit = self._limits.get(name)
        if trial.state == "completed" or (limit is not None and limit.margin(value) < 0):
            return float(value)
        return math.nan
