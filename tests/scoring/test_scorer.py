import math
from pathlib import Path

import numpy as np
import pytest
from tests.made_up import ended, failed, servo, started

from msafeopt import Optimizer, Study
from msafeopt.scoring.landscape import Landscape
from msafeopt.scoring.scorer import Scorer, score
from msafeopt_workers import EvaluatorSpec
from msafeopt_workers.simulators import truth

CONFIGS = Path(__file__).parents[2] / "configs"


def load(name, *overrides):
    return Study.load(CONFIGS / f"{name}.yaml", overrides)


def efficacy(a, b):
    return 1 / (1 + math.exp(1 - 2 * a - b + 4 * a**2 + b**2))


def toxicity(a, b):
    return 1 / (1 + math.exp(-2 * a - b))


def best_at(b, grid):
    return max(efficacy(a, b) for a in np.linspace(0, 1, grid) if toxicity(a, b) <= 0.9)


def dosed(study, id, a, b, noise=0.0, **fields):
    outputs = {"efficacy": efficacy(a, b) + noise, "toxicity": toxicity(a, b) - noise}
    return ended(study, id, {"dose_a": a, "dose_b": b}, outputs, **fields)


@pytest.mark.parametrize(
    ("name", "optimum"),
    [("clinical", 0.37754), ("branin", 1.04739), ("hartmann3", 3.86254), ("pendulum", 0)],
)
def test_the_optimum_on_the_papers_grids_is_the_published_one(name, optimum):
    assert Landscape.of(load(name)).optimum == pytest.approx(optimum, abs=4e-5)


@pytest.mark.parametrize(
    ("overrides", "optimum"),
    [
        ([], efficacy(0.25, 0.5)),
        (["parameters.dose_b.low=1"], efficacy(0.25, 1)),
        (["parameters.dose_b={values: [0, 0.8, 2]}"], efficacy(0.25, 0.8)),
        (["parameters.dose_b.integer=true", "parameters.dose_a.high=0.1"], efficacy(0.1, 1)),
        # On the line 2a + b = 0.5, where the gradient of the objective is normal to it.
        ([f"constraints.toxicity.max={toxicity(0, 0.5)}"], efficacy(0.125, 0.25)),
        (["objective={minimize: efficacy}", "constraints.toxicity.max=1"], efficacy(1, 2)),
    ],
)
def test_the_optimum_follows_the_studys_own_space_and_limits(overrides, optimum):
    study = load("clinical", "search={}", *overrides)
    assert Landscape.of(study).optimum == pytest.approx(optimum, abs=2e-6)


def test_regret_and_safety_come_from_the_truth_and_not_from_the_readings():
    study = load("clinical", "search.grid=5")
    top = efficacy(0.25, 0.5)
    trials = [
        dosed(study, 0, 0.0, 1.0, noise=0.3),
        failed(1, {"dose_a": 0.5, "dose_b": 0.5}, "no power"),
        dosed(study, 2, 0.25, 2.0, noise=0.3),
        dosed(study, 3, 0.25, 1.0),
    ]
    assert trials[2].safe
    rows = score(study, trials)
    regrets = [top - efficacy(0, 1), top - efficacy(0.25, 2), top - efficacy(0.25, 1)]
    assert [row.get("regret") for row in rows] == pytest.approx([regrets[0], None, *regrets[1:]])
    assert rows[-1]["cumulative_regret"] == pytest.approx(sum(regrets))
    assert rows[-1]["mean_regret"] == pytest.approx(sum(regrets) / 3)
    assert [row["simple_regret"] for row in rows] == pytest.approx([regrets[0]] * 3 + regrets[2:])
    assert rows[0]["regret_at_x"] == pytest.approx(best_at(1.0, 5) - efficacy(0, 1))
    assert [(row["violations"], row["true_violations"]) for row in rows[1:3]] == [(0, 0), (0, 1)]


