"""PredVar (after Schreiter et al., 2015): pure exploration of the safe set."""

from functools import reduce

from msafeopt.arrays import Mask
from msafeopt.search.columns.table import Choice, Columns, better


def choose(columns: Columns) -> Choice:
    return least_certain(columns, columns.safe)


def least_certain(columns: Columns, cells: Mask) -> Choice:
    """The cell where any output's confidence interval is widest."""
    fields = [columns.objective, *columns.limits]
    return reduce(better, [Choice(*field.widest(cells & columns.open)) for field in fields])
