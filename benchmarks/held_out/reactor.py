"""PI on van de Vusse's reactor, whose product first moves the wrong way when the feed changes.

The usual constants are those in Bequette's "Process Control", in minutes, moles and litres.
"""

import numpy as np
from benchmarks.family import Family, log
from benchmarks.logs import SETPOINT, Logging, Signal
from benchmarks.tasks import Floats
from numba import njit

DT, STEPS = 0.02, 1000
FEED = 10.0


@njit(cache=True)
def run(setting: Floats, plant: Floats) -> tuple[float, float, float, Floats]:
    """Raise the product's concentration by 5%. Half way, the feed weakens."""
    gain, integral_gain = setting
    forming, decaying, pairing, analyser_lag = plant
    usual_flow = 0.6 * forming
    loss = usual_flow + forming
    reactant = ((loss**2 + 4 * pairing * usual_flow * FEED) ** 0.5 - loss) / (2 * pairing)
    product = reading = forming * reactant / (usual_flow + decaying)
    rise, goal = 0.05 * product, 1.05 * product
    integral = cost = overshoot = peak_flow = 0.0
    rows = np.empty((STEPS, 3))
    for step in range(STEPS):
        wanted = usual_flow + gain * (goal - reading) + integral
        flow = min(max(wanted, 0.0), 4 * usual_flow)
        if flow == wanted:
            integral += DT * integral_gain * (goal - reading)
        feed = FEED if step < STEPS // 2 else 0.97 * FEED
        product += DT * (forming * reactant - (flow + decaying) * product)
        reactant += DT * (flow * (feed - reactant) - forming * reactant - pairing * reactant**2)
        reading += DT * (product - reading) / analyser_lag
        cost += DT * abs(goal - product) / rise
        overshoot = max(overshoot, 100 * (product - goal) / rise)
        peak_flow = max(peak_flow, 100 * (flow / usual_flow - 1))
        rows[step] = 100.0, 100 + 100 * (product - goal) / rise, 100 * (flow / usual_flow - 1)
    return cost, overshoot, peak_flow, rows


FAMILY = Family(
    parameters={"kp": log(0.03, 10), "ki": log(0.03, 10)},
    limits={"overshoot": 5.0, "extra_flow": 30.0},  # Percent.
    run=run,
    logging=Logging(
        DT,
        {"setpoint": SETPOINT, "rise": Signal(5.0), "flow": Signal(30.0)},
        {
            "error": {"iae": "rise", "target": "setpoint"},
            "cost": {"formula": "error / 100"},
            "overshoot": {"overshoot": "rise", "target": 100.0},
            "extra_flow": {"max": "flow"},
        },
    ),
    gentle=(0.2, 0.2),
    brisk=(1.2, 1.5),
    plant=(5 / 6, 5 / 3, 1 / 6, 0.15),
)
