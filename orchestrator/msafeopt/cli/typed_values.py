"""Contexts and results typed on the command line. A typo must never become a result."""

from collections.abc import Iterable
from difflib import get_close_matches

from msafeopt.errors import InputError
from msafeopt.study import Study
from msafeopt.study.numerals import has_comma, number_advice, read_number
from msafeopt.study.problems import quoted, suggestion
from msafeopt.study.readings import broken_limits
from msafeopt.trial import Params


def read_context(study: Study, words: list[str] | None) -> Params:
    typed = _assignments(words, "--context payload=2.5", study.contexts)
    context: Params = {}
    for name, text in typed.items():
        if name not in study.contexts:
            advice = suggestion(name, study.contexts) if study.contexts else "it has none"
            raise InputError(f"{name} is not a context of this study; {advice}")
        try:
            context[name] = study.contexts[name].read(text)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        if not study.contexts[name].holds(context[name]):
            raise InputError(f"{name}: must be {study.contexts[name].describe()}, not {text}")
    for name in study.contexts:
        if name not in context:
            raise InputError(f"the context {name} needs a value: add --context {name}=VALUE")
    return context


def read_outputs(study: Study, words: list[str] | None, *, complete: bool) -> Params:
    """With `complete`, the objective and every limited output must be there, or their terms."""
    try:
        typed = _assignments(words, f"{study.outputs[0]}=0.5", study.readings)
        _check_names(study, typed, complete)
        # A reading past its limit is taken however it is written, unless a comma makes it unclear.
        past = broken_limits(study, {k: v for k, v in typed.items() if not has_comma(v)})
        return {
            name: _output(name, text, name in study.readings and name not in past)
            for name, text in typed.items()
        }
    except InputError as error:
        raise InputError(f"{error}. Nothing was recorded.") from None


def _assignments(words: list[str] | None, example: str, names: Iterable[str]) -> dict[str, str]:
    """Split `NAME=VALUE` words. One of `names` may hold an equals sign itself."""
    found: dict[str, str] = {}
    for word in words or ():
        starts = (name for name in names if word.startswith(f"{name}="))
        name = max(starts, key=len, default=word.partition("=")[0])
        name, value = name.strip(), word[len(name) + 1 :].strip()
        if not (name and value):
            raise InputError(f"{quoted(word)}: write NAME=VALUE with no spaces, as in {example}")
        if name in found:
            raise InputError(f"{name} is given twice")
        found[name] = value
    return found


def _check_names(study: Study, typed: dict[str, str], complete: bool) -> None:
    missing = study.lacking(typed)
    for name in typed:
        if name in study.loop_outputs:
            raise InputError(f"{name} is worked out from the loop's series; give them with --log")
        if name in {*study.parameters, *study.contexts}.union(*study.scenarios.values()):
            raise InputError(f"{name} was fixed when the trial was handed out; give outputs only")
        if name == "aborted":
            raise InputError("report an abort with --aborted")
        if name not in study.readings and get_close_matches(
            name.casefold(), [other.casefold() for other in missing]
        ):
            raise InputError(f"{name} is not an output of this study ({suggestion(name, missing)})")
    if complete and missing:
        raise InputError(f"give a value for {', '.join(missing)}, or use --failed or --aborted")


def _output(name: str, text: str, needed: bool) -> int | float | str:
    number = read_number(text)
    if number is not None:
        return number
    if needed and text.strip().casefold() in ("false", "true"):
        return int(text.strip().casefold() == "true")
    if needed or has_comma(text):
        raise InputError(f"{name}: {quoted(text)} is not a finite number{number_advice(text)}")
    return text
