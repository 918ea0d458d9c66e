"""A trial's excitation as samples, for a rig that cannot call `trial.excitation`."""

import csv
import math
from pathlib import Path

from msafeopt_workers.contract import Job


def sampled(trial: Job) -> tuple[list[float], dict[str, list[float]]]:
    """Even times from 0, at the rate of the rig's own log, and what to add to each loop then.

    The first and the last sample are 0. A trial that is not excited has only those two.
    """
    import numpy as np

    excited = [each for each in trial.multisines.values() if each]
    rate = max((each["rate"] for each in excited), default=1)
    end = max((each["before"] for each in excited), default=0)
    times = np.arange(math.floor(end * rate) + 2) / rate
    added = {loop: trial.excitation(loop, times).tolist() for loop in trial.multisines}
    return times.tolist(), added


def write_csv(trial: Job, path: Path) -> None:
    """The column `time`, and then one for each loop, under its name."""
    times, added = sampled(trial)
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["time", *added])
        rows = zip(times, *added.values(), strict=True)
        writer.writerows([f"{number:.9g}" for number in row] for row in rows)
