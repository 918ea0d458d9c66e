"""From a study file and its `--set` overrides to plain data that knows where it came from."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from msafeopt.errors import InputError
from msafeopt.study.measures import KINDS
from msafeopt.study.problems import KeyPath, Problem, dotted, first_few, quoted
from msafeopt.study.sizes import MAX_FILE_BYTES
from msafeopt.study.text import read_bytes
from msafeopt.study.yaml_reader import Expected, YamlError, read_yaml
from msafeopt_workers.text_files import FileError, decode

log = logging.getLogger("msafeopt")


@dataclass
class Document:
    path: Path
    text: str
    data: dict[str, Any]
    lines: dict[KeyPath, int]
    overridden: list[KeyPath] = field(default_factory=list)

    def located(self, problems: Iterable[Problem]) -> InputError:
        """One error that puts the file and line before each problem."""
        return InputError(first_few([f"{self._place(p.path)}: {p}" for p in problems]))

    def _place(self, path: KeyPath) -> str:
        if any(path[: len(key)] == key[: len(path)] for key in self.overridden if path):
            return f"{self.path} with --set"
        while path and path not in self.lines:
            path = path[:-1]
        return f"{self.path}:{self.lines[path]}"

    def override(self, assignment: str) -> None:
        key, equals, typed = assignment.partition("=")
        if not equals or not all(key.strip().split(".")):
            raise InputError(f"--set {quoted(assignment)}: write KEY=VALUE, as in budget=50")
        parent, path = self._reach(key.strip())
        try:
            parent[path[-1]], _ = read_yaml(typed, _expected, path)
        except YamlError as error:
            reason = str(error).removeprefix(f"{dotted(path)}: ")
            raise InputError(f"--set {key}: {reason}") from None
        self.overridden.append(path)

    def _reach(self, key: str) -> tuple[Any, KeyPath]:
        """The mapping or list that holds a dotted key, made if need be, and the key's path."""
        parent: Any = self.data
        path: KeyPath = ()
        words = key.split(".")
        while True:
            step, words = _next_step(parent, words)
            if step is None:
                raise InputError(f"--set {key}: {dotted(path)} has no part {words[0]!r}")
            path = (*path, step)
            if not words:
                return parent, path
            if isinstance(parent, dict) and parent.get(step) is None:
                parent[step] = {}
            parent = parent[step]


def _next_step(parent: Any, words: list[str]) -> tuple[str | int | None, list[str]]:
    if isinstance(parent, dict):
        # A name may hold dots itself, as `arm.kp` does.
        lengths = range(len(words), 0, -1)
        length = next((n for n in lengths if ".".join(words[:n]) in parent), 1)
        return ".".join(words[:length]), words[length:]
    if isinstance(parent, list) and words[0] in map(str, range(len(parent))):
        return int(words[0]), words[1:]
    return None, words


def _expected(path: KeyPath) -> Expected:
    match path:
        case ("simulator", "evaluator", *_):
            return _expected(path[1:])
        case (
            ("name",)
            | ("tracking", "experiment")
            | ("objective", *_, "minimize" | "maximize")
            | ("parameters", str(), "readback")
            | ("loops", str(), "command" | "setpoint" | "measured" | "added")
            | ("log_names", str())
            | ("evaluator", "command", int())
            | ("warm_start" | "prior" | "require",)
            | ("warm_start" | "prior" | "require", int())
            | ("warm_start" | "prior", *_, "path" | "sheet")
            | ("warm_start" | "prior", *_, "columns", str())
        ):
            return "text"
        case ("measures", str(), kind) if kind in KINDS:
            return "text"
        case ("evaluator", "options", *_) | ("scenarios", str(), str()):
            return "anything"
    return "checked"


def read_study_file(path: Path) -> Document:
    try:
        decoded = decode(read_bytes(path, MAX_FILE_BYTES), path)
        data, lines = read_yaml(decoded.text, _expected)
    except FileError as error:
        raise InputError(str(error)) from None
    except YamlError as error:
        raise InputError(f"{path}:{error.line}: {error}") from None
    if not isinstance(data, dict):
        found = "is empty" if data is None else "is not a study: it has no `key: value` lines"
        raise InputError(f"{path}:1: {found}; `msafeopt init` writes one to start from")
    if decoded.guess and not repr(data).isascii():
        log.warning(
            "%s is not UTF-8, and was read as %s. If a name looks wrong, save it as UTF-8.",
            path,
            decoded.guess,
        )
    return Document(path, decoded.text, data, lines)
