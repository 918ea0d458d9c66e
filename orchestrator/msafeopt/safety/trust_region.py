"""How far from an anchor the models are believed. Lengths are those of `length_of`.

Each result is held against what was predicted just before it. That needs the models, which a replay
does not build, so the outcome is written into the trial's notes.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats, Ints, Mask
from msafeopt.model.evidence import reading_of
from msafeopt.model.length import COUNTED, length_of
from msafeopt.model.metric import E_FOLDS, LEVEL
from msafeopt.model.presets import CROWD
from msafeopt.safety.known import KEPT_SLACK, NOISE_SDS, Known
from msafeopt.safety.moves import Moves, straight_moves
from msafeopt.trial import Trial

NOTE = "step"
TARGET = "target"
"""In a trial's notes: the setting that it heads for, which another scenario has found."""
FIRST = 0.003
"""With numbers alone, one reading cannot show how near a limit is, so the first steps are tiny."""
USUAL = 0.15
"""Well inside a gain margin of 1.4. At 0.25, a plant that falls with little notice often does."""
USUAL_GUIDED = 0.25
"""To begin with, while a simulator shows how the curves bend."""
USUAL_MEASURED = 0.6
"""And while the loops are measured, since they then certify stability."""
LONGEST, LONGEST_GUIDED = 0.6, 1.0
"""While curves come out as predicted: on their own, and with a simulator's."""
TRUE, TRUE_GUIDED, WRONG = 0.5, 0.8, 1.0
"""Prediction errors, as shares of the predicted change: under which the radius grows, on its own
and with a simulator, and over which it shrinks."""
GROWTH = 2.0
"""The factor by which it does either."""
BESIDE_A_FLOOR = (0.4, 0.6)
"""Of the usual radius: for one worker, and for several, whose trials warn each other. Without it,
one run in four on an unstable plant breaks a limit on overshoot."""
BESIDE_RINGING, ONE_GAIN, AWAY_FROM_RINGING = 0.07, 0.25, 1.5
"""See `too_long_beside_ringing`."""
ASIDE = 0.05
"""See `too_far_aside`. Without it, a balancing robot falls in a quarter of long runs."""
SURPRISE = 0.1
"""A reading is a surprise if it passes its bound by this share of the slack that the bound left."""
SAMPLED = 8
"""A crowd's results are much alike, and each comparison fits a model. So once there are many, as
few as one in so many is compared. Every one can still be a surprise."""
_REMEMBERED = 64
"""Results. No earlier one has a bearing on the radius."""


class Step(NamedTuple):
    length: float
    error: float
    """Of the predicted curves, as a share of their predicted change."""
    guided: bool
    """Whether the prediction built on a simulator."""


def step_of(trial: Trial) -> Step | None:
    return Step(*trial.notes[NOTE]) if NOTE in trial.notes else None


def usual_radius(known: Known) -> float:
    if not known.limits_on_curves:
        return USUAL
    if known.local.measured.any():
        return USUAL_MEASURED
    return USUAL_GUIDED if known.local.latest.guided else USUAL


def radius_of(known: Known) -> float:
    """The trust region's update, result by result."""
    evidence, model = known.evidence, known.local.latest
    on_curves = known.limits_on_curves
    # A linear range may hold an offset, for which a gain's step is far too long. One move tells.
    if (
        on_curves
        and known.posterior.sizes
        and known.space.continuous
        and not (known.moved or model.guided)
    ):
        return FIRST
    longest = (LONGEST_GUIDED if model.guided else LONGEST) if on_curves else USUAL
    # The opening lasts until each slope has been probed, or another system has shown the way.
    shown = model.guided or any(TARGET in trial.notes for trial in evidence.trials[:2])
    opening = 0 if on_curves or known.study.capped else 1 if shown else evidence.size
    first = max(opening - 1, len(evidence) - _REMEMBERED, 0)
    usual = usual_radius(known)
    least = usual if known.local.measured.any() else USUAL
    radius = FIRST if opening > first else usual
    for trial in evidence.trials[first + 1 :]:
        step = step_of(trial)
        if _surprised(known, trial):
            radius = max(min(radius, usual) / GROWTH, FIRST)
        elif radius < least:
            radius = min(GROWTH * radius, least)
        elif step and step.error < (TRUE_GUIDED if step.guided else TRUE):
            radius = max(radius, GROWTH * step.length)
        elif step and step.error > WRONG:
            radius = max(min(radius, step.length) / GROWTH, least)
    return max(min(radius, longest), _one_level(known) * (not known.space.continuous))


