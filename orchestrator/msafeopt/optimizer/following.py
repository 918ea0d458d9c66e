"""How one scenario walks to a setting that another has found, and how long that takes."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats, Ints
from msafeopt.explain.recommendation import ranked
from msafeopt.model.length import length_of
from msafeopt.optimizer.scenario import Scenario
from msafeopt.optimizer.turn import Turn
from msafeopt.optimizer.walk import in_steps
from msafeopt.safety import trodden
from msafeopt.safety.cap.heights import FIRST_CLIMB
from msafeopt.safety.moves import straight_moves
from msafeopt.safety.safe_set import SafeSet
from msafeopt.safety.trust_region import GROWTH, USUAL
from msafeopt.search.digits import rounded
from msafeopt.search.planner import Plan
from msafeopt.study.space import SAME, points_at
from msafeopt.trial import Params, Trial

BLOCKED = 0.1
"""Of the trust radius: a walk whose next step is shorter has met a limit."""
TWINNED = 1 / 3
"""Of the steps on a walk, about so many need a twin."""
_SHARES = np.geomspace(1, 2e-4, 96)
"""Of the way that is left: the steps that are offered to the certificate."""


def is_ready(scenario: Scenario) -> bool:
    """Whether it has a result to move from."""
    return not scenario.twins.must_measure and scenario.planner.safe_set().ready


def rows_at(scenario: Scenario, params: Params) -> Ints:
    return np.flatnonzero([trial.params == params for trial in scenario.evidence.trials])


def recommendable(scenario: Scenario, params: Params) -> int | None:
    """Its row at this setting, if it has *met* that: kept every limit, and measured its loops."""
    if not len(rows := rows_at(scenario, params)):
        return None
    return next(ranked(scenario.planner.safe_set(), None, rows), None)


def stride_of(safe_sets: Sequence[SafeSet]) -> float:
    """How long a step of a walk can be expected to be, by the longer half of those so far."""
    lengths = [USUAL / 2]
    for places in (each.known.places for each in safe_sets):
        apart = cdist(places, places) + np.triu(np.full((len(places), len(places)), 1e3))
        lengths += length_of(places - places[apart.argmin(axis=1)])[1:].tolist()
    return max(float(np.quantile(lengths, 0.7)), USUAL / 2)


def trials_to(scenario: Scenario, target: Params, stride: float) -> float:
    """How many it is expected to need, until it has met the target."""
    if recommendable(scenario, target) is not None:
        return 0
    safe_set, twins = scenario.planner.safe_set(), scenario.twins
    point = scenario.space.point(target)[None]
    left = straight_moves(safe_set.known, point).lengths[0]
    # A first step is short, since nothing is known of the noise.
    step, steps = min(safe_set.certificate.radius, stride / (1 if safe_set.known.moved else 3)), 0
    if trodden.is_possible(safe_set) and not scenario.study.safety.step:
        step = stride = max(stride, trodden.LONGEST / 2)
    while left > 0 and steps < scenario.study.budget:
        left, step, steps = left - step, min(GROWTH * step, stride), steps + 1
    steps = max(steps, math.ceil(steps_back(scenario, point)[0]))
    if scenario.study.capped:  # It may also begin at the safe end, and climb.
        steps = min(steps, 1 + math.ceil(point[0, 0] / FIRST_CLIMB))
    if not (twins.excites and scenario.study.distorted):
        return max(steps, 1)
    return steps + max(steps if twins.always else TWINNED * (steps + 1), 1)


def steps_back(scenario: Scenario, points: Floats) -> Floats:
    """From each point to the nearest of its results, in multiples of `max_step`."""
    if not any(each.max_step for each in scenario.study.parameters.values()):
        return np.zeros(len(points))
    anchors = scenario.planner.safe_set().known.anchors
    apart = cdist(in_steps(scenario, points), in_steps(scenario, anchors), "chebyshev")
    return np.asarray(apart.min(axis=1))


def in_reach(scenario: Scenario, turn: Turn) -> bool:
    """Whether `max_step` lets the rig be sent to any of its results."""
    return bool(turn.box.contains(scenario.planner.safe_set().known.anchors).any())


def step_back(scenario: Scenario, other: Scenario, turn: Turn) -> Trial | None:
    """A repeat of one of the other's results, that takes the rig nearer to this scenario's."""
    known, permits = other.planner.safe_set().known, other.permits(turn)
    places = other.traffic.rigs.places(turn.worker) or [np.mean(turn.box, axis=0)]
    here, *left = steps_back(scenario, np.vstack([places[-1], known.anchors]))
    for at in np.argsort(left, kind="stable"):
        row = known.rows[at]
        again, point = other.evidence.trials[row].id, other.evidence.asked[row]
        if not (turn.box.contains(point) and known.calm[at] and left[at] < here - SAME):
            continue
        if plan := other.planner.towards(point, permits, again):
            return other.trial_of(plan, turn)
    return None


def step_to(scenario: Scenario, target: Params, turn: Turn, ahead: Scenario | None) -> Trial | None:
    """None if it cannot get nearer, or has been there and not met it. Another may be `ahead`."""
    singles, point = scenario.twins.at_hand(turn.box, turn.worker), scenario.space.point(target)
    if plain := next((each for each in singles if each.params == target), None):
        return scenario.twin_of(plain, turn)
    waits = any(each.params == target for each in scenario.twins.single.values())
    if len(rows_at(scenario, target)) and not waits:
        return None
    plan = _towards(scenario, point, turn)
    if ahead and not waits and not (scenario.twins.always and singles):
        behind = _left(scenario, plan.point, point) if plan else np.inf
        leap = _in_the_tracks(scenario, ahead, point, turn)
        if leap and _left(scenario, scenario.space.point(leap.params), point) < behind:
            return leap
    arrives = plan is not None and np.allclose(plan.point, point, 0, SAME)
    if (scenario.twins.always or not arrives) and (twin := scenario.twin(turn, exploring=False)):
        return twin
    if plan is None:
        return None
    trial = scenario.trial_of(plan, turn)
    return replace(trial, params=dict(target)) if arrives else trial


def _left(scenario: Scenario, point: Floats, target: Floats) -> float:
    return float(length_of(np.diff(scenario.planner.metric(np.array([point, target])), axis=0))[0])


def _in_the_tracks(scenario: Scenario, ahead: Scenario, target: Floats, turn: Turn) -> Trial | None:
    """The farthest of the other's results on the way, to which a move is certified."""
    safe_set, other = scenario.planner.safe_set(), ahead.planner.safe_set().known
    names = [other.evidence.outputs[at] for at in safe_set.known.gradual_limits]
    for row, worst in reversed(trodden.certified(safe_set, other, target).items()):
        if scenario.permits(turn).allow(point := other.evidence.points[[row]])[0]:
            return replace(
                scenario.trial_of(Plan(point[0], "model"), turn),
                params=dict(other.evidence.trials[row].params),
                bounds=dict(zip(names, worst.tolist(), strict=True)),
                safe_fraction=None,
            )
    return None


