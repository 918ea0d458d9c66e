"""The evaluators that are given to `run`, in place of those that the study names."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from msafeopt.study import Study
from msafeopt.study.simulator import NAMED_TWICE


def with_given(
    study: Study, evaluator: Any, simulator: Any, notify: Callable[[str], None]
) -> Study:
    """Either may be None. Each only ever takes the place of its own key."""
    if evaluator is not None:
        study = with_evaluator(study, evaluator, notify)
    if simulator is None:
        return study
    bold = with_evaluator(study.for_simulator(), simulator, notify)
    options = [each.evaluator and each.evaluator.options for each in (bold, study)]
    if simulator == evaluator and options[0] == options[1]:
        raise study.error(NAMED_TWICE, "simulator")
    return study.simulated_by(bold)


def with_evaluator(study: Study, evaluator: Any, notify: Callable[[str], None]) -> Study:
    """The study's `options` go to it, unless they can only be for the one that it replaces."""
    named, given = study.evaluator, study.evaluated_by(evaluator)
    if named is None or given.evaluator is None or not named.options:
        return given
    arguments = _option_arguments(evaluator)
    takes_any = any(each.kind is each.VAR_KEYWORD for each in arguments.values())
    takes_one = not arguments.keys().isdisjoint(named.options)
    # A misspelt option must be an error. Otherwise the class would open its default port.
    is_a_rig = named.python is not None and isinstance(evaluator, type) and bool(arguments)
    if not (takes_any or takes_one or is_a_rig):
        notify(
            f"The evaluator that was given takes none of {'simulator.' * study.is_a_part}"
            f"evaluator.options ({', '.join(named.options)}), so they are not used."
        )
        return given
    section = given.evaluator.model_copy(update={"options": named.options})
    return given.model_copy(update={"evaluator": section})


def _option_arguments(evaluator: Any) -> Mapping[str, inspect.Parameter]:
    """A class takes options when it is built, and anything else after a trial's parameters."""
    is_class = isinstance(evaluator, type)
    function = evaluator if is_class else getattr(evaluator, "evaluate", evaluator)
    try:
        arguments = list(inspect.signature(function).parameters.items())
    except (TypeError, ValueError):  # Compiled code may have no signature.
        return {"options": inspect.Parameter("options", inspect.Parameter.VAR_KEYWORD)}
    return dict(arguments if is_class else arguments[1:])
