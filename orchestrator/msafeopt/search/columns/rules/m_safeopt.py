"""M-SafeOpt (Losalka and Scarlett, 2024): cases 1, 2 and 3."""

from typing import NamedTuple

import numpy as np

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.search.columns.rules import m_safeucb
from msafeopt.search.columns.table import Choice, Columns, better

_SMALLEST_SLOPE = 1e-3


class Sets(NamedTuple):
    """By column."""

    eliminated: Mask
    expanders: Mask
    """G_t: the columns whose boundary is worth evaluating."""
    maximizers: Mask
    """M_t: the columns whose most promising safe level is."""
    levels: Ints
    """That level."""


def choose(columns: Columns) -> Choice:
    """Evaluate the least certain point that could still improve on the best."""
    study, objective = columns.study, columns.objective
    if study.objective.monotone and study.search.goal == "every-x":
        return m_safeucb.choose(columns)
    found = sets(columns)
    width = objective.output.beta * columns.at_boundary(objective).spread
    for field, slope in zip(columns.limits, columns.slopes.limits, strict=True):
        weight = field.output.beta
        if study.search.acquisition == "refined":
            weight *= columns.slopes.objective / max(slope, _SMALLEST_SLOPE)
        width = np.maximum(width, weight * columns.at_boundary(field).spread)
    expand = np.where(found.expanders & columns.open_top, width, -np.inf)

    refine, rows = np.full_like(expand, -np.inf), np.flatnonzero(found.maximizers)
    refine[rows] = objective.output.beta * objective.at(rows, found.levels[rows]).spread
    return better(Choice(expand, columns.top, found.eliminated), Choice(refine, found.levels))


def sets(columns: Columns) -> Sets:
    objective, beta = columns.objective, columns.objective.output.beta
    every_x = columns.study.search.goal == "every-x"
    alive = columns.alive & columns.occupied
    best_certain = columns.best_certain(by_column=every_x)
    mean, sd, _ = columns.at_boundary(objective)
    gain = columns.slopes.objective * (highest_safe(columns) - columns.boundary)
    expanders = alive & (mean + beta * sd + gain > best_certain)
    if columns.study.objective.monotone:
        return Sets(~expanders, expanders, np.zeros_like(alive), columns.top)

    floor = np.where(expanders | every_x, -np.inf, best_certain)
    promise, levels = objective.highest(columns.inside & alive[:, None], beta, floor)
    alive &= promise >= floor
    # Where the most promising level may not be handed out, the next best stands in.
    if (barred := alive & ~columns.allowed[columns.rows, levels]).any():
        no_floor = np.full(len(alive), -np.inf)
        others = objective.highest(columns.open & barred[:, None], beta, no_floor)
        promise, levels = np.where(barred, others[0], promise), np.where(barred, others[1], levels)
    return Sets(~alive, expanders, alive & np.isfinite(promise), levels)


def highest_safe(columns: Columns) -> Floats:
    """The highest `s` that could be safe, were each limited output to rise as slowly as it can."""
    highest = np.ones(len(columns.x))
    for field, slope in zip(columns.limits, columns.slopes.limits, strict=True):
        mean, sd, _ = columns.at_boundary(field)
        slack = field.output.limit - (mean - field.output.beta * sd)
        highest = np.minimum(highest, columns.boundary + slack / max(slope, 1e-12))
    return np.maximum(highest, columns.boundary)
