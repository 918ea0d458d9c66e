"""Four unlike lorries follow a leader, each with PD on its gap and the acceleration ahead of it."""

import numpy as np
from benchmarks.family import Family, linear, log
from benchmarks.logs import Logging, Signal
from benchmarks.tasks import Floats
from numba import njit

DT, STEPS = 0.05, 900
LAGS = (0.35, 0.6, 0.45, 0.8)
"""Seconds, from a lorry's command to its acceleration."""
RADAR, RADIO = 3, 5
"""Delays, in steps."""
HEADWAY = 0.7
"""The gap to keep grows by so many seconds of speed."""
BRAKES, ENGINE, DRAG = 5.0, 1.5, 0.0005
CRUISE = 20.0


@njit(cache=True)
def run(setting: Floats) -> tuple[float, float, float, float, Floats]:
    """The leader brakes hard, and later regains its speed. The cost is gaps, fuel and comfort."""
    # Rows are steps and columns are vehicles. Places and speeds count from steady cruising.
    place, speed = np.zeros((STEPS + 1, 5)), np.zeros((STEPS + 1, 5))
    acceleration = np.zeros((STEPS + 1, 5))
    rows = np.empty((STEPS, 12))
    cost = shortfall = peak_jerk = 0.0
    for now in range(STEPS):
        acceleration[now + 1, 0] = -2.5 if 20 <= now < 80 else 0.75 if 340 <= now < 540 else 0.0
        seen, heard = max(now - RADAR, 0), max(now - RADIO, 0)
        for i in range(1, 5):
            kp, kd, feedforward = setting[3 * i - 3 : 3 * i]
            error = place[seen, i - 1] - place[seen, i] - HEADWAY * speed[seen, i]
            rate = speed[seen, i - 1] - speed[seen, i] - HEADWAY * acceleration[seen, i]
            command = kp * error + kd * rate + feedforward * acceleration[heard, i - 1]
            drag = DRAG * ((CRUISE + speed[now, i]) ** 2 - CRUISE**2)
            jerk = (min(max(command, -BRAKES), ENGINE) - drag - acceleration[now, i]) / LAGS[i - 1]
            acceleration[now + 1, i] = acceleration[now, i] + DT * jerk
            cost += (abs(error) + abs(acceleration[now, i]) + 0.3 * abs(jerk)) / (4 * STEPS)
            shortfall, peak_jerk = max(shortfall, -error), max(peak_jerk, abs(jerk))
            rows[now, i - 1], rows[now, i + 3], rows[now, i + 7] = error, acceleration[now, i], jerk
        for i in range(5):
            speed[now + 1, i] = max(speed[now, i] + DT * acceleration[now + 1, i], -CRUISE)
            place[now + 1, i] = place[now, i] + DT * speed[now + 1, i]
    return cost, shortfall, -acceleration[:, 1:].min(), peak_jerk, rows


_EACH = {"kp": log(0.02, 10), "kd": log(0.05, 10), "feedforward": linear(0, 1.2)}
FAMILY = Family(
    parameters={f"{name}_{i}": spec for i in range(1, 5) for name, spec in _EACH.items()},
    limits={"gap_shortfall": 6.0, "braking": 3.5, "jerk": 3.5},  # In metres and seconds.
    run=run,
    logging=Logging(
        DT,
        {
            "gap_errors": Signal(6.0, columns=4),
            "accelerations": Signal(3.5, columns=4),
            "jerks": Signal(3.5, columns=4),
        },
        {
            "error": {"iae": "gap_errors"},
            "fuel": {"iae": "accelerations"},
            "discomfort": {"iae": "jerks"},
            "cost": {"formula": f"(error + fuel + 0.3 * discomfort) / {4 * DT * STEPS}"},
            "least_gap": {"min": "gap_errors"},
            "gap_shortfall": {"formula": "-least_gap"},
            "least_acceleration": {"min": "accelerations"},
            "braking": {"formula": "-least_acceleration"},
            "jerk": {"peak": "jerks"},
        },
    ),
    gentle=(0.3, 0.7, 0.25) * 4,
    brisk=(1.5, 0.9, 0.25) + (1.5, 1.2, 0.6) * 3,
    best=(
        0.399241,
        (
            4.34817,
            0.975852,
            0.202057,
            6.77674,
            3.97381,
            0.909383,
            6.15294,
            4.16183,
            0.925994,
            9.88629,
            3.28171,
            0.914069,
        ),
    ),
)
