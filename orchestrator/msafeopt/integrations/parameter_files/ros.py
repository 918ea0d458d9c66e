"""ROS 2 parameter YAML, read by the parser that ROS uses, and typed by ROS's rules."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from msafeopt.errors import InputError
from msafeopt.integrations.parameter_files.entry import FALSE, TRUE, Entry, Kind
from msafeopt.study.sizes import MAX_NESTING
from msafeopt.trial import Value

SECTION = "ros__parameters"

_INTEGER = re.compile(r"[-+]?(?:0x[0-9a-f]{1,16}|(?P<octal>0[0-7]{1,21})|0|[1-9][0-9]{0,18})")
_DOUBLE = re.compile(r"[-+]?(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[-+]?[0-9]+)?|inf|nan)")


def read_ros(text: str, path: Path) -> Iterator[Entry]:
    # The parser refuses a stray byte even in a comment. Every character keeps its place.
    text = re.sub("[\udc80-\udcff]", "?", text)
    try:
        for keys, scalar in _scalars(yaml.parse(text, yaml.CSafeLoader), (), path):
            if SECTION not in keys or not scalar.value + (scalar.style or ""):
                continue
            at = keys.index(SECTION)
            node = "/" + "/".join(str(key).strip("/") for key in keys[1:at])
            name = "".join(f"[{k}]" if isinstance(k, int) else f".{k}" for k in keys[at + 1 :])
            start, end = scalar.start_mark.index, scalar.end_mark.index
            # A tag or an anchor in front of the value stays, as do the line ends after a block.
            start = end - len(re.sub(r"^(?:[!&]\S*\s+)+", "", text[start:end]))
            span = slice(start, start + len(text[start:end].rstrip()))
            yield Entry(name[1:], node, *_typed(scalar), scalar.start_mark.line + 1, span)
    except yaml.MarkedYAMLError as error:
        mark = error.context_mark if "simple key" in str(error.context) else error.problem_mark
        line, at = (mark.line + 1, mark.index) if mark else (1, 0)
        # Spelled out, so that a tab or a no-break space can be seen.
        here = text[at : at + 40].partition("\n")[0]
        raise InputError(
            f"{path}:{line}: is not valid YAML: {error.problem}, at {here!r}"
        ) from None
    except yaml.YAMLError:
        raise InputError(f"{path}: holds a control character, which YAML does not allow") from None


def is_for(pattern: str, node: str) -> bool:
    """Whether a section applies to a node. `*` stands for one name, and `**` for any number."""
    wildcards = {"*": "/[^/]+", "**": "(/[^/]+)*"}
    parts = (wildcards.get(part, re.escape(f"/{part}")) for part in pattern.strip("/").split("/"))
    return re.fullmatch("".join(parts), "/" + node.lstrip("/")) is not None


def _scalars(
    events: Iterator[Any], keys: tuple[str | int, ...], path: Path, *, array: bool = False
) -> Iterator[tuple[tuple[str | int, ...], Any]]:
    """Each scalar up to the end of the current mapping or array, and the keys that lead to it."""
    items = 0
    key: str | int | None = None
    for event in events:
        where = f"{path}:{event.start_mark.line + 1}"
        if isinstance(event, yaml.CollectionEndEvent):
            return
        if isinstance(event, yaml.AliasEvent):
            raise InputError(f"{where}: ROS reads no alias; write out what *{event.anchor} means")
        if len(keys) > MAX_NESTING:
            raise InputError(f"{where}: is nested more than {MAX_NESTING} deep")
        if array:
            key, items = items, items + 1
        if isinstance(event, yaml.CollectionStartEvent):
            inner = (*keys, "" if key is None else key)
            yield from _scalars(
                events, inner, path, array=isinstance(event, yaml.SequenceStartEvent)
            )
        elif isinstance(event, yaml.ScalarEvent):
            if key is None:
                key = event.value
                continue
            yield (*keys, key), event
        key = None


def _typed(scalar: Any) -> tuple[Kind, Value]:
    text = scalar.value
    word = text.lower()
    if scalar.style in ("'", '"') or scalar.tag == "tag:yaml.org,2002:str":
        return "string", text
    if word in TRUE + FALSE:
        return "Boolean", word in TRUE
    if match := _INTEGER.fullmatch(word):
        return "integer", int(word, 8 if match["octal"] else 0)
    if _DOUBLE.fullmatch(word := word.replace(".inf", "inf").replace(".nan", "nan")):
        return "double", float(word)
    return "string", text
