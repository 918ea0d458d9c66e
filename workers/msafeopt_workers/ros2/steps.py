"""The steps of the `ros2` evaluator, from how a study writes them to how the bridge takes them."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from msafeopt_workers.contract import EvaluatorError
from msafeopt_workers.evaluators.conditions import names_in, with_each_text
from msafeopt_workers.evaluators.options import is_number, suggest
from msafeopt_workers.ros2.bridge.streams import ADDED, BASE, RosStep

NAME = r"/?[A-Za-z_]\w*(?:/[A-Za-z_]\w*)*"
USUAL_RATE, MOST_RATE = 200, 1_000
"""Of a stream, in Hz."""
_TYPE = re.compile(r"\w+/(?:\w+/)?\w+")
_SUM = re.compile(r"(?:(?:(\$.+?)|([-+]?\d*\.?\d+(?:[eE][-+]?\d+)?)) *\+ *)?\$(.+)")
_KINDS = ("publish", "stream", "call", "action", "wait")
_CONTENT = {"publish": "message", "stream": "message", "call": "request", "action": "goal"}
"""What ROS calls the content of each kind of step. `message` will do for all of them."""
_AT_ONCE = ("publish", "stream")


def with_excitations_marked(step: Any, added: Collection[str]) -> Any:
    """In a stream, `$wiggle`, `1.5 + $wiggle` and `$goal + $wiggle` become what the bridge fills.

    `added` holds the names that the study's loops give to their excitations.
    """

    def marked(text: str) -> Any:
        if (terms := _SUM.fullmatch(text)) and terms[3] in added:
            return {ADDED: terms[3], BASE: terms[1] or float(terms[2] or 0)}
        return text

    return with_each_text(step, marked) if isinstance(step, Mapping) and "stream" in step else step


def read_step(where: str, step: Any) -> RosStep:
    kinds = [kind for kind in _KINDS if kind in step] if isinstance(step, Mapping) else []
    if len(kinds) != 1:
        raise EvaluatorError(
            f"{where} must have exactly one of {', '.join(_KINDS)}, not {step!r:.80}"
        )
    kind, subject = kinds[0], step[kinds[0]]
    contents = set() if kind == "wait" else {"message", _CONTENT[kind]}
    allowed = {kind, *contents, *["type"] * (kind != "wait"), *["rate"] * (kind == "stream")}
    for key in step:
        if key not in allowed:
            raise EvaluatorError(f"{where}: a {kind} step has no {key!r}{suggest(key, allowed)}")
    if kind == "wait":
        if not is_number(subject) or subject < 0:
            raise EvaluatorError(f"{where}.wait must be a number of seconds, not {subject!r:.80}")
        return {"kind": kind, "seconds": subject}
    if not is_name(subject):
        raise EvaluatorError(f"{where}.{kind} must be a name such as /target, not {subject!r:.80}")
    if "type" in step and not _TYPE.fullmatch(str(step["type"])):
        raise EvaluatorError(f"{where}.type must be written as std_msgs/msg/Float64 is")
    given = [step[key] for key in contents if key in step]
    if len(given) > 1:
        raise EvaluatorError(f"{where} has both message and {_CONTENT[kind]}; keep one")
    if not given and kind == "publish":
        raise EvaluatorError(f"{where} needs a `message`; for one of all zeros, write {{}}")
    message = given[0] if given else {}
    read = {"kind": kind, "name": absolute(subject), "type": step.get("type"), "where": where}
    return read | {"message": message} | (_stream(where, step, message) if kind == "stream" else {})


def check_experiment(steps: list[RosStep], added: Mapping[str, str]) -> None:
    """`added` has the name of each excitation, by its loop."""
    if all(step["kind"] in _AT_ONCE for step in steps):
        raise EvaluatorError("the experiment would end as soon as it began; add a `wait` step")
    for index, step in enumerate(steps):
        if step["kind"] != "stream":
            continue
        if any(earlier["kind"] not in _AT_ONCE for earlier in steps[:index]):
            raise EvaluatorError(
                f"{step['where']}: a stream lasts the whole experiment, so put it before any step"
                " that takes time. To excite only a part, give the loop `after` or `before`"
            )
        if any(later.get("name") == step["name"] for later in steps[index + 1 :]):
            raise EvaluatorError(
                f"{step['where']} streams to {step['name']} until the experiment ends, and would"
                " overwrite what a later step sends there"
            )
    streamed = [name for step in steps for name in step.get("added", ())]
    for loop, name in added.items():
        if streamed.count(name) != 1:
            raise EvaluatorError(
                f"the loop {loop} has an amplitude, so one step of the experiment must send its"
                f" excitation, as in {{stream: /wiggle, message: {{data: ${name}}}}}"
            )


def is_name(value: Any) -> bool:
    return isinstance(value, str) and bool(re.fullmatch(NAME, value, re.ASCII))


def absolute(name: str) -> str:
    return "/" + name.removeprefix("/")


def _stream(where: str, step: Mapping[str, Any], message: Any) -> RosStep:
    if not where.startswith("experiment"):
        raise EvaluatorError(f"{where}: a stream can only be a step of the experiment")
    if not (is_number(rate := step.get("rate", USUAL_RATE)) and 0 < rate <= MOST_RATE):
        raise EvaluatorError(f"{where}.rate must be in Hz, up to {MOST_RATE:,}, not {rate!r:.80}")
    if not (marks := _marks(message)):
        wrong = "".join(f"; ${name} is none" for name in names_in(message))
        raise EvaluatorError(
            f"{where} needs a `message` such as {{data: $wiggle}}, which names the `added` series"
            f" of a loop that has an amplitude{wrong}"
        )
    for mark in marks:
        if not is_number(mark[BASE]):
            raise EvaluatorError(f"{where}: ${mark[ADDED]} cannot be added to {mark[BASE]!r:.80}")
    return {"rate": rate, "added": list(dict.fromkeys(mark[ADDED] for mark in marks))}


def _marks(content: Any) -> list[dict[str, Any]]:
    if isinstance(content, dict):
        return [content] if ADDED in content else _marks(list(content.values()))
    return [mark for each in content for mark in _marks(each)] if isinstance(content, list) else []