def radii_of_numbers(
    known: Known, radius: float, anchors: Ints, noises: Floats, plain: Mask | bool = True
) -> Floats:
    """The radius around each of these anchors, by the `plain` limits: those without a curve.

    A peak is the largest of several, and its number says nothing of the next until that is on top.
    So the radius shrinks with the slack, and beside a *floor*: results that all read the least
    seen, within `noises`, as overshoot reads 0 until it is nearly too late.
    """
    readings = known.in_slacks(known.evidence.readings[known.rows][:, known.gradual_limits])
    nearby = E_FOLDS * cdist(known.places[anchors], known.places) <= 2 * USUAL
    on_floor = readings <= readings.min(axis=0) + NOISE_SDS * noises + 1e-6
    beside = BESIDE_A_FLOOR[known.study.workers > 1]
    shares = np.where(nearby @ on_floor.astype(float) > 2, beside, 1)
    shares = shares * np.sqrt(np.clip(-readings[anchors], KEPT_SLACK, 1))
    shares = shares.min(axis=1, initial=1, where=plain)
    return np.asarray(np.clip(USUAL * shares, min(_one_level(known), radius), radius))


def too_long_beside_ringing(known: Known, radius: float, moves: Moves, slacks: Floats) -> Floats:
    """By how much moves are, whose anchors have these shares of ringing's limit left.

    Ringing rises ever more steeply, which no model of calm results foresees. At its limit the gain
    margin is about 1.4, so `ONE_GAIN` bounds the change of each. The whole move is shorter still
    while it rests on a simulator alone, whose best setting may lie on the very edge, or on
    measured loops alone, from which a dead band hides gain.
    """
    spare, measured = AWAY_FROM_RINGING * np.maximum(slacks, 0) ** 2, known.local.measured.any()
    if known.local.latest.guided != measured and radius <= usual_radius(known):
        return np.asarray(moves.lengths - np.maximum(BESIDE_RINGING + spare, _one_level(known)))
    largest = E_FOLDS * np.abs(moves.ends - moves.starts)[:, : known.space.width].max(axis=1)
    return np.asarray(np.where(measured, -1, largest - (ONE_GAIN + spare)))


def too_far_aside(known: Known, moves: Moves) -> Floats:
    """By how much moves are, where a prior has shown the way and no loop is measured.

    The rig has then come along one line, on which ringing says nothing of the edge beside it. So
    the part of a move that the nearest results do not span is short, and beside a result that rang
    the whole move is. Near the start, the margin that it is vouched for holds in every direction.
    """
    width, excess = known.space.width, np.full(len(moves.lengths), -1.0)
    if known.likeness is None or known.local.measured.any() or known.study.capped:
        return excess
    places, level = known.places[:, :width], _one_level(known)
    for anchor in np.unique(moves.anchors):
        apart, rows = length_of(places - places[anchor]), moves.anchors == anchor
        if 0 in (nearest := np.argsort(apart, kind="stable")[: width + COUNTED]):
            continue
        spread = E_FOLDS * (places[nearest] - places[nearest].mean(axis=0)) / ASIDE
        steps = (moves.ends - moves.starts)[rows, :width]
        aside = steps @ np.linalg.inv(spread.T @ spread + np.eye(width))
        excess[rows] = length_of(aside) - max(ASIDE, level)
        if (apart[known.rings[known.rows] > 0] < 2 * USUAL).any():
            excess[rows] = np.maximum(excess, moves.lengths - max(BESIDE_RINGING, level))[rows]
    return excess


def _one_level(known: Known) -> float:
    """A move to the next level cannot be shortened. 0 where there is none within `USUAL`."""
    space, gaps = known.space, [0.0]
    for index in (each for each in space.stepped if each >= known.study.capped):
        levels = space.axes[index].levels
        places = [0, LEVEL] if levels is None else known.metric.along(index, levels)
        gaps.append(E_FOLDS * np.diff(places).max(initial=0) + 1e-9)
    return max(gap for gap in gaps if gap <= USUAL)


def compared(known: Known, trial: Trial, point: Floats) -> Step | None:
    """For a result that the models do not have yet. None if no curves were predicted for it."""
    stride = min(known.study.workers // CROWD, SAMPLED)
    if stride and len(known.evidence) > _REMEMBERED and len(known.evidence) % stride:
        return None
    moves, curves = straight_moves(known, point[None]), known.local.curves
    if not (curves.has(trial.id) and 0 < moves.lengths[0] < np.inf):
        return None
    [(model, _)] = known.local.of(known.rows[moves.anchors])
    if not model.swings:
        return None
    predicted, seen = (
        model.curves(E_FOLDS * np.vstack([moves.starts, moves.ends])),
        curves.of(trial.id),
    )
    error = change = 1e-30
    for name, swing in model.swings.items():
        before, after = predicted[name] / swing
        error += _power(seen[name] / swing - after)
        change += _power(after - before)
    length, share = (float(f"{each:.3g}") for each in (moves.lengths[0], np.sqrt(error / change)))
    return Step(length, share, model.guided)


def _power(curve: Floats) -> float:
    """Its mean square, less a sensor's noise, which is new in each sample. Noise in the loop stays:
    it may hide a change."""
    return float(max(np.mean(curve[1:] * curve[:-1]), np.mean(curve**2) / np.sqrt(len(curve))))


def _surprised(known: Known, trial: Trial) -> bool:
    for name, side in known.evidence.sides.items():
        slack = side.margin(trial.bounds.get(name, np.nan))
        if side.margin(reading_of(trial, side)) < (1 - SURPRISE) * slack:
            return True
    return trial.safe is False and trial.uses_budget
