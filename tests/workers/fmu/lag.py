"""A first-order lag for pythonfmu3 to export as FMI 3, with faults that start values switch on."""

from pythonfmu3 import (
    Boolean,
    CoSimulation,
    Float64,
    Fmi3SlaveBase,
    Fmi3StepResult,
    Int32,
    ModelExchange,
)
from pythonfmu3 import Fmi3Causality as Causality
from pythonfmu3 import Fmi3Initial as Initial
from pythonfmu3 import Fmi3Variability as Variability


class Lag(Fmi3SlaveBase, ModelExchange, CoSimulation):
    def __init__(self, **options):
        super().__init__(**options)
        self.time = self.y = self.slope = self.u = 0.0
        self.rate, self.poles, self.overwritten, self.inverted = 1.0, 1, 1.0, False
        self.quit_at = self.fail_at = self.nan_at = 1e9
        smooth = {"variability": Variability.continuous}
        fixed = {"causality": Causality.parameter, "variability": Variability.fixed}
        for variable in (
            Float64("time", causality=Causality.independent, **smooth),
            Float64("y", causality=Causality.output, initial=Initial.exact, start=0, **smooth),
            Float64("slope", causality=Causality.local, derivative=1, **smooth),
            Float64("u", causality=Causality.input, **smooth),
            *(Float64(n, **fixed) for n in ("rate", "overwritten", "quit_at", "fail_at", "nan_at")),
            Int32("poles", **fixed),
            Boolean("inverted", **fixed),
        ):
            self.register_variable(variable)

    def exit_initialization_mode(self):
        self.overwritten = 1.0

    def get_continuous_state_derivatives(self):
        if self.time > self.fail_at:
            raise ArithmeticError("no solution")
        self.slope = self.rate * ((-self.u if self.inverted else self.u) - self.y)
        return [float("nan") if self.time > self.nan_at else self.slope]

    def do_step(self, current_time, step_size):
        self.y += self.get_continuous_state_derivatives()[0] * step_size
        self.time = current_time + step_size
        return Fmi3StepResult(terminateSimulation=self.time > self.quit_at)
