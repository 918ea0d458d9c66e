"""PX4's and ArduPilot's parameter files, as their ground stations save them.

QGroundControl writes `vehicle component NAME value type`, for either. Mission Planner writes
`NAME,value`, and MAVProxy `NAME value`.
"""

import re
from collections.abc import Iterator

import numpy as np

from msafeopt.integrations.parameter_files.entry import Entry, Kind
from msafeopt.study.numerals import read_number

_NAME = re.compile(r"\s*(?P<ids>[0-9]+\s+[0-9]+\s+)?(?P<name>\w+)[\s,;=]+")
# MAVLink's MAV_PARAM_TYPE.
_KINDS: dict[str, Kind] = {**dict.fromkeys("12345678", "integer"), "9": "float", "10": "double"}


def read_autopilot(text: str) -> Iterator[Entry]:
    """What is no plain number, such as `0,15`, is a string: it is neither read nor replaced."""
    for line, row in enumerate(re.finditer(r"([^\r\n]*)(?:\r*\n|\r|$)", text), 1):
        content = re.split("#|//|@READONLY", row[1])[0]
        if not (match := _NAME.match(content)):
            continue
        written = content[match.end() :].rstrip().rstrip(",; \t")
        kind: Kind = "number"
        if match["ids"] and len(cells := written.split()) == 2 and cells[1] in _KINDS:
            written, kind = cells[0], _KINDS[cells[1]]
        start = row.start() + match.end()
        span = slice(start, start + len(written))
        if (value := read_number(written)) is None:
            yield Entry(match["name"], None, "string", written, line, span)
        else:
            # QGroundControl writes 0.15 as 0.150000005960464478.
            value = float(str(np.float32(value))) if kind == "float" else value
            yield Entry(match["name"], None, kind, value, line, span)
