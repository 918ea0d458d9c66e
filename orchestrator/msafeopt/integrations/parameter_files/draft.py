"""The beginning of a study, from the values in a controller's file."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from fnmatch import fnmatchcase

from msafeopt.errors import InputError
from msafeopt.integrations.parameter_files import ParameterFile
from msafeopt.integrations.parameter_files.entry import Entry, as_string, with_point
from msafeopt.study.problems import quoted, suggestion
from msafeopt.study.sizes import MAX_PARAMETERS
from msafeopt_workers.evaluators.options import is_number

_FACTOR = 10
"""A range reaches this far above and below its start."""

_STUDY = """\
# Each start is the value in {file}, and must be safe to run.
# TO DO: check the ranges. They are guesses, made from those values alone.
parameters:
{parameters}{log_names}
# TO DO: the numbers that follow from what you log, the one to improve, and the limits that no
# trial may pass. Uncomment these, and put in your own.
# measures:
#   error: {{iae: angle, target: 1}}
#   speed: {{peak: velocity}}
# objective: {{minimize: error}}
# constraints:
#   speed: {{max: YOUR_LIMIT}}

{evaluator}
budget: 40
"""
_BY_HAND = """\
# TO DO: what runs a trial. Leave it out to run them yourself, with `msafeopt ask` and `tell`.
# evaluator: {python: rig.py:evaluate, timeout: 60}
"""
_ON_ROS = """\
# TO DO: what runs a trial: this, a function of your own, or `msafeopt ask` and `tell`.
# evaluator:
#   builtin: ros2
#   timeout: 60
#   options:
#     node: {node}
#     signals:
#       angle: /joint_states.position[YOUR_JOINT]
#       velocity: /joint_states.velocity[YOUR_JOINT]
#     reset: [{{publish: /YOUR_TOPIC, message: {{data: 0.0}}}}, wait: 2]
#     experiment: [{{publish: /YOUR_TOPIC, message: {{data: 1.0}}}}, wait: 2]
"""


def draft_study(file: ParameterFile, patterns: Sequence[str]) -> tuple[str, list[str]]:
    """The study's text, and the names that matched but cannot be given a range."""
    matched = _matching(file, patterns)
    tuned = [entry for entry in matched if _is_finite(entry)]
    if not tuned:
        entry = matched[0]
        raise InputError(f"{file.at(entry)} is {quoted(file.written(entry))}, not a finite number")
    if len(tuned) > MAX_PARAMETERS:
        raise InputError(
            f"{file.path}: {len(tuned):,} parameters match, and a study takes {MAX_PARAMETERS};"
            " narrow the patterns"
        )
    chosen, in_file = (Counter(entry.name for entry in each) for each in (tuned, file.entries))
    parameters, log_names = "", ""
    for entry in tuned:
        file.find(entry.name, [entry.full_name], None)  # What is set twice has no one start.
        name = as_string(entry.name if chosen[entry.name] == 1 else entry.full_name)
        parameters += f"  {name}: {_range(entry, file)}\n"
        if chosen[entry.name] == 1 < in_file[entry.name]:
            log_names += f"  {name}: {as_string(entry.full_name)}\n"
    nodes = {entry.node for entry in tuned}
    node = next(iter(nodes)) if len(nodes) == 1 else None
    text = _STUDY.format(
        file=ascii(file.path.name),
        parameters=parameters,
        log_names=log_names and f"log_names:  # other nodes have these names too\n{log_names}",
        evaluator=_ON_ROS.format(node="/YOUR_NODE" if "*" in node else as_string(node))
        if node
        else _BY_HAND,
    )
    return text, [entry.name for entry in matched if not _is_finite(entry)]


def _matching(file: ParameterFile, patterns: Sequence[str]) -> list[Entry]:
    """In the file's order. A pattern may have the node in front, and `[0]` is only an index."""
    if not patterns:
        raise InputError("name the parameters to tune, as in `--from FILE 'gains.*' MC_ROLL_P`")
    spans = set()
    for pattern in patterns:
        glob = pattern.replace("[", "[[]")
        found = {
            entry.span.start
            for entry in file.entries
            for name in (entry.name, entry.full_name, entry.full_name[1:] * bool(entry.node))
            if fnmatchcase(name, glob) or fnmatchcase(name.partition("[")[0], glob)
        }
        if not found:
            advice = suggestion(pattern, {entry.name: None for entry in file.entries})
            raise InputError(f"{file.path}: no parameter matches {quoted(pattern)}; {advice}")
        spans |= found
    return [entry for entry in file.entries if entry.span.start in spans]


def _is_finite(entry: Entry) -> bool:
    return is_number(entry.value) and math.isfinite(float(entry.value))


def _range(entry: Entry, file: ParameterFile) -> str:
    """It keeps the value's sign, since a gain of the other sign is positive feedback."""
    start = float(entry.value) or 0.0
    ends = (start / _FACTOR, start * _FACTOR) if start else (0, _size_of_zero(entry, file))
    low, high = sorted(float(f"{end:.3g}") for end in ends)
    if entry.kind == "integer":
        keys = f"low: {math.floor(low)}, high: {math.ceil(high)}, integer: true"
        return f"{{{keys}, start: {entry.value}}}  # an integer in the file"
    keys = f"low: {with_point(low)}, high: {with_point(high)}{', log: true' * (start > 0)}"
    return f"{{{keys}, start: {with_point(start)}}}" + "  # TO DO: 0 gives no scale" * (not start)


def _size_of_zero(entry: Entry, file: ParameterFile) -> float:
    """An I, D or feed-forward gain that is switched off takes its scale from its loop's P."""
    if entry.kind == "integer":
        return _FACTOR
    if gain := re.fullmatch(r"(|.*[._k])(i|d|ff)", entry.name.lower()):
        for other in file.entries:
            is_p = (other.node, other.name.lower()) == (entry.node, f"{gain[1]}p")
            if is_p and _is_finite(other) and other.value:
                return float(other.value) / (_FACTOR if gain[2] == "d" else 1)
    return 1
