"""The fast path, with its skipped cells and incremental updates, against the literal one."""

import numpy as np
import pytest
from tests.search.literal import Bounds, Round
from tests.toy import run, toy

from msafeopt import Optimizer
from msafeopt.search.columns.rules import RULES, m_safeopt

LEVELS = np.linspace(0, 1, 24)
L_F, L_G = 1.6, 0.8


def hills(p):
    s, x = p["s"], p["x"]
    return {"f": np.sin(2.5 * s) * 0.6 + np.sin(7 * x) / 2, "g": s * (1.4 + np.sin(5 * x) / 2)}


def rounds(monkeypatch, rule, **settings):
    """For each trial: the literal round, what the rule saw, and the cell that was handed out."""
    search = {"rule": rule, "grid": 24, "objective_slope": L_F, "limit_slope": L_G}
    search |= settings.pop("search", {})
    # The paper's model breaks the limit in about a quarter of such runs.
    safety = {"beta": 4, "max_violations": 45}
    study = toy(search=search, model={"kind": "plain"}, safety=safety, budget=45, **settings)
    optimizer, seen, choose = run(study, hills, count=3), [], RULES[rule]

    def watched(columns):
        seen.append((columns, m_safeopt.sets(columns) if rule == "m-safeopt" else None))
        return choose(columns)

    monkeypatch.setitem(RULES, rule, watched)
    while trial := optimizer.ask():
        done = optimizer.trials[:-1]
        points = np.array([[t.params["s"], t.params["x"]] for t in done])
        posterior = optimizer._state.lead.surrogate.posterior()
        f, g = (
            Bounds(o.fitted.hyper, points, [t.outputs[o.name] for t in done], LEVELS, 4)
            for o in (posterior.objective, *posterior.limits)
        )
        broken = [cell(t) for t in done if not t.safe]
        literal = Round(f, g, 1, LEVELS, {cell(t) for t in done}, broken)
        columns, sets = seen[-1]
        assert cells(columns.safe) == literal.safe
        yield literal, columns, sets, cell(trial)
        optimizer.tell(trial.id, hills(trial.params))
    assert len(seen) == 42


def cell(trial):
    return round(trial.params["x"] * 23), round(trial.params["s"] * 23)


def cells(mask):
    return set(zip(*np.nonzero(mask), strict=True))


def is_chosen(chosen, scores, literal):
    """False where every candidate has been tried, so that the rule has no say."""
    fresh = [score for each, score in scores.items() if each not in literal.tried]
    if fresh:
        assert scores[chosen] == pytest.approx(max(fresh), abs=1e-7)
    return bool(fresh)


@pytest.mark.parametrize(
    ("case", "search"),
    [
        (1, {}),
        (1, {"acquisition": "refined"}),
        (1, {"elimination": "permanent"}),
        (2, {"goal": "every-x"}),
        (3, {}),
    ],
)
def test_m_safeopt_follows_its_equations(monkeypatch, case, search):
    objective, domain, checked = {"maximize": "f", "monotone": case == 3}, set(range(24)), 0
    for literal, columns, sets, chosen in rounds(
        monkeypatch, "m-safeopt", search=search, objective=objective
    ):
        refined = "acquisition" in search
        kept, expanders, maximizers, scores = literal.m_safeopt(case, L_F, L_G, refined, domain)
        assert set(np.flatnonzero(~sets.eliminated)) == kept
        assert {(x, columns.top[x]) for x in np.flatnonzero(sets.expanders)} == expanders
        assert {(x, sets.levels[x]) for x in np.flatnonzero(sets.maximizers)} == maximizers
        checked += is_chosen(chosen, scores, literal)
        domain = kept if "elimination" in search else domain
    assert checked > 20
    assert (len(kept) == 24) == (case == 2)


@pytest.mark.parametrize("rule", ["m-safeucb", "safeopt-mc", "predvar"])
def test_the_other_rules_follow_their_equations(monkeypatch, rule):
    checked = sum(
        is_chosen(chosen, getattr(literal, rule.replace("-", "_"))(), literal)
        for literal, _, _, chosen in rounds(monkeypatch, rule)
    )
    assert checked > 20


def test_permanent_elimination_survives_a_replay():
    search = {"rule": "m-safeopt", "grid": 24, "elimination": "permanent", "objective_slope": 0.1}
    first = run(toy(search=search, budget=40), hills, count=30)
    second = Optimizer(first.study)
    for trial in first.trials:
        second.restore(trial)
    assert not first._state.lead.planner.search.grid.alive.all()
    assert (
        second._state.lead.planner.search.grid.alive == first._state.lead.planner.search.grid.alive
    ).all()


@pytest.mark.parametrize("rule", RULES)
def test_every_rule_moves_safely_without_a_grid_or_slopes(rule):
    trials = run(toy(search={"rule": rule}, budget=30)).trials
    assert all(trial.safe for trial in trials)
    assert max(trial.params["s"] for trial in trials) > 0.15


@pytest.mark.parametrize("rule", ["optimistic", "m-safeopt"])
def test_every_x_finds_the_best_safety_value_for_each_x(rule):
    def ridge(p):
        return {"f": -((p["s"] - 0.1 - 0.3 * p["x"]) ** 2) + p["x"] / 10, "g": p["s"]}

    study = toy(search={"rule": rule, "goal": "every-x", "grid": 30}, budget=70)
    table = run(study, ridge).best_settings()
    assert len(table) == 30
    assert max(abs(row.params["s"] - 0.1 - 0.3 * row.params["x"]) for row in table) < 0.08
