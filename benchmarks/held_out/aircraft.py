"""Altitude hold on a Cessna 172: a PD loop on height sets the goal of a PID loop on pitch.

The simulator and its `c172p` model are JSBSim's, by Jon Berndt and others (LGPL).
"""

from functools import cache

import jsbsim
import numpy as np
from benchmarks.family import Family, log
from benchmarks.logs import SETPOINT, Logging, Signal
from benchmarks.tasks import Floats

DT, SAMPLES = 0.04, 250
"""The autopilot runs at every second step."""
HEIGHT, CLIMB = 4000.0, 50.0
"""Feet."""
SERVO_SHARE = 0.4
"""How far the elevator follows its command in one sample."""
CONTROLS = ("throttle", "mixture", "pitch-trim", "elevator", "aileron", "rudder")


@cache
def _trimmed() -> tuple[jsbsim.FGFDMExec, dict[str, float]]:
    """The aircraft, and the controls that hold it level at 100 knots."""
    jsbsim.FGJSBBase().debug_lvl = 0
    plane = jsbsim.FGFDMExec(None)
    plane.load_model("c172p")
    plane.set_dt(DT)
    plane["ic/h-sl-ft"], plane["ic/vc-kts"] = HEIGHT, 100
    plane.run_ic()
    plane["propulsion/set-running"] = -1
    plane.do_trim(1)
    plane["ic/alpha-deg"] = plane["aero/alpha-deg"]
    return plane, {f"fcs/{name}-cmd-norm": plane[f"fcs/{name}-cmd-norm"] for name in CONTROLS}


def _in_level_flight() -> jsbsim.FGFDMExec:
    plane, controls = _trimmed()
    plane.reset_to_initial_conditions(2)  # 2: leave the first step to `run_ic`.
    for name, value in controls.items():
        plane[name] = value
    plane.run_ic()
    plane["propulsion/set-running"] = -1  # Starting the engine moves the throttle.
    for name, value in controls.items():
        plane[name] = value
    return plane


def run(setting: Floats) -> tuple[float, float, float, Floats]:
    """Climb to a new height, with the wings held level."""
    height_kp, height_kd, pitch_kp, pitch_ki, pitch_kd = setting.tolist()
    plane = _in_level_flight()
    level, aileron = plane["attitude/theta-deg"], plane["fcs/aileron-cmd-norm"]
    integral = elevator = cost = overshoot = extra_g = 0.0
    rows = []
    for _ in range(SAMPLES):
        error = HEIGHT + CLIMB - plane["position/h-sl-ft"]
        pitch = height_kp * error - height_kd * plane["velocities/h-dot-fps"]
        pitch_error = level + min(max(pitch, -12), 12) - plane["attitude/theta-deg"]
        integral = min(max(integral + 2 * DT * pitch_ki * pitch_error, -1), 1)
        pull = pitch_kp * pitch_error + integral - pitch_kd * 57.3 * plane["velocities/q-rad_sec"]
        elevator += SERVO_SHARE * (min(max(-pull, -1), 1) - elevator)
        plane["fcs/elevator-cmd-norm"] = elevator
        plane["fcs/aileron-cmd-norm"] = aileron - plane["attitude/phi-rad"]
        plane.run()
        plane.run()
        cost += abs(error) / SAMPLES
        overshoot = max(overshoot, -error)
        extra_g = max(extra_g, abs(plane["accelerations/Nz"] - 1))
        rows.append((CLIMB, CLIMB - error, plane["accelerations/Nz"]))
    return cost, overshoot, extra_g, np.array(rows)


FAMILY = Family(
    parameters={
        "height_kp": log(0.01, 1),
        "height_kd": log(0.005, 1),
        "pitch_kp": log(0.005, 1),
        "pitch_ki": log(0.001, 0.5),
        "pitch_kd": log(0.001, 0.3),
    },
    limits={"overshoot": 5.0, "extra_g": 0.5},
    run=run,
    logging=Logging(
        2 * DT,
        {"setpoint": SETPOINT, "climb": Signal(5.0), "load_factor": Signal(0.5, rest=1.0)},
        {
            "error": {"iae": "climb", "target": "setpoint"},
            "cost": {"formula": f"error / {2 * DT * SAMPLES}"},
            "overshoot": {"overshoot": "climb", "target": CLIMB},
            "extra_g": {"peak": "load_factor", "target": 1.0},
        },
    ),
    gentle=(0.03, 0.04, 0.04, 0.008, 0.01),
    brisk=(0.2, 0.15, 0.03, 0.012, 0.018),
    best=(5.78822, (0.839893, 0.894379, 0.0234941, 0.00272973, 0.0194559)),
)
