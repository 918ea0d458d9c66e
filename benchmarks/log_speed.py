"""How long an hour of CSV at 1 kHz takes to read, and how much memory.

    python -m benchmarks.log_speed [OTHER_CHECKOUT]

Each reading has a process of its own, whose start and imports are counted.
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np

ROWS = 3_600_000
READ = (
    "import sys, pathlib; from msafeopt_workers.logs import read_log;"
    " series, log = read_log(pathlib.Path(sys.argv[1]), ['angle', 'torque'], ['kp']);"
    f" assert len(series['angle']) == {ROWS} and not log['problems']"
)


def write_log(path: Path) -> None:
    random = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("# kp = 4.5\ntime,target,angle,speed,torque\n")
        for first in range(0, ROWS, 10_000):
            time = (first + np.arange(10_000)) / 1000
            np.savetxt(file, np.c_[time, random.normal(size=(10_000, 4))], "%.6f", ",")


def cost(checkout: Path, log: Path) -> str:
    environment = os.environ | {"PYTHONPATH": str(checkout / "workers")}
    child = os.posix_spawn(sys.executable, [sys.executable, "-c", READ, str(log)], environment)
    _, status, used = os.wait4(child, 0)
    if status:
        raise SystemExit(f"{checkout} could not read the log")
    return f"{used.ru_utime + used.ru_stime:.1f} s of CPU, {used.ru_maxrss / 1024:.0f} MB"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        write_log(log := Path(folder, "hour.csv"))
        print(f"{ROWS:,} rows, {log.stat().st_size / 1e6:.0f} MB")
        for checkout in (Path(__file__).parents[1], *map(Path, sys.argv[1:])):
            print(f"{checkout}: {cost(checkout, log)}")
