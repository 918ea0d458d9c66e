"""Bands, rules, resolution, readback, a prior and several objectives."""

import logging

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tests.toy import S, X, run, slope, toy

import msafeopt
from msafeopt import InputError, Optimizer, journal
from msafeopt.journal.recorder import record
from msafeopt.pareto import hypervolume, unbeaten
from msafeopt.warm_start import read_past

CAPPED = {"s": S, "x": X}
STARTED = {"s": {"low": 0.1, "high": 1, "start": 0.3}, "x": {"low": 0.1, "high": 1, "start": 0.3}}
both_ways = pytest.mark.parametrize("ranges", [CAPPED, STARTED], ids=["cap", "start"])
TWO = [{"maximize": "f"}, {"minimize": "effort"}]


def with_x(ranges, **keys):
    return ranges | {"x": ranges["x"] | keys}


def costly(p):
    return slope(p) | {"effort": p["s"] ** 2 + (p["x"] - 0.6) ** 2}


@both_ways
@pytest.mark.parametrize("way", [1, -1])
def test_a_band_holds_on_whichever_side_the_output_nears(ranges, way):
    def evaluate(p):
        return {"f": slope(p)["f"], "g": way * slope(p)["g"]}

    band = dict(zip(("min", "max"), sorted([-0.5 * way, way]), strict=True))
    optimizer = run(toy(parameters=ranges, constraints={"g": band}, budget=40), evaluate)
    best = optimizer.best()
    assert all(trial.safe for trial in optimizer.trials)
    assert best.outputs["f"] > 0.5
    assert set(best.bounds) == {"g.max", "g.min"}
    estimate = optimizer.predict(best.params).outputs["g"]
    assert estimate.lower < best.outputs["g"] < estimate.upper
    assert not optimizer.warnings
    assert optimizer.add(best.params, {"f": 0, "g": -0.6 * way}).safe is False


def test_the_far_side_of_a_band_is_not_certified_by_what_lies_above():
    def dips(s):
        return {"f": s, "g": s**4 - 0.2 * np.exp(-(((s - 0.3) / 0.05) ** 2))}

    said = {}
    for limit in ({"max": 1}, {"max": 1, "min": -0.05}):
        optimizer = Optimizer(toy(parameters={"s": S}, constraints={"g": limit}))
        for s in (0, 0.05, 0.6, 0.65, 0.7, 0.75):
            optimizer.add({"s": s}, dips(s))
        said[len(limit)] = [optimizer.predict({"s": s}).safe for s in (0.3, 0.7)]
    assert said == {1: [True, True], 2: [False, True]}


@both_ways
@pytest.mark.parametrize("resolution", [None, 0.01])
def test_no_trial_breaks_a_rule_and_the_search_slides_along_it(ranges, resolution):
    study = toy(parameters=with_x(ranges, resolution=resolution), require="s + x <= 0.8", budget=45)
    optimizer = Optimizer(study)
    while trials := [trial for _ in range(3) if (trial := optimizer.ask())]:
        for trial in trials:
            assert trial.params["s"] + trial.params["x"] <= 0.8 + 1e-15
            assert not resolution or len(repr(trial.params["x"])) <= 4
            optimizer.tell(trial.id, slope(trial.params))
    # Along the edge, the best is 0.425, at x = 0.25.
    assert optimizer.best().outputs["f"] > 0.41


def test_a_past_experiment_that_breaks_a_rule_is_neither_repeated_nor_recommended():
    optimizer = Optimizer(
        toy(require="s <= x", parameters=with_x(CAPPED, resolution=0.05), budget=31)
    )
    for setting in ({"s": 0.55, "x": 0.45}, {"s": 0.5, "x": 0.512}):
        optimizer.add(setting, slope(setting) | {"f": 0.55})
    assert optimizer.best().id == 1
    for trial in run(optimizer).trials[2:]:
        assert trial.params["s"] <= trial.params["x"] == round(trial.params["x"] * 20) / 20


def test_a_rule_may_name_a_context():
    study = toy(contexts={"load": {"values": [0.2, 0.5]}}, require="s <= load")
    for load in (0.2, 0.5):
        heights = [t.params["s"] for t in run(study, count=16, context={"load": load}).trials]
        assert load - 0.02 < max(heights) <= load


