"""M-SafeUCB (Losalka and Scarlett, 2023): find the whole boundary, and ignore the objective."""

import numpy as np

from msafeopt.search.columns.table import Choice, Columns


def choose(columns: Columns) -> Choice:
    """Evaluate the least certain point of the boundary."""
    widths = [field.output.beta * columns.at_boundary(field).spread for field in columns.limits]
    expanders = columns.open_top & (columns.boundary < 1)
    return Choice(np.where(expanders, np.max(widths, axis=0), -np.inf), columns.top)
