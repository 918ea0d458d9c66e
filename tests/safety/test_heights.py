"""How high a cap may be raised in a column."""

import json
from pathlib import Path

import numpy as np
import pytest
from benchmarks.problems import Problem
from tests.toy import S, X, run, toy

from msafeopt import Optimizer
from msafeopt.safety.cap.heights import Cap
from msafeopt.study.space import points_at

LOW_READINGS = json.loads((Path(__file__).parent / "low_readings.json").read_text())
"""By a random problem's seed: results [s, x, y, g] on a noisy or glitching rig, of which a late one
read too low, and the column in which a climb that trusted it would break the limit."""


@pytest.mark.parametrize("seed", LOW_READINGS)
def test_a_reading_that_came_out_low_does_not_lead_a_climb_past_the_limit(seed):
    optimizer = Optimizer(toy(parameters={"s": S, "x": X, "y": X}))
    for s, x, y, g in LOW_READINGS[seed]["results"]:
        optimizer.add({"s": s, "x": x, "y": y}, {"f": s, "g": g})
    around = 0.02 * np.random.default_rng(0).normal(size=(40, 2))
    columns = np.clip(LOW_READINGS[seed]["column"] + around, 0, 1)
    heights, _ = optimizer.cross_section(columns, np.empty(0))
    assert 0.6 < Problem(int(seed), 3).g(points_at(heights, columns)).max() <= 1


@pytest.mark.parametrize("count", [8, 25])
def test_a_boundary_is_certified_and_the_level_above_it_is_not(count):
    safe_set = run(toy(search={"grid": 60}), count=count)._reviewed().lead.planner.safe_set()
    levels = np.linspace(0, 1, 60)
    cells = points_at(np.tile(levels, 60), np.repeat(levels, 60)[:, None])
    passed = safe_set.passes(cells).reshape(60, 60)
    found = np.round(59 * safe_set.boundary(levels[:, None], np.zeros(60))).astype(int)
    assert passed[np.arange(60), found].all()
    assert not np.pad(passed, [(0, 0), (0, 1)])[np.arange(60), found + 1].any()
    highest = np.where(passed, levels, 0).max(axis=1)
    assert (highest <= safe_set.cap.roof(levels[:, None], safe_set._radii) + 1e-9).all()


def test_a_point_is_judged_alike_whichever_tips_have_been_worked_out():
    safe_set = run(toy(), count=25)._reviewed().lead.planner.safe_set()
    known, whole = safe_set.known, safe_set.cap
    rng = np.random.default_rng(0)
    points = (rng.choice(known.anchors, 60) + rng.normal(0.03, 0.06, (60, 2))).clip(0, 1)
    under, moves = points[:, 0] <= whole.ceiling(points[:, 1:]), whole.moves_to(points)
    assert 0 < under.sum() < len(points)
    for at, point in enumerate(points[:, None]):
        assert Cap(known).under_ceiling(point)[0] == under[at]
        assert Cap(known).moves_to(point).lengths[0] == moves.lengths[at]
