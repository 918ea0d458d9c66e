"""An evaluator may return the path of a log file in place of series."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from msafeopt_workers.clocks import meant_by
from msafeopt_workers.contract import EvaluatorSpec, LogFile
from msafeopt_workers.logs import FileError, read_log
from msafeopt_workers.tables import arrays_in

_FILE_CLOCK_LAG = 0.02
"""Seconds. Files are stamped by a coarser clock than the one that Python reads."""


def with_log_read(outputs: Any, spec: EvaluatorSpec, began: float) -> tuple[Any, LogFile | None]:
    """The outputs, with the series that they lack read from the file that their `log` names.

    A path alone stands for such outputs. A log that cannot be read leaves the other outputs to be
    judged, so this reports it among the `problems`, and does not raise.
    """
    if isinstance(outputs, str | os.PathLike):
        outputs = {"log": outputs}
    if not isinstance(outputs, Mapping) or not isinstance(outputs.get("log"), str | os.PathLike):
        return outputs, None
    given = arrays_in(outputs)
    lacking = [name for name in spec.measured if name not in outputs and not meant_by(name, given)]
    if not lacking:
        return outputs, None
    outputs = {**outputs, "log": os.fspath(outputs["log"])}
    path = Path(spec.folder, os.path.expanduser(outputs["log"]))  # noqa: PTH111 (never raises)
    try:
        series, log_file = read_log(path, lacking, spec.log_settings, spec.log_names)
        log_file["fresh"] = path.stat().st_mtime >= began - _FILE_CLOCK_LAG
    except (FileError, OSError) as error:
        problems = dict.fromkeys(lacking, str(error))
        return outputs, LogFile(
            path=str(path), settings={}, problems=problems, notes=[], fresh=False
        )
    for note in log_file["notes"]:  # What is printed is kept with the trial.
        print(f"{log_file['path']}: {note}")
    return {**outputs, **series}, log_file
