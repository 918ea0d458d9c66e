"""The rules. A rule is a function from `Columns` to a `Choice`, and picks only open cells."""

from collections.abc import Callable

from msafeopt.search.columns.rules import m_safeopt, m_safeucb, optimistic, predvar, safeopt_mc
from msafeopt.search.columns.table import Choice, Columns
from msafeopt.study.settings import RuleName

Rule = Callable[[Columns], Choice]

RULES: dict[RuleName, Rule] = {
    "optimistic": optimistic.choose,
    "m-safeopt": m_safeopt.choose,
    "m-safeucb": m_safeucb.choose,
    "safeopt-mc": safeopt_mc.choose,
    "predvar": predvar.choose,
}