def _towards(scenario: Scenario, target: Floats, turn: Turn) -> Plan | None:
    """The farthest certified point on the straight way there. Under a cap, also from below."""
    safe_set, permits = scenario.planner.safe_set(), scenario.permits(turn)
    known, permits = safe_set.known, replace(permits, spacing=permits.least_spacing)
    origin = known.anchors[straight_moves(known, target[None]).anchors]
    way = known.metric.stretched(target[None]) - known.metric.stretched(origin)
    points = known.metric.moved(np.repeat(origin, len(_SHARES), 0), _SHARES[:, None] * way)
    if scenario.study.capped:
        points = np.vstack(
            [points, points_at(_SHARES * target[0], np.tile(target[1:], (len(_SHARES), 1)))]
        )
    points = known.space.snap(np.clip(points, permits.low, permits.high))
    points = rounded(known, points, origin[0], np.ones(len(points)))
    long = straight_moves(known, points).lengths > BLOCKED * safe_set.certificate.radius
    points = points[long & permits.allow(points)]
    if permits.allow(target[None])[0] or known.are_anchors(target[None])[0]:
        points = np.vstack([target, points])
    points = points[safe_set.passes(points)] if len(points) else points
    if not len(points):
        return None
    nearest = np.linalg.norm(known.metric(points) - known.metric(target[None]), axis=1).argmin()
    return scenario.planner.towards(points[nearest], permits)
