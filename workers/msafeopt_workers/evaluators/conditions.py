"""The values of a scenario, or of a simulated plant, in a built-in evaluator's options.

An option says `$payload` where the value `payload` goes.
"""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from msafeopt_workers.contract import EvaluatorError, EvaluatorSpec
from msafeopt_workers.evaluators.options import suggest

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

    def value_of(text: str) -> Any:
        if not text.startswith("$"):
            return text
        if (name := text[1:]) not in context:
            raise EvaluatorError(f"there is no value {name!r} for {text}{suggest(name, context)}")
        return context[name]

    return with_each_text(option, value_of)


def names_in(option: Any) -> list[str]:
    """Those that it writes as `$name`."""
    texts: list[str] = []
    with_each_text(option, texts.append)
    return [text[1:] for text in texts if text.startswith("$")]


def with_each_text(option: Any, change: Callable[[str], Any]) -> Any:
    """A copy in which every text is changed, however deep in lists and mappings."""
    if isinstance(option, Mapping):
        return {key: with_each_text(each, change) for key, each in option.items()}
    if isinstance(option, list | tuple):
        return [with_each_text(each, change) for each in option]
    return change(option) if isinstance(option, str) else option
