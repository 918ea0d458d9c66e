"""Being the entry point of `ray job submit`. Importing this does not import Ray."""

import math
import os
import signal
from pathlib import Path

from msafeopt.errors import InputError

_USUAL_WAIT = 3
# For the launcher to stop the evaluators, and to write down how the study stands.
_TIME_TO_END = 10


def is_running() -> bool:
    return "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ


def time_for_trials(heard: int) -> float:
    """How long trials may go on after that signal. `ray job stop` follows its own with SIGKILL."""
    stop = signal.SIGINT if os.environ.get("RAY_JOB_STOP_SIGNAL") == "SIGINT" else signal.SIGTERM
    if heard != stop or not is_running():
        return math.inf
    wait = os.environ.get("RAY_JOB_STOP_WAIT_TIME_S", "")
    return max((int(wait) if wait.isdecimal() else _USUAL_WAIT) - _TIME_TO_END, 0)


def check_it_lasts(folder: Path) -> None:
    """Raise InputError for a folder inside the working directory that Ray unpacked for a job."""
    if "runtime_resources" in folder.resolve().parts:
        raise InputError(
            f"Ray deletes {folder.absolute()} when this job ends, and the results would go with it."
            " Give --out a folder that lasts."
        )
