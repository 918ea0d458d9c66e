"""Rules among parameters: text is parsed into arithmetic, and is never executed."""

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass

from msafeopt.study.arithmetic import Formula, formula_of, read
from msafeopt.study.problems import Problem, quoted, suggestion
from msafeopt.study.ranges import Range
from msafeopt.study.sizes import MAX_RULE_LENGTH

_COMPARISONS = {ast.Lt: (1, True), ast.LtE: (1, False), ast.Gt: (-1, True), ast.GtE: (-1, False)}
_ALLOWED = "a rule holds only names, numbers, brackets, + - * / **, max, min, abs and < <= > >="


@dataclass(frozen=True)
class Comparison:
    """`lesser` is at most `greater`. Each takes arrays, by name."""

    lesser: Formula
    greater: Formula
    strict: bool
    names: tuple[str, ...]


def parse(text: str, ranges: Mapping[str, Range]) -> list[Comparison]:
    """One for each link of a chain such as `0 < a < b`. Raises Problem."""
    if len(text) > MAX_RULE_LENGTH:
        raise Problem(f"a rule can have at most {MAX_RULE_LENGTH:,} characters")
    tree, names = read(text, lambda name: _check_name(name, ranges), _ALLOWED)
    if not isinstance(tree, ast.Compare):
        raise Problem(f"{quoted(text)} must compare two things, as `kd <= 0.5 * kp` does")
    if not names:
        raise Problem(f"{quoted(text)} names no parameter")
    terms = [formula_of(node, names, _ALLOWED) for node in (tree.left, *tree.comparators)]
    comparisons = []
    for at, sign in enumerate(tree.ops):
        if type(sign) not in _COMPARISONS:
            raise Problem("compare with < <= > or >=; to tie two values, tune just one of them")
        order, strict = _COMPARISONS[type(sign)]
        lesser, greater = terms[at : at + 2][::order]
        comparisons.append(Comparison(lesser, greater, strict, tuple(dict.fromkeys(names))))
    return comparisons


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
