"""The record of a study. Every other output is a view that can be rebuilt from it.

Reading is light and takes no lock. `recorder` and `replay` bring in the optimiser.
"""

from msafeopt.journal.history import History, Status
from msafeopt.journal.lines import FILE_NAME, FORMAT
from msafeopt.journal.reader import SIMULATOR, Reader, exists, read, simulators

__all__ = [
    "FILE_NAME",
    "FORMAT",
    "SIMULATOR",
    "History",
    "Reader",
    "Status",
    "exists",
    "read",
    "simulators",
]
