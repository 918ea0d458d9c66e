"""A controller's own parameter file: finding values in it, and changing nothing but them."""

import codecs
import re
from collections.abc import Mapping
from pathlib import Path

from msafeopt.errors import InputError
from msafeopt.integrations.parameter_files import ros
from msafeopt.integrations.parameter_files.autopilot import read_autopilot
from msafeopt.integrations.parameter_files.entry import Entry
from msafeopt.study import Study
from msafeopt.study.problems import quoted, suggestion
from msafeopt.study.sizes import MAX_FILE_BYTES
from msafeopt.study.text import read_bytes
from msafeopt.trial import Value
from msafeopt_workers.evaluators.kinds import ROS2

_UTF_16 = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


class ParameterFile:
    """ROS 2 parameter YAML, or PX4's or ArduPilot's. Whatever is wrong raises InputError."""

    def __init__(self, path: Path) -> None:
        self.path = path
        content = read_bytes(path, MAX_FILE_BYTES)
        self._encoding = _UTF_16.get(content[:2], "utf-8")
        try:
            # Bytes of a Windows code page pass through as they are.
            text = content.decode(self._encoding, "surrogateescape")
        except UnicodeError:
            raise InputError(f"{path}: is not whole UTF-16; save it as UTF-8") from None
        self._text = text.lstrip("\ufeff")
        self._mark = text.removesuffix(self._text)
        is_ros = re.search(rf"{ros.SECTION}\W*:", text)
        self.entries = list(
            ros.read_ros(self._text, path) if is_ros else read_autopilot(self._text)
        )
        if not any(is_ros or entry.kind != "string" for entry in self.entries):
            raise InputError(
                f"{path}: holds no parameters. It must be ROS 2's YAML, with `{ros.SECTION}:` under"
                " a node's name; QGroundControl's file; or lines of NAME,value with no quotes"
            )

    def locate(self, study: Study) -> dict[str, Entry]:
        """The one entry for each of the study's parameters."""
        is_ros = study.evaluator and study.evaluator.builtin == ROS2
        options = study.evaluator.options if study.evaluator and is_ros else {}
        found: dict[str, Entry] = {}
        for name in study.parameters:
            names = [study.log_names.get(name), (options.get("names") or {}).get(name), name]
            entry = self.find(name, [each for each in names if each], options.get("node"))
            for other in (other for other in found if found[other] is entry):
                raise InputError(f"{self.at(entry)} stands for both {other} and {name}")
            found[name] = entry
        return found

    def written(self, entry: Entry) -> str:
        return self._text[entry.span]

    def with_values(self, entries: Mapping[str, Entry], values: Mapping[str, Value]) -> bytes:
        """The whole file. An entry that has its value already is left as it is written."""
        text = self._text
        # From the end, so that the places of the others stay true.
        for name, entry in sorted(entries.items(), key=lambda pair: -pair[1].span.start):
            if not entry.holds(values[name]):
                new = self._spelled(entry, values[name])
                text = text[: entry.span.start] + new + text[entry.span.stop :]
        return (self._mark + text).encode(self._encoding, "surrogateescape")

    def _spelled(self, entry: Entry, value: Value) -> str:
        before = self.written(entry)
        if (new := entry.spell(value, before)) is not None:
            return new
        advice = {
            "integer": f". If the node takes a double, write {entry.value}.0" * bool(entry.node),
            "string": ". A number has a decimal point, and no quotation marks or unit",
        }
        raise InputError(
            f"{self.at(entry)} is the {entry.kind} {before[:40] or repr(before)}, and"
            f" {quoted(value)} would change its type{advice.get(entry.kind, '')}"
        )

    def find(self, parameter: str, names: list[str], node: str | None) -> Entry:
        """Under the first of `names` that the file has, for `node` if that is known."""
        found = next(filter(None, (self._named(name, node) for name in names)), [])
        if len(found) == 1:
            return found[0]
        elsewhere = found or [entry for entry in self.entries if entry.name in names]
        if not elsewhere:
            known = {entry.name: None for entry in self.entries}
            raise InputError(
                f"{self.path}: has no parameter {quoted(names[0])}; {suggestion(names[0], known)}"
                f"\nIf the file calls it otherwise, add `log_names: {{{parameter}: NAME}}` to the"
                " study."
            )
        places = ", ".join(f"{each.full_name} (line {each.line})" for each in elsewhere[:10])
        problem = f"could be any of {places}" if found else f"is not set for {node}, only {places}"
        advice = f"say which in the study: `log_names: {{{parameter}: {elsewhere[-1].full_name}}}`"
        if len({entry.full_name for entry in elsewhere}) < len(elsewhere):
            advice = "remove all but one"
        raise InputError(f"{self.path}: {parameter} {problem}; {advice}")

    def _named(self, name: str, node: str | None) -> list[Entry]:
        """`name` may have a node of its own in front, as in `/arm.gains.elbow.p`."""
        if name.startswith("/") and "." in name:
            node, _, name = name.partition(".")
        found = [entry for entry in self.entries if entry.name == name]
        if node is None:
            return found
        found = [entry for entry in found if not entry.node or ros.is_for(entry.node, node)]
        # ROS applies sections in the order in which they first appear, so a node's own overrides
        # only the wildcards above it.
        node = "/" + node.lstrip("/")
        first = next((entry.line for entry in self.entries if entry.node == node), 0)
        own = [entry for entry in found if entry.node == node]
        return [entry for entry in found if entry.line >= first] if own else found

    def at(self, entry: Entry) -> str:
        return f"{self.path}:{entry.line}: {entry.name}"
