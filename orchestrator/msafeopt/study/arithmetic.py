"""The arithmetic in rules and formulas. Text is parsed, and is never executed."""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

from msafeopt.study.problems import Problem, quoted
from msafeopt.study.sizes import MAX_POWER

Formula = Callable[[Mapping[str, Any]], Any]

_WORD = re.compile(
    r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|`(?P<quoted>[^`]*)`|(?P<bare>[^\W\d][\w.]*)"
)
_STRAY = re.compile(r"[^-+*/<>=!(), .0-9eEn]")
_FUNCTIONS = {"max": "e0", "min": "e1", "abs": "e2"}
"""Each has a label in the parsed text, as each name has one from n0 on."""
_ARITHMETIC = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
_DEEPEST = 120


def read(text: str, check_name: Callable[[str], None], allowed: str) -> tuple[ast.expr, list[str]]:
    """The text's tree, and the names in it. `allowed` says what it may hold. Raises Problem."""
    names: list[str] = []

    def numbered(word: re.Match[str]) -> str:
        name = word["bare"] or word["quoted"]
        if name is None:
            return word[0]
        if word.string[word.end() :].lstrip().startswith("("):
            if word["bare"] in _FUNCTIONS:
                return f" {_FUNCTIONS[name]} "
            raise Problem(f"{quoted(name)} is followed by a bracket, like a function; {allowed}")
        check_name(name)
        names.append(name)
        return f" n{len(names) - 1} "

    plain = " ".join(_WORD.sub(numbered, text).split())
    if stray := _STRAY.search(plain):
        advice = "write a power as **" if stray[0] == "^" else allowed
        raise Problem(f"{quoted(stray[0])} is not arithmetic; {advice}")
    if comma := re.search(r"\d+,\d+", plain):
        advice = "write a decimal point, or a space after a comma between two numbers"
        raise Problem(f"{quoted(comma[0])} is not arithmetic; {advice}")
    try:
        return ast.parse(plain, mode="eval").body, names
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise Problem(f"{quoted(text)} cannot be read; {allowed}") from None


def formula_of(node: ast.expr, names: list[str], allowed: str, depth: int = 0) -> Formula:
    import numpy as np  # Only a study with arithmetic pays for loading it.

    if depth > _DEEPEST:
        raise Problem("is too long a chain of operations; split it, or simplify it")
    match node:
        case ast.Name(id=label):
            name = names[int(label[1:])]
            return lambda values: values[name]
        case ast.Constant(value=int() | float() as number) if abs(number) < 1e300:
            # NumPy's numbers overflow to infinity, where Python's would raise or fill the memory.
            return lambda _: np.float64(number)
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=inner):
            value = formula_of(inner, names, allowed, depth + 1)
            return value if isinstance(sign, ast.UAdd) else lambda values: -value(values)
        case ast.Call(func=ast.Name(id=label), args=args, keywords=[]) if label.startswith("e"):
            terms = [formula_of(each, names, allowed, depth + 1) for each in args]
            if (label == _FUNCTIONS["abs"]) != (len(terms) == 1) or not terms:
                raise Problem("`abs` takes one term, and `max` and `min` take two or more")
            if len(terms) == 1:
                return lambda values: np.abs(terms[0](values))
            pick = np.maximum if label == _FUNCTIONS["max"] else np.minimum
            return lambda values: reduce(pick, (term(values) for term in terms))
        case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _ARITHMETIC:
            first, second = (formula_of(each, names, allowed, depth + 1) for each in (left, right))
            if isinstance(sign, ast.Pow):
                named = any(isinstance(part, ast.Name) for part in ast.walk(right))
                with np.errstate(all="ignore"):
                    if named or not abs(second({})) <= MAX_POWER:
                        raise Problem(f"a power must be a number from -{MAX_POWER} to {MAX_POWER}")
            return lambda values: _ARITHMETIC[type(sign)](first(values), second(values))
    raise Problem(f"is not plain arithmetic, or has too large a number; {allowed}")
