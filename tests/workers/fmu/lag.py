"""A first-order lag for pythonfmu3 to export as FMI 3, with faults that start values switch on."""

from enum import Enum

import numpy as np
from pythonfmu3 import (
    Boolean,
    CoSimulation,
    Dimension,
    Enumeration,
    Float64,
    Fmi3SlaveBase,
    Fmi3StepResult,
    Int32,
    ModelExchange,
)
from pythonfmu3 import Fmi3Causality as Causality
from pythonfmu3 import Fmi3Initial as Initial
from pythonfmu3 import Fmi3Variability as Variability
from pythonfmu3.variable_types import EnumerationType

Mode = Enum("Mode", {"forward": 1, "reverse": 2})


class Lag(Fmi3SlaveBase, ModelExchange, CoSimulation):
    def __init__(self, **options):
        super().__init__(**options)
        self.time = self.y = self.slope = self.u = 0.0
        self.rate, self.poles, self.overwritten, self.inverted = 1.0, 1, 1.0, False
        self.quit_at = self.fail_at = self.nan_at = 1e9
        self.gain, self.mode, self.weights, self.weighted = (
            1.0,
            Mode.forward.value,
            np.ones(2),
            np.zeros(2),
        )
        pair = {"dimensions": [Dimension(start="2")]}
        smooth = {"variability": Variability.continuous}
        fixed = {"causality": Causality.parameter, "variability": Variability.fixed}
        for variable in (
            Float64("time", causality=Causality.independent, **smooth),
            Float64("y", causality=Causality.output, initial=Initial.exact, start=0, **smooth),
            Float64("slope", causality=Causality.local, derivative=1, **smooth),
            Float64("u", causality=Causality.input, **smooth),
            *(Float64(n, **fixed) for n in ("rate", "overwritten", "quit_at", "fail_at", "nan_at")),
            Float64("gain", causality=Causality.parameter, variability=Variability.tunable),
            Float64("weights", setter=self.set_weights, **pair, **fixed),
            Float64("weighted", causality=Causality.local, getter=self.weigh, **pair, **smooth),
            Float64("bump", causality=Causality.local, getter=self.bump_now, **smooth),
            Int32("poles", **fixed),
            Boolean("inverted", **fixed),
        ):
            self.register_variable(variable)
        mode = Enumeration("mode", **fixed)
        mode.dimensions, mode.size = [], lambda variables: 1  # pythonfmu3 leaves these out.
        self.register_variable(mode, var_type=EnumerationType("Mode", Mode))

    def set_weights(self, weights):
        self.weights = np.array(weights)

    def bump_now(self):
        """It peaks at 1, after 0.07 s."""
        return self.time / 0.07 * np.exp(1 - self.time / 0.07)

    def weigh(self):
        return np.multiply(self.weights, self.y if Mode(self.mode) is Mode.forward else -self.y)

    def exit_initialization_mode(self):
        self.overwritten = 1.0

    def get_continuous_state_derivatives(self):
        if self.time > self.fail_at:
            raise ArithmeticError("no solution")
        self.slope = self.rate * (self.gain * (-self.u if self.inverted else self.u) - self.y)
        return [float("nan") if self.time > self.nan_at else self.slope]

    def do_step(self, current_time, step_size):
        self.y += self.get_continuous_state_derivatives()[0] * step_size
        self.time = current_time + step_size
        return Fmi3StepResult(terminateSimulation=self.time > self.quit_at)
