"""Series and settings from log files: CSV, PX4's ULog, and ROS bags."""

from msafeopt_workers.logs.contents import LogError
from msafeopt_workers.logs.reading import read_log

__all__ = ["LogError", "read_log"]
