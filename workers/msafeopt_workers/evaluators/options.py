"""Checking the options of a built-in evaluator."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

from msafeopt_workers.contract import EvaluatorError
from msafeopt_workers.evaluators.reference import suggest


def check_options(
    builtin: str, form: Any, options: Mapping[str, Any], unmet: Callable[[str, Any], str | None]
) -> None:
    """`form` is a data class of the options. `unmet` says what a wrong value should have been."""
    fields = {field.name: field for field in dataclasses.fields(form)}
    for name, value in options.items():
        if name not in fields:
            hint = suggest(name, fields) or f"; it has {', '.join(fields)}"
            raise EvaluatorError(f"the {builtin} evaluator has no option {name!r}{hint}")
        if wanted := unmet(name, value):
            raise EvaluatorError(f"the option {name} must be {wanted}, not {value!r:.80}")
    for name, field in fields.items():
        required = field.default is field.default_factory is dataclasses.MISSING
        if required and name not in options:
            raise EvaluatorError(f"the {builtin} evaluator needs the option {name!r}")


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def is_names(value: Any) -> bool:
    """Whether it maps names to text."""
    return isinstance(value, Mapping) and all(isinstance(text, str) for text in value.values())


def check_distinct(targets: Mapping[str, str]) -> None:
    """`targets` says what each of the study's parameters sets. No two may set the same."""
    setters: dict[str, str] = {}
    for name, target in targets.items():
        if setters.setdefault(target, name) != name:
            raise EvaluatorError(f"{setters[target]} and {name} both set {target}")
