"""PID on the Temperature Control Lab, a board with two heaters that warm each other.

The simulator is `TCLabModel`, from the `tclab` package of Jeffrey Kantor and Carl Sandrock, for
John Hedengren's board (Apache licence).
"""

import contextlib
import io

import numpy as np
from benchmarks.family import Family, log
from benchmarks.logs import Logging, Signal
from benchmarks.tasks import Floats
from tclab import TCLabModel

PERIOD, SAMPLES = 5.0, 160
ROOM, GOAL = 21.0, 40.0


class Board(TCLabModel):
    """The model on a clock of our own, without its random noise and rounding."""

    def __init__(self) -> None:
        with contextlib.redirect_stdout(io.StringIO()):
            super().__init__(synced=False)
        self.tlast = 0.0

    def measurement(self, temperature: float) -> float:
        return temperature

    @property
    def element(self) -> float:
        """The temperature of the first heater itself, which its sensor follows slowly."""
        return self._H1


def run(setting: Floats) -> tuple[float, float, float, Floats]:
    """Warm up from the room's temperature. Half way, the other heater comes on."""
    gain, integral_time, derivative_time = setting.tolist()
    board = Board()
    previous = hottest = hottest_element = board.T1
    integral = slope = power = cost = 0.0
    rows = []
    for sample in range(SAMPLES):
        reading = board.T1
        board.Q1(power)  # What was worked out from the last sample.
        board.Q2(100 if sample >= SAMPLES // 2 else 0)
        slope += (reading - previous - PERIOD * slope) / (PERIOD + derivative_time / 8)
        wanted = gain * (GOAL - reading - derivative_time * slope) + integral
        power, previous = min(max(wanted, 0.0), 100.0), reading
        if (wanted - power) * (GOAL - reading) <= 0:
            integral += PERIOD * gain / integral_time * (GOAL - reading)
        board.update(PERIOD * (sample + 1))
        cost += abs(GOAL - board.T1) / SAMPLES
        hottest, hottest_element = max(hottest, board.T1), max(hottest_element, board.element)
        rows.append((GOAL, board.T1, board.element))
    return cost, max(hottest - GOAL, 0.0), hottest_element - board.Ta, np.array(rows)


FAMILY = Family(
    parameters={"kp": log(0.3, 100), "ti": log(10, 1000), "td": log(0.5, 100)},
    limits={"overshoot": 1.5, "element_rise": 45.0},  # Kelvin.
    run=run,
    logging=Logging(
        PERIOD,
        {
            "setpoint": Signal(0.0, rest=ROOM),
            "temperature": Signal(1.5, rest=ROOM),
            "element": Signal(45.0, rest=ROOM),
        },
        {
            "error": {"iae": "temperature", "target": "setpoint"},
            "cost": {"formula": f"error / {PERIOD * SAMPLES}"},
            "overshoot": {"overshoot": "temperature", "target": GOAL},
            "element_rise": {"max": "element", "target": ROOM},
        },
    ),
    gentle=(1.5, 200, 5),
    brisk=(6, 130, 12),
    best=(1.46556, (5.4388, 134.175, 7.51587)),
)
