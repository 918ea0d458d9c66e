"""What a study says of a feedback loop whose margins are to be measured."""

from typing import Self

from pydantic import PositiveFloat, model_validator

from msafeopt.study.problems import Problem
from msafeopt.study.section import TimeWindow

MARGINS = ("sensitivity", "gain_margin", "phase_margin", "delay_margin", "bandwidth")
"""The loop `NAME` has the outputs `NAME.sensitivity`, and so on."""
MOST_SENSITIVITY = 2.0
"""Unless the study limits it, or the start's is higher. It leaves a gain margin of 2 upwards."""


class Loop(TimeWindow):
    """A loop is measured by adding a small signal to it, from `after` to `before`."""

    command: str | None = None
    """The series that goes to the actuator, with the excitation in it."""
    setpoint: str | None = None
    """In place of `command`: the setpoint's series, with the excitation in it."""
    measured: str | None = None
    """With `setpoint`: the series that the controller compares with it."""
    added: str
    """The series of the excitation, as it was added."""
    amplitude: PositiveFloat | None = None
    """The most rms that may be added. Without it the rig adds its own, which is only read."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._require_one_of("command", "setpoint")
        if self.setpoint is not None and self.measured is None:
            raise Problem("needs `measured` too: the series that follows this setpoint", "setpoint")
        if self.command is not None and self.measured is not None:
            raise Problem("goes with `setpoint`, and this loop has `command`", "measured")
        return self

    @property
    def reads(self) -> list[str]:
        """Its series."""
        names = self.command, self.setpoint, self.measured, self.added
        return [name for name in names if name is not None]
