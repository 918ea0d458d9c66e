"""The way from where a rig stands to the setting that it is to be left on."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from msafeopt.arrays import Floats, Mask
from msafeopt.errors import RunError
from msafeopt.optimizer.scenario import Scenario
from msafeopt.trial import Params

_MOST_STEPS = 1_000
"""On the straight way. It bounds the points to certify, where `max_step` is tiny."""


def next_step(
    scenario: Scenario, worker: str | None, goal: Params, world: Mapping[str, Any] | None
) -> Params:
    """The goal, or a certified setting within `max_step` that leads to it. Raises RunError."""
    space, rigs = scenario.space, scenario.traffic.rigs
    target, context = space.point(goal, world), space.context(world)
    if not _certified(scenario, target[None])[0]:
        raise RunError("that setting is not certified safe now")
    places = rigs.places(worker) or [
        space.point({n: seed[n] for n in goal}, world) for seed in scenario.study.seeds[:1]
    ]
    near = rigs.box(places, context).contains
    if near(target):
        return goal
    here = np.concatenate([places[-1][: space.size], context])
    count = min(
        int(np.ptp(in_steps(scenario, np.array([here, target])), axis=0).max()), _MOST_STEPS
    )
    line = space.snap(here + np.linspace(0, 1, 4 * count + 5)[1:-1, None] * (target - here))
    results = scenario.evidence.asked[scenario.evidence.safe].copy()
    results[:, space.size :] = context
    # The straight way, or failing that the way back through the results.
    for way in (line, results):
        points = np.vstack([target, way[_certified(scenario, way)]])
        steps, reached = in_steps(scenario, points), np.arange(len(points)) == 0
        front = reached.copy()
        while front.any() and not (front & near(points)).any():
            apart = cdist(steps, steps[front], "chebyshev").min(axis=1)
            front = (apart <= 1) & ~reached
            reached |= front
        if len(rows := np.flatnonzero(front & near(points))):
            return space.params(points[rows[0]])
    raise RunError("no chain of certified settings leads there within max_step")


def _certified(scenario: Scenario, points: Floats) -> Mask:
    return scenario.planner.safe_set().holds(points) & scenario.traffic.region.holds(
        points, given=True
    )


def in_steps(scenario: Scenario, points: Floats) -> Floats:
    """Each parameter that has a `max_step`, in multiples of that."""
    space, columns = scenario.space, []
    for index, name in enumerate(space.names[: space.size]):
        if step := scenario.study.parameters[name].max_step:
            # As `Rigs.box` has it: a hair short on a continuous axis, and long on any other.
            step *= 1 + 5e-10 * (1 if space.axes[index].stepped else -1)
            columns.append(space.axes[index].numbers(points[:, index]) / step)
    return np.column_stack(columns)
