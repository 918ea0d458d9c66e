"""Heading hold on a jet trainer: heading sets the bank, under a PD loop, with a yaw damper.

The simulator is JSBSim, by Jon Berndt and others (LGPL), and its `T37` model is Erik Hofman's.
"""

from functools import cache

import jsbsim
import numpy as np
from benchmarks.family import Family, known, log
from benchmarks.logs import SETPOINT, Logging, Signal, peak, rms
from benchmarks.tasks import Floats

DT, SAMPLES = 0.04, 200
"""The autopilot runs at every second step."""
SECONDS = 2 * DT * SAMPLES
COURSE, TURN = 90.0, 10.0
"""Degrees."""
SERVO_SHARE = 0.4
"""How far a surface follows its command in one sample."""
NOISES = (0.05, 0.1, 0.3, 0.1, 0.05)
"""On the heading, the bank, the rates of roll and yaw, and the sideslip."""
ROLLED_OVER = 80.0
SLIP_PRICE, SURFACE_PRICE = 2.0, 3.0
CONTROLS = ("throttle-cmd-norm[0]", "throttle-cmd-norm[1]", "pitch-trim-cmd-norm")
SENSED = ("attitude/psi-rad", "attitude/phi-rad", "velocities/p-rad_sec", "velocities/r-rad_sec")


@cache
def _trimmed() -> tuple[jsbsim.FGFDMExec, dict[str, float]]:
    """The aircraft, and the controls that hold it level at 160 knots."""
    jsbsim.FGJSBBase().debug_lvl = 0
    plane = jsbsim.FGFDMExec(None)
    plane.load_model("T37")
    plane.set_dt(DT)
    plane["ic/h-sl-ft"], plane["ic/vc-kts"], plane["ic/psi-true-deg"] = 8000, 160, COURSE
    plane.run_ic()
    plane["propulsion/set-running"] = -1
    plane.do_trim(1)
    plane["ic/alpha-deg"] = plane["aero/alpha-deg"]
    return plane, {f"fcs/{name}": plane[f"fcs/{name}"] for name in CONTROLS}


def _in_level_flight() -> jsbsim.FGFDMExec:
    plane, controls = _trimmed()
    plane.reset_to_initial_conditions(2)  # 2: leave the first step to `run_ic`.
    plane.run_ic()
    plane["propulsion/set-running"] = -1
    for name, value in controls.items():
        plane[name] = value
    return plane


def run(setting: Floats, rng: np.random.Generator) -> tuple[float, float, float, float, Floats]:
    """Turn on to a new heading. Angles are in degrees."""
    heading_kp, bank_kp, bank_kd, yaw_damping, slip_kp = setting.tolist()
    plane = _in_level_flight()
    aileron = rudder = steady_yaw = 0.0
    rows = []
    for noise in rng.normal(0, NOISES, (SAMPLES, 5)):
        true = np.degrees([plane[name] for name in (*SENSED, "aero/beta-rad")])
        heading, bank, roll_rate, yaw_rate, slip = (true + noise).tolist()
        wanted = min(max(heading_kp * (COURSE + TURN - heading), -45), 45)
        roll = bank_kp * (wanted - bank) - bank_kd * roll_rate
        steady_yaw += 2 * DT * (yaw_rate - steady_yaw)  # The damper lets a steady turn be.
        yaw = yaw_damping * (yaw_rate - steady_yaw) - slip_kp * slip
        aileron += SERVO_SHARE * (min(max(roll, -1), 1) - aileron)
        rudder += SERVO_SHARE * (min(max(yaw, -1), 1) - rudder)
        plane["fcs/aileron-cmd-norm"], plane["fcs/rudder-cmd-norm"] = aileron, rudder
        plane.run()
        plane.run()
        rows.append((TURN, true[0] - COURSE, true[1], true[2], true[4], aileron, rudder))
        if abs(bank) > ROLLED_OVER:
            break
    rows = np.array(rows)
    error = np.abs(rows[:, 1] - TURN).sum() + SLIP_PRICE * np.abs(rows[:, 4]).sum()
    cost = (error + 2 * TURN * (SAMPLES - len(rows))) / SAMPLES + SURFACE_PRICE * rms(rows[:, 5:])
    return cost, max(rows[:, 1].max() - TURN, 0.0), peak(rows[:, 2]), peak(rows[:, 3]), rows


FAMILY = Family(
    parameters={
        "heading_kp": log(0.2, 20),
        "bank_kp": log(0.002, 0.3),
        "bank_kd": log(0.0003, 0.1),
        "yaw_damping": log(0.003, 1),
        "slip_kp": log(0.005, 5),
    },
    limits={"overshoot": 1.0, "bank": 25.0, "roll_rate": 20.0},
    run=run,
    logging=Logging(
        2 * DT,
        {
            "setpoint": SETPOINT,
            "turned": Signal(1.0),
            "roll": Signal(25.0),
            "rolling": Signal(20.0),
            "slip": Signal(1.0),
            "surfaces": Signal(0.5, columns=2),
        },
        {
            "error": {"iae": "turned", "target": "setpoint"},
            "slipping": {"iae": "slip"},
            "effort": {"rms": "surfaces"},
            "cost": {
                "formula": f"(error + {SLIP_PRICE} * slipping) / {SECONDS}"
                f" + {SURFACE_PRICE} * effort"
            },
            "overshoot": {"overshoot": "turned", "target": TURN},
            "bank": {"peak": "roll"},
            "roll_rate": {"peak": "rolling"},
        },
    ),
    gentle=(0.7, 0.01, 0.003, 0.03, 0.02),
    brisk=(2.5, 0.018, 0.008, 0.1, 0.15),
    noise_in_loop=True,
    **known("jet"),
)
