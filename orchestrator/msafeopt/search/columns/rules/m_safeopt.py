"""M-SafeOpt (Losalka and Scarlett, 2024): cases 1, 2 and 3."""

from typing import NamedTuple

import numpy as np

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.model.output import Output
from msafeopt.search.columns.rules import m_safeucb
from msafeopt.search.columns.table import Choice, Columns, better
from msafeopt.search.columns.view import View

_SMALLEST_SLOPE = 1e-3
"""Of a limit, which is divided by. A flat one would otherwise get all the weight."""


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
    for field in columns.limits:
        weight = field.output.beta
        if study.search.acquisition == "refined":
            slope = max(_limit_slope(columns.view, field.output), _SMALLEST_SLOPE)
            weight *= _objective_slope(columns.view) / slope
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
    gain = _objective_slope(columns.view) * (highest_safe(columns) - columns.boundary)
    expanders = alive & (mean + beta * sd + gain > best_certain)
    if columns.study.objective.monotone:
        return Sets(~expanders, expanders, np.zeros_like(alive), columns.top)

    floor = np.where(expanders | every_x, -np.inf, best_certain)
    promise, levels = objective.highest(columns.inside & alive[:, None], beta, floor)
    alive &= promise >= floor
    # Where the most promising level may not be handed out, the next best stands in.
    if (barred := alive & ~columns.open[columns.rows, levels]).any():
        no_floor = np.full(len(alive), -np.inf)
        others = objective.highest(columns.open & barred[:, None], beta, no_floor)
        promise, levels = np.where(barred, others[0], promise), np.where(barred, others[1], levels)
    return Sets(~alive, expanders, alive & np.isfinite(promise), levels)


def highest_safe(columns: Columns) -> Floats:
    """The highest `s` that could be safe, were each limited output to rise as slowly as it can."""
    highest = np.ones(len(columns.x))
    for field in columns.limits:
        slope = _limit_slope(columns.view, field.output)
        mean, sd, _ = columns.at_boundary(field)
        slack = field.output.limit - (mean - field.output.beta * sd)
        highest = np.minimum(highest, columns.boundary + slack / max(slope, 1e-12))
    return np.maximum(highest, columns.boundary)


def _objective_slope(view: View) -> float:
    """L_f, in the model's units: the fastest that the objective can gain with `s`. Unless the user
    gives it, it is the posterior's at the results so far."""
    output, given = view.now.known.posterior.objective, view.now.study.search.objective_slope
    if given is not None:
        return output.scale.size(given)
    mean, sd = output.slope(view.results)
    return float((mean + sd).max(initial=0))


def _limit_slope(view: View, limit: Output) -> float:
    """L'_g, likewise: the slowest that a limited output can rise. 0 always holds."""
    study = view.now.study
    given = study.search.limit_slope
    slope = given.get(study.sides[limit.name].output) if isinstance(given, dict) else given
    if slope is not None:
        return limit.scale.size(slope)
    means = limit.mean_slope(view.results[view.results[:, 0] > 0])
    return max(float(means.min()), 0.0) if len(means) else 0.0
