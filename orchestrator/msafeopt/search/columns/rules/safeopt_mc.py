"""SafeOpt-MC (Berkenkamp et al., 2021), with the boundary for its expanders, as in the paper."""

from msafeopt.arrays import Mask
from msafeopt.search.columns.rules.predvar import least_certain
from msafeopt.search.columns.table import Choice, Columns


def choose(columns: Columns) -> Choice:
    """Evaluate the least certain point that could be the best, or could widen the safe set."""
    return least_certain(columns, maximizers(columns) | expanders(columns))


def maximizers(columns: Columns) -> Mask:
    return columns.safe & ~columns.objective.under(columns.safe, columns.best_certain()[0])


def expanders(columns: Columns) -> Mask:
    if columns.edge is not None:
        return columns.edge
    on_boundary: Mask = columns.s == columns.boundary[:, None]
    return columns.safe & on_boundary & (columns.s < 1)
