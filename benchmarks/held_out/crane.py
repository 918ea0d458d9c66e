"""A gantry crane: state feedback on trolley and rope, a cap on force, and a limit on speed."""

import numpy as np
from benchmarks.family import Family, linear, log
from benchmarks.logs import Logging, Signal
from benchmarks.tasks import Floats
from numba import njit

DT, STEPS = 0.02, 1000
GRAVITY, GOAL = 9.81, 4.0


@njit(cache=True)
def run(setting: Floats, plant: Floats) -> tuple[float, float, Floats]:
    """Carry a hanging load along the rail. The cost counts the distance left, and the sway."""
    cap, place_gain, speed_gain, sway_gain, sway_rate_gain = setting
    trolley, load, rope, friction, drive_lag = plant
    place = speed = sway = sway_rate = force = cost = peak_speed = 0.0
    rows = np.empty((STEPS, 3))
    for step in range(STEPS):
        wanted = place_gain * (GOAL - place) - speed_gain * speed
        wanted += sway_gain * sway + sway_rate_gain * sway_rate
        force += DT * (min(max(wanted, -cap), cap) - force) / drive_lag
        sine, cosine = np.sin(sway), np.cos(sway)
        tug = load * sine * (GRAVITY * cosine + rope * sway_rate**2)
        acceleration = (force - friction * speed + tug) / (trolley + load * sine**2)
        speed += DT * acceleration
        sway_rate -= DT * ((acceleration * cosine + GRAVITY * sine) / rope + 0.02 * sway_rate)
        place, sway = place + DT * speed, sway + DT * sway_rate
        cost += (abs(GOAL - place) + 3 * rope * abs(sine)) / STEPS
        peak_speed = max(peak_speed, abs(speed))
        rows[step] = GOAL - place, rope * sine, speed
    return cost, peak_speed, rows


FAMILY = Family(
    parameters={
        "force_cap": {**linear(10, 1500), "safe_end": "low"},
        "place": log(20, 3000),
        "speed": log(50, 8000),
        "sway": log(50, 20000),
        "sway_rate": log(20, 5000),
    },
    limits={"trolley_speed": 1.2},  # Metres per second.
    run=run,
    logging=Logging(
        DT,
        {"distance": Signal(GOAL), "swing": Signal(0.5), "velocity": Signal(1.2)},
        {
            "error": {"iae": "distance"},
            "swinging": {"iae": "swing"},
            "cost": {"formula": f"(error + 3 * swinging) / {DT * STEPS}"},
            "trolley_speed": {"peak": "velocity"},
        },
    ),
    gentle=(80, 100, 400, 500, 100),
    brisk=(700, 600, 1600, 3000, 300),
    plant=(400.0, 300.0, 4.0, 120.0, 0.12),
)