@both_ways
def test_the_models_learn_at_the_value_that_the_rig_used(ranges):
    def saturating(p):
        used = min(p["x"], 0.35)
        return slope({"s": p["s"], "x": used}) | {"applied": used}

    optimizer = run(toy(parameters=with_x(ranges, readback="applied"), budget=35), saturating)
    best = optimizer.best()
    assert best.params == optimizer.trials[best.id].params
    assert best.outputs["f"] > 0.44
    assert max(trial.params["x"] for trial in optimizer.trials) > 0.35
    assert all(trial.safe for trial in optimizer.trials)
    assert not optimizer.predict({"s": best.params["s"], "x": 0.7}).safe
    [warning] = optimizer.warnings
    assert "and the rig used 0.35" in warning


def test_a_search_moves_on_from_a_start_that_the_rig_reports_between_two_steps():
    study = toy(parameters=with_x(STARTED, resolution=0.01, readback="applied"), budget=20)
    optimizer = run(study, lambda p: slope(p) | {"applied": p["x"] - 0.002})
    assert optimizer.stop.kind == "budget"
    assert optimizer.best().outputs["f"] > optimizer.trials[0].outputs["f"] + 0.1


@pytest.mark.parametrize(
    ("outputs", "reason"), [({}, "'applied' is missing"), ({"applied": 7}, "the rig used x = 7")]
)
def test_a_result_that_cannot_be_placed_certifies_nothing(outputs, reason):
    optimizer = Optimizer(toy(parameters=with_x(CAPPED, readback="applied")))
    trial = optimizer.tell(optimizer.ask().id, {"f": 0, "g": 0} | outputs)
    assert (trial.state, trial.safe) == ("failed", None)
    assert reason in trial.reason


def with_prior(study, simulate):
    optimizer = Optimizer(study)
    for s, x in np.random.default_rng(0).uniform(0.1, 1, (150, 2)).tolist():
        optimizer.add_prior({"s": s, "x": x}, simulate({"s": s, "x": x}))
    return optimizer


@both_ways
def test_a_prior_certifies_nothing(ranges, monkeypatch):
    study = toy(parameters=ranges, budget=30)
    guided = run(with_prior(study, lambda p: {"f": p["s"] + p["x"], "g": 0}))
    plain, grid = Optimizer(study), np.linspace(0.1, 1, 25).tolist()
    for trial in guided.trials:
        assert trial.safe
        plain.restore(trial)
    cells = [{"s": s, "x": x} for s in grid for x in grid]
    certified = [[each.safe for each in o.predict_many(cells)] for o in (guided, plain)]
    # From a start it certifies less, since steps off the line that it led along are short.
    assert any(certified[0])
    assert not any(ours > without for ours, without in zip(*certified, strict=True))
    assert certified[0] == certified[1] or not study.capped
    assert 0 < sum(certified[0]) < len(cells) / 1.2
    monkeypatch.setattr("msafeopt.safety.trust_region.ASIDE", 10)
    guided._reviewed().lead.planner.forget()
    assert [each.safe for each in guided.predict_many(cells)] == certified[1]


def test_a_prior_leads_to_a_hill_that_the_first_trials_would_miss():
    def hills(p):
        return {"f": 0.3 * p["x"] + np.exp(-(((p["x"] - 0.23) / 0.04) ** 2)), "g": p["s"]}

    study = toy(budget=6)
    guided = run(with_prior(study, lambda p: hills(p) | {"f": 1.3 * hills(p)["f"]}), hills)
    assert guided.best().outputs["f"] > 0.9 > run(study, hills).best().outputs["f"]


