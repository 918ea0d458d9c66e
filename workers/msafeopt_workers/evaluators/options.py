"""The options of a built-in evaluator, and what to say of a wrong name or value."""

import dataclasses
import difflib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from msafeopt_workers.contract import EvaluatorError

_MOST_LISTED = 20


class Must(NamedTuple):
    """What an option's value must be: in words, and as a test."""

    be: str
    fits: Callable[[Any], object]


def check_options(builtin: str, form: Any, options: Mapping[str, Any]) -> None:
    """`form` is a data class of the options, each of a type `Annotated` with its `Must`."""
    fields: dict[str, Any] = {field.name: field for field in dataclasses.fields(form)}
    for name, value in options.items():
        if name not in fields:
            raise EvaluatorError(f"{builtin} has no option {name!r}{suggest(name, fields)}")
        for must in fields[name].type.__metadata__:
            if not must.fits(value):
                raise EvaluatorError(f"the option {name} must be {must.be}, not {value!r:.80}")
    for name, field in fields.items():
        required = field.default is field.default_factory is dataclasses.MISSING
        if required and name not in options:
            raise EvaluatorError(f"{builtin} needs the option {name!r}")


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def is_positive(value: Any) -> bool:
    return is_number(value) and value > 0


def is_text(value: Any) -> bool:
    return isinstance(value, str) and bool(value)


def is_mapping(value: Any) -> bool:
    return isinstance(value, Mapping)


def is_names(value: Any) -> bool:
    """Whether it maps names to text."""
    return is_mapping(value) and all(map(is_text, value.values()))


def check_distinct(targets: Mapping[str, str]) -> None:
    """`targets` says what each of the study's parameters sets. No two may set the same."""
    setters: dict[str, str] = {}
    for name, target in targets.items():
        if setters.setdefault(target, name) != name:
            raise EvaluatorError(f"{setters[target]} and {name} both set {target}")


def existing(path: Path) -> Path:
    if not path.is_file():
        alike = sorted(each.name for each in path.parent.glob("*") if each.suffix == path.suffix)
        raise EvaluatorError(f"there is no file {path}{suggest(path.name, alike)}")
    return path


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of an error message: the nearest known words, or if none is near, what there is."""
    by_lower = {name.lower(): name for name in known}
    # Tools put a block's path before a name, so `kp` is near `controller.pid.kp`.
    near = [each for each in by_lower if each.endswith(f".{word.lower()}")]
    if near := [*dict.fromkeys(near + difflib.get_close_matches(word.lower(), by_lower))][:3]:
        return f"; did you mean {' or '.join(repr(by_lower[each]) for each in near)}?"
    names = [name for name in by_lower.values() if not name.startswith("_")]
    more = ", ..." if len(names) > _MOST_LISTED else ""
    return f"; there are {', '.join(names[:_MOST_LISTED])}{more}" if names else ""
