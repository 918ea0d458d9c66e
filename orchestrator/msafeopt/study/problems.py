"""What is wrong with a study, as a key and a sentence."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from msafeopt.errors import InputError
from msafeopt.redact import redact
from msafeopt.study.numerals import number_advice

KeyPath = tuple[str | int, ...]

_MOST_SHOWN = 10
_EXPECTED = {
    "bool_parsing": "true or false",
    "bool_type": "true or false",
    "dict_type": "keys and values, written `key: value`",
    "finite_number": "a finite number",
    "float_parsing": "a number",
    "float_type": "a number",
    "int_from_float": "a whole number",
    "int_parsing": "a whole number",
    "int_parsing_size": "a smaller number",
    "int_type": "a whole number",
    "model_type": "keys and values, written `key: value`",
    "string_type": "text",
    "tuple_type": "a list, written `[a, b]`",
}
_EXAMPLES = {
    "EvaluatorSettings": "{python: rig.py:evaluate}",
    "Limit": "{max: 10}",
    "Loop": "{command: torque, added: wiggle, amplitude: 0.2}",
    "Measure": "{peak: torque}",
    "Objective": "{minimize: error}",
    "Parameter": "{low: 0, high: 1}",
    "Range": "{low: 0, high: 1}",
    "SimulatorSettings": "{evaluator: {python: sim.py:evaluate}}",
}


class Problem(ValueError):
    """One mistake. A validator gives the path from its own section down."""

    def __init__(self, message: str, *path: str | int) -> None:
        super().__init__(message, *path)
        self.message = message
        self.path: KeyPath = path

    def __str__(self) -> str:
        return f"{dotted(self.path)}: {self.message}" if self.path else self.message


class StudyError(InputError):
    """Every mistake found in a study."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return first_few([str(problem) for problem in self.problems])


def first_few(lines: list[str]) -> str:
    more = len(lines) - _MOST_SHOWN
    return "\n".join(lines[:_MOST_SHOWN] + ([f"and {more} more"] if more > 0 else []))


def dotted(path: KeyPath) -> str:
    parts = (f"[{part}]" if isinstance(part, int) else f".{part[:120]}" for part in path)
    return "".join(parts).removeprefix(".")


def quoted(value: object) -> str:
    """A user's value, short enough for a message."""
    if value is None or isinstance(value, bool):
        return "nothing" if value is None else str(value).lower()
    if isinstance(value, Mapping | list | tuple):
        return "keys and values" if isinstance(value, Mapping) else "a list"
    # Secrets first: once an address is cut short, its password cannot be recognised.
    text = f"{value:.15g}" if isinstance(value, float) else redact(repr(value)[:5000])
    return text if len(text) <= 60 else f"{text[:57]}..."


def suggestion(word: str, known: Iterable[str]) -> str:
    """The nearest of the known words, or all of them."""
    choices = list(known)
    by_folded = {choice.casefold(): choice for choice in choices}
    if match := by_folded.get(word.casefold()):
        return f"letter case counts: write {match!r}"
    if near := get_close_matches(word[:120].casefold(), by_folded, n=1):
        return f"did you mean {by_folded[near[0]]!r}?"
    return f"choose from {', '.join(choices[:20])}{', ...' if len(choices) > 20 else ''}"


def explain(error: ValidationError, data: Any) -> StudyError:
    """Reword pydantic's findings on `data`, one for each key."""
    found: dict[KeyPath, Problem] = {}
    for details in error.errors():
        problem = _reword(details, data)
        # Each member of a union reports. The one that got past the type says the most.
        if problem.path not in found or not details["type"].endswith("_type"):
            found[problem.path] = problem
    parents = {path[:length] for path in found for length in range(len(path))}
    return StudyError(*(problem for path, problem in found.items() if path not in parents))


def _reword(details: ErrorDetails, data: Any) -> Problem:
    kind, given = details["type"], details["input"]
    path = _path_in(data, details["loc"])
    cause = details.get("ctx", {}).get("error")
    if isinstance(cause, Problem):
        return Problem(cause.message, *path, *cause.path)
    if kind == "missing":
        return Problem("is required", *path, details["loc"][-1])
    if kind == "literal_error":
        choices = details["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        advice = suggestion(str(given), choices)
        return Problem(f"{quoted(given)} is not one of the choices; {advice}", *path)
    expected = _EXPECTED.get(kind) or details["msg"].removeprefix("Input should be ")
    if example := _EXAMPLES.get(details.get("ctx", {}).get("class_name", "")):
        expected = f"written like `{example}`"
    if details["loc"][-1:] == ("bool",):
        expected = "a number or text"
    advice = number_advice(given) if kind.startswith(("float", "int")) else ""
    return Problem(f"must be {expected}, not {quoted(given)}{advice}", *path)


def _path_in(data: Any, location: KeyPath) -> KeyPath:
    """Keep the steps that the user wrote, and drop pydantic's labels for union members."""
    path: list[str | int] = []
    for step in location:
        in_list = isinstance(data, list | tuple) and isinstance(step, int) and step < len(data)
        if in_list or (isinstance(data, Mapping) and step in data):
            data = data[step]
            path.append(step)
    return tuple(path)
