"""The arithmetic in rules and formulas. Text is parsed, and is never executed."""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

from msafeopt.study.problems import Problem, quoted, suggestion
from msafeopt.study.ranges import Range
from msafeopt.study.sizes import MAX_POWER, MAX_RULE_LENGTH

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
_COMPARISONS = {ast.Lt: (1, True), ast.LtE: (1, False), ast.Gt: (-1, True), ast.GtE: (-1, False)}
_IN_A_FORMULA = "a formula holds only names, numbers, brackets, + - * / **, max, min and abs"
_IN_A_RULE = "a rule holds only names, numbers, brackets, + - * / **, max, min, abs and < <= > >="
_DEEPEST = 120


@dataclass(frozen=True)
class Inequality:
    """`lesser` is at most `greater`. Each takes arrays, by name."""

    lesser: Formula
    greater: Formula
    strict: bool
    names: tuple[str, ...]


@lru_cache(maxsize=1024)
def parse_formula(text: str) -> tuple[Formula, tuple[str, ...]]:
    """The formula, and the outputs in it. Raises Problem."""
    tree, names = _read(text, _IN_A_FORMULA)
    if not names:
        raise Problem(f"{quoted(text)} names no output")
    return _formula(tree, names, _IN_A_FORMULA), tuple(dict.fromkeys(names))


def parse_rule(text: str, ranges: Mapping[str, Range]) -> list[Inequality]:
    """One for each link of a chain such as `0 < a < b`. Raises Problem."""
    tree, names = _read(text, _IN_A_RULE, ranges)
    if not isinstance(tree, ast.Compare):
        raise Problem(f"{quoted(text)} must compare two things, as `kd <= 0.5 * kp` does")
    if not names:
        raise Problem(f"{quoted(text)} names no parameter")
    terms = [_formula(node, names, _IN_A_RULE) for node in (tree.left, *tree.comparators)]
    links = []
    for at, sign in enumerate(tree.ops):
        if type(sign) not in _COMPARISONS:
            raise Problem("compare with < <= > or >=; to tie two values, tune just one of them")
        order, strict = _COMPARISONS[type(sign)]
        lesser, greater = terms[at : at + 2][::order]
        links.append(Inequality(lesser, greater, strict, tuple(dict.fromkeys(names))))
    return links


def _read(
    text: str, allowed: str, ranges: Mapping[str, Range] | None = None
) -> tuple[ast.expr, list[str]]:
    """The text's tree, and the names in it, which must be among any `ranges`.

    `allowed` says what it may hold.
    """
    if len(text) > MAX_RULE_LENGTH:
        raise Problem(f"can have at most {MAX_RULE_LENGTH:,} characters")
    names: list[str] = []

    def numbered(word: re.Match[str]) -> str:
        name = word["bare"] or word["quoted"]
        if name is None:
            return word[0]
        if word.string[word.end() :].lstrip().startswith("("):
            if word["bare"] in _FUNCTIONS:
                return f" {_FUNCTIONS[name]} "
            raise Problem(f"{quoted(name)} is followed by a bracket, like a function; {allowed}")
        if ranges is not None:
            _check_name(name, ranges)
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


def _check_name(name: str, ranges: Mapping[str, Range]) -> None:
    if name in ("and", "or", "not") and name not in ranges:
        raise Problem(f"`{name}` is not arithmetic; list each rule by itself, and all must hold")
    if name not in ranges:
        advice = suggestion(name, ranges)
        if whole := next((n for n in ranges if name in re.split(r"[^\w.]+", n)), None):
            advice = f"put backticks around a name with spaces or signs: `{whole}`"
        raise Problem(f"{quoted(name)} is not a parameter or context of this study; {advice}")
    if not ranges[name].ordered:
        raise Problem(f"{quoted(name)} has values that are not numbers")


def _formula(node: ast.expr, names: list[str], allowed: str, depth: int = 0) -> Formula:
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
            value = _formula(inner, names, allowed, depth + 1)
            return value if isinstance(sign, ast.UAdd) else lambda values: -value(values)
        case ast.Call(func=ast.Name(id=label), args=args, keywords=[]) if label.startswith("e"):
            terms = [_formula(each, names, allowed, depth + 1) for each in args]
            if (label == _FUNCTIONS["abs"]) != (len(terms) == 1) or not terms:
                raise Problem("`abs` takes one term, and `max` and `min` take two or more")
            if len(terms) == 1:
                return lambda values: np.abs(terms[0](values))
            pick = np.maximum if label == _FUNCTIONS["max"] else np.minimum
            return lambda values: reduce(pick, (term(values) for term in terms))
        case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _ARITHMETIC:
            first, second = (_formula(each, names, allowed, depth + 1) for each in (left, right))
            if isinstance(sign, ast.Pow):
                named = any(isinstance(part, ast.Name) for part in ast.walk(right))
                with np.errstate(all="ignore"):
                    if named or not abs(second({})) <= MAX_POWER:
                        raise Problem(f"a power must be a number from -{MAX_POWER} to {MAX_POWER}")
            return lambda values: _ARITHMETIC[type(sign)](first(values), second(values))
    raise Problem(f"is not plain arithmetic, or has too large a number; {allowed}")
