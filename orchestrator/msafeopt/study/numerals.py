"""Numbers as people type them."""

import math
import re

_WHOLE = re.compile(r"[-+]?[0-9]{1,300}")
_REAL = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_WITH_COMMA = re.compile(r"[-+]?[0-9][0-9.]*,[0-9][0-9.,]*(?:[eE][-+]?[0-9]+)?")
MINUS_SIGNS = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-"})


def read_number(text: str) -> int | float | None:
    """The finite number that `text` spells with a decimal point. `010` is ten."""
    text = text.strip().translate(MINUS_SIGNS)
    if _WHOLE.fullmatch(text):
        return int(text)
    if _REAL.fullmatch(text) and math.isfinite(number := float(text)):
        return number
    return None


def has_comma(text: str) -> bool:
    return _WITH_COMMA.fullmatch(text.strip().translate(MINUS_SIGNS)) is not None


def number_advice(given: object) -> str:
    """What to do about text that was meant as a number, to end a message with."""
    if not isinstance(given, str):
        return ""
    if read_number(given) is not None:
        return "; write the number without quotes"
    if has_comma(given):
        return "; write decimals with a point, and no thousands separator"
    if re.match(r"[-+]?[0-9.]+\s*[^\s0-9.,_-]", given):
        return "; write the number alone, without a unit"
    return ""
