"""The values of a scenario, or of a simulated plant, in a built-in evaluator's options.

An option says `$payload` where the value `payload` goes.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

from msafeopt_workers.contract import EvaluatorError, EvaluatorSpec
from msafeopt_workers.evaluators.reference import suggest

T = TypeVar("T")


def in_each_condition(spec: EvaluatorSpec, read: Callable[[dict[str, Any]], T]) -> list[T]:
    """What `read` makes of each example of a trial's context. Its errors say which that was."""
    results = []
    for words, context in spec.conditions:
        try:
            results.append(read(context))
        except EvaluatorError as error:
            raise type(error)(f"{words}: {error}") from None
    return results or [read({})]


def filled(spec: EvaluatorSpec, option: Any, context: Mapping[str, Any]) -> Any:
    """With the value in place of each `$name`. In a study with no such values, that is text."""
    if not spec.conditions:
        return option
    if isinstance(option, Mapping):
        return {key: filled(spec, each, context) for key, each in option.items()}
    if isinstance(option, list | tuple):
        return [filled(spec, each, context) for each in option]
    if not (isinstance(option, str) and option.startswith("$")):
        return option
    if (name := option[1:]) not in context:
        raise EvaluatorError(f"there is no value {name!r} for {option}{suggest(name, context)}")
    return context[name]


def names_in(option: Any) -> Iterator[str]:
    """Those that it writes as `$name`."""
    if isinstance(option, str) and option.startswith("$"):
        yield option[1:]
    elif isinstance(option, Mapping | list | tuple):
        for each in option.values() if isinstance(option, Mapping) else option:
            yield from names_in(each)
