"""Series and settings from log files: CSV, PX4's ULog, and ROS bags."""

from msafeopt_workers.logs.reading import read_log
from msafeopt_workers.text_files import FileError

__all__ = ["FileError", "read_log"]