def test_a_prior_is_copied_into_the_journal_and_a_bare_optimizer_warns(tmp_path, caplog):
    rows = [f"{s},{x},{slope({'s': s, 'x': x})['f']},0" for s in (0, 0.5) for x in (0, 0.5, 1)]
    (table := tmp_path / "sim.csv").write_text("\n".join(["s,x,f,g", *rows]))
    study = toy(prior=table, budget=6)
    with caplog.at_level(logging.WARNING):
        whole = run(msafeopt.load_optimizer(study))
        assert not caplog.text
        assert "load_optimizer" in Optimizer(study).warnings[0]
    for _ in range(6):
        with record(
            study, tmp_path / "run", past=lambda: read_past(study), manual=True
        ) as recorder:
            trial = recorder.ask()
            recorder.tell(trial.id, slope(trial.params))
        table.unlink(missing_ok=True)
    history = journal.read(tmp_path / "run")
    assert (len(history.prior), history.warnings) == (6, [])
    assert [t.params for t in history.trials] == [pytest.approx(t.params) for t in whole.trials]
    assert [t.params for t in run(toy(budget=6)).trials] != [t.params for t in whole.trials]


@both_ways
def test_several_objectives_give_the_safe_front(ranges):
    optimizer = run(toy(parameters=ranges, objective=TWO, budget=55), costly)
    front, start = optimizer.front(), costly({"s": 0.3, "x": 0.3})
    grid = [costly({"s": s, "x": x}) for s in np.linspace(0, 1, 80) for x in np.linspace(0, 1, 80)]

    def volume(results):
        gains = [(each["f"], -each["effort"]) for each in results if each["g"] <= 1]
        return hypervolume(gains, (start["f"], -start["effort"]))

    assert all(trial.safe for trial in optimizer.trials)
    assert volume(trial.outputs for trial in front) > 0.7 * volume(grid)
    assert optimizer.best() in front
    for trial in front:
        beats = (
            t.outputs["f"] > trial.outputs["f"]
            for t in front
            if t.outputs["effort"] <= trial.outputs["effort"]
        )
        assert not any(beats)


@settings(max_examples=60, derandomize=True)
@given(
    st.integers(2, 4).flatmap(lambda n: st.lists(st.tuples(*[st.integers(-1, 4)] * n), min_size=1))
)
def test_the_hypervolume_is_the_count_of_cells_that_the_front_covers(points):
    size = len(points[0])
    cells = np.indices([4] * size).reshape(size, -1).T
    covered = (cells[:, None] < np.array(points)).all(axis=2).any(axis=1).sum()
    front = [points[at] for at in unbeaten(points)]
    assert hypervolume(points, (0,) * size) == hypervolume(front, (0,) * size) == covered


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"objective": TWO, "search": {"rule": "m-safeopt"}}, "search.rule: is defined for one"),
        ({"objective": [TWO[0], TWO[0]]}, r"objective\[1\].maximize: 'f' already names"),
        ({"objective": [TWO[0], {"minimise": "e"}]}, r"objective\[1\].minimise: unknown key"),
        ({"prior": "sim", "search": {"rule": "predvar"}}, "prior: guides only"),
        (
            {"constraints": {"g": {"min": 0, "max": 1}}, "search": {"rule": "m-safeucb"}},
            "is a band",
        ),
        ({"constraints": {"g": {"min": 1, "max": 1}}}, "must be below max"),
        ({"parameters": with_x(STARTED, resolution=0.25)}, "x.start: must be a whole multiple"),
        ({"parameters": with_x(CAPPED, resolution=3)}, "fewer than two values"),
        ({"parameters": with_x(CAPPED, readback="g")}, "'g' already names constraints.g"),
    ],
)
def test_what_does_not_fit_is_said(keys, cause):
    with pytest.raises(InputError, match=cause):
        toy(**keys)


@both_ways
def test_all_of_it_together_resumes_after_every_trial(ranges, tmp_path):
    study = toy(
        parameters=with_x(ranges, resolution=0.001, readback="applied"),
        require="s <= 2 * x",
        objective=TWO,
        constraints={"g": {"min": -1, "max": 1}},
        budget=12,
    )

    def evaluate(p):
        return costly(p) | {"applied": round(p["x"], 2)}

    for _ in range(12):
        with record(study, tmp_path, manual=True) as recorder:
            trial = recorder.ask()
            recorder.tell(trial.id, evaluate(trial.params))
    history = journal.read(tmp_path)
    assert history.study == study
    whole = run(study, evaluate).trials
    assert [t.params for t in history.trials] == [pytest.approx(t.params) for t in whole]