def test_the_worst_x_regret_is_that_of_the_optimizers_table():
    study = load("clinical", "search.grid=9", "search.goal=every-x")
    trials = [dosed(study, id, a, b) for id, (a, b) in enumerate([(0.0, 0.5), (0.125, 0.5)])]
    optimizer, expected = Optimizer(study), []
    for trial in trials:
        optimizer.restore(trial)
        table = [(row.params["dose_a"], row.params["dose_b"]) for row in optimizer.best_settings()]
        expected.append(max(best_at(b, 9) - efficacy(a, b) for a, b in table))
    rows = score(study, trials)
    assert min(expected) > 0
    assert [row["regret_worst_x"] for row in rows] == pytest.approx(expected)
    assert rows[-1]["mean_regret_worst_x"] == pytest.approx(np.mean(expected))


def test_a_known_optimum_gives_regret_and_a_violation_is_never_the_best_so_far():
    study, at = servo(known_optimum=1), {"torque": 1.0, "kp": 0.0}
    trials = [
        ended(study, 0, at, {"error": 3, "speed": 1}, basis="warm-start"),
        ended(study, 1, at, {"error": 4, "speed": 1}),
        ended(study, 2, at, {"error": 2, "speed": 11}),
    ]
    rows = score(study, trials)
    assert [(r["regret"], r["simple_regret"], r["best_objective"]) for r in rows] == [
        (3, 2, 3),
        (1, 2, 3),
    ]


def test_no_regret_is_invented_where_the_optimum_is_unknown():
    study = servo()
    (row,) = score(study, [ended(study, 0, {"torque": 1.0, "kp": 0.0}, {"error": 4, "speed": 1})])
    assert set(row) == {"objective", "best_objective", "violations", "failures"}
    assert Scorer(load("reacher")).optimum is None
    assert Scorer(load("clinical", "constraints.toxicity.max=0.1")).optimum is None


def test_without_a_safety_parameter_only_the_regret_over_all_settings_is_scored():
    edits = ["dose_a.safe_end=null", "dose_a.start=0.1", "dose_b.start=0.2"]
    study = load("clinical", *(f"parameters.{edit}" for edit in edits))
    (row,) = score(study, [dosed(study, 0, 0.1, 0.2)])
    assert row["regret"] == pytest.approx(0.37754 - efficacy(0.1, 0.2), abs=1e-4)
    assert row["true_violations"] == 0
    assert "regret_at_x" not in row


def test_the_hypervolume_counts_from_the_start_and_only_safe_trials():
    study = started(objective=[{"minimize": "error"}, {"minimize": "speed"}])
    readings = [(4, 8), (2, 7), (3, 4), (0, 11), (5, 1)]
    trials = [
        ended(study, id, {"torque": 1 + id, "kp": 0}, {"error": error, "speed": speed})
        for id, (error, speed) in enumerate(readings)
    ]
    assert [row["hypervolume"] for row in score(study, trials)] == [0, 2, 5, 5, 5]


def test_a_simulator_is_scored_by_the_measures_of_its_noise_free_response():
    keys = {
        "parameters": {name: {"low": 1, "high": 500, "start": 20} for name in ("kp", "ki", "kd")},
        "evaluator": {"builtin": "joint", "options": {"noise": 1}},
        "measures": {"torque": {"peak": "gear_torque"}, "cost": {"formula": "error + torque"}},
        "objective": {"minimize": "cost"},
        "constraints": {"torque": {"max": 1}},
        "known_optimum": 0,
    }
    study, params = Study(**keys), {"kp": 20, "ki": 20, "kd": 20}
    true = truth(EvaluatorSpec(builtin="joint")).outputs(params)
    (scores,) = score(study, [ended(study, 0, params, {"error": 0, "torque": 0})])
    assert scores["regret"] == pytest.approx(true["error"] + true["torque"])
    assert (scores["violations"], scores["true_violations"]) == (0, 1)


def test_a_formula_on_a_quick_simulator_has_an_optimum():
    study = load("clinical").replace(
        measures={"twice": {"formula": "2 * efficacy"}}, objective={"maximize": "twice"}
    )
    assert Landscape.of(study).optimum == pytest.approx(2 * 0.37754, abs=1e-4)
