import pickle
from pathlib import Path

import numpy as np
import pytest

from msafeopt import InputError, Study

SAMPLES = Path(__file__).parent / "samples"
SAFETY = {"low": 0, "high": 1, "safe_end": "low"}
SEED = {"s": 0.1, "x": 1}


def study(**keys):
    return Study(
        **{
            "parameters": {"s": SAFETY, "x": {"low": 1, "high": 9}},
            "objective": {"minimize": "f"},
            "constraints": {"g": {"max": 1}},
            **keys,
        }
    )


def with_x(**x):
    return {"parameters": {"s": SAFETY, "x": x}}


@pytest.mark.parametrize("sample", ["servo.yaml", "every_key.yaml"])
def test_a_study_survives_json_and_pickle(sample):
    loaded = Study.load(SAMPLES / sample)
    assert Study(**loaded.model_dump(mode="json")) == loaded
    copy = pickle.loads(pickle.dumps(loaded))
    assert (copy, copy.folder, copy.text) == (loaded, SAMPLES, (SAMPLES / sample).read_text())


def test_the_first_format_keeps_its_meaning():
    loaded = Study.load(SAMPLES / "every_key.yaml")
    assert loaded.safety_parameter == "torque"
    assert loaded.outputs == ["error", "speed", "clearance"]
    assert loaded.evaluator.command == ("./rig", "--port", "7")
    assert [source.path for source in loaded.warm_start] == ["runs/earlier", "past.csv"]
    assert loaded.constraints["speed"].margin(7) == 3
    assert loaded.constraints["clearance"].margin(0.01) == pytest.approx(-0.01)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (with_x(low=5, high=2), "parameters.x: low (5) must be below high (2)"),
        (with_x(low=2, high=2), "values: [2]"),
        (with_x(low=1), "parameters.x: needs both low and high"),
        (with_x(low=0, high=2, log=True), "parameters.x.low: must be above 0"),
        (with_x(low=0.5, high=2, integer=True), "parameters.x.low: must be a whole number"),
        (with_x(low=True, high=2), "parameters.x.low: cannot be true"),
        (with_x(low=0, high=float("inf")), "parameters.x.high: must be a finite number"),
        (with_x(low=-1e308, high=1e308), "too wide"),
        (with_x(low=0, high="8 Nm"), "without a unit"),
        (with_x(min=0, max=1), "parameters.x.min: unknown key; did you mean 'low'?"),
        (with_x(values=[]), "parameters.x.values: must list 1 to"),
        (with_x(values=[1, 2, 1.0]), "parameters.x.values[2]: 1 is listed twice"),
        (with_x(values=["1 2 4"]), "put commas between the numbers"),
        (with_x(values=[1, None]), "values[1]: must be a finite number or text"),
        (with_x(values=[1, float("nan")]), "values[1]: must be a finite number or text"),
        (with_x(values={"a", "b"}), "a set has no order"),
        (with_x(values=[1, 2], low=1), "keep one form"),
        (with_x(values=[0, 2], log=True), "parameters.x.log: needs values that are all numbers"),
        (with_x(values=["a", "b"], max_step=1), "parameters.x.max_step: needs numbers"),
        (with_x(values=[1, 2, 8], max_step=5), "max_step: must be at least 6"),
        (with_x(low=1, high=9, integer=True, max_step=0.5), "max_step: must be at least 1"),
        (with_x(low=0, high=9, max_step=0.5) | {"search": {"grid": 10}}, "grid's spacing (1)"),
        (with_x(**SAFETY), "parameters.x.safe_end: only one parameter"),
        ({"parameters": {"x": {"low": 0, "high": 1}}}, "parameters: nothing is known to be safe"),
        ({"parameters": {"s": {"values": [1], "safe_end": "low"}}}, "at least two values"),
        (with_x(values=[f"v{i}" for i in range(201)]), "at most 200 values if any is text"),
        ({"constraints": {"g": 10}}, "constraints.g: must be written like `{max: 10}`, not 10"),
        ({"tracking": f"http://me:{'secret' * 20}@host"}, "not 'http://me:***@host'"),
        ({"objective": {}}, "objective: needs one of minimize, maximize"),
        ({"objective": {"minimize": "f", "maximize": "h"}}, "keep one of them"),
        ({"objective": {"minimize": "x"}}, "objective.minimize: 'x' already names parameters.x"),
        ({"objective": {"maximize": ""}}, "objective.maximize: a name cannot be empty"),
        ({"constraints": {}}, "constraints: needs at least one limit"),
        ({"constraints": {"g": {}}}, "constraints.g: needs max, min, or both"),
        ({"constraints": {"g": {"max": 0, "min": 1}}}, "must be below max"),
        ({"constraints": {"safe": {"max": 1}}}, "'safe' is a column of trials.csv"),
        ({"constraints": {"a\x1b": {"max": 1}}}, "control characters"),
        ({"contexts": {"x": {"low": 0, "high": 1}}}, "contexts.x: 'x' already names"),
        ({"contexts": {"c": SAFETY}}, "contexts.c.safe_end: unknown key"),
        ({"evaluator": {}}, "evaluator: needs one of python, command, builtin"),
        ({"evaluator": {"python": "rig.py"}}, "evaluator.python: must be `file.py:name`"),
        ({"evaluator": {"command": "./rig --fast"}}, "evaluator.command: must be a list"),
        ({"evaluator": {"command": []}}, "must start with a program"),
        ({"evaluator": {"builtin": "a", "options": {"k": print}}}, "evaluator.options.k: must"),
        ({"name": "../up"}, "cannot name a folder"),
        ({"budget": 0}, "budget: must be greater than or equal to 1, not 0"),
        ({"budget": 2.5}, "budget: must be a whole number, not 2.5"),
        ({"grid": 10}, "grid: unknown key; indent it under `search:`"),
        ({"search": {"rule": "safeopt"}}, "search.rule: 'safeopt' is not one of the choices"),
        ({"search": {"grid": 1415}}, "search.grid: 1415 points on each of 2 axes is more than"),
        ({"search": {"elimination": "permanent"}}, "needs search.grid"),
        (
            {
                "search": {"elimination": "permanent", "grid": 5},
                "contexts": {"c": {"values": [1, 2]}},
            },
            "and no contexts",
        ),
        ({"search": {"limit_slope": {"f": 1}}}, "search.limit_slope.f: is not a limit"),
        ({"model": {"noise": {"G": 1}}}, "model.noise.G: is not the objective or a limit"),
        ({"safety": {"beta": -1}}, "safety.beta: must be greater than 0"),
        ({"safety": {"beta": {"noise": 1}}}, "safety.beta.norm: is required"),
        ({"safety": {"seeds": [SEED, {"s": 0}]}}, "safety.seeds[1]: must also give x"),
        ({"safety": {"seeds": [SEED | {"x": 10}]}}, "seeds[0].x: must be from 1 to 9, not 10"),
        ({"safety": {"seeds": [SEED | {"y": 1}]}}, "seeds[0].y: is not a parameter or context"),
        ({"safety": {"lipschitz": {"f": {"slope": 1}}}}, "safety.lipschitz.f: is not a limit"),
        ({"safety": {"lipschitz": {"g": {"slope": {"s": 1}}}}}, "g.slope: must also give x"),
        (
            {
                "constraints": {"g": {"max": 1}, "h": {"min": 0}},
                "safety": {"lipschitz": {"g": {"slope": 1}}},
            },
            "safety.lipschitz: must also give h",
        ),
        ({"cluster": {"resources": {"GPU": 1}}}, "cluster.gpus"),
        ({"cluster": {"cpus": 1.5}}, "cluster.cpus: Ray takes a fraction only below 1"),
        ({"warm_start": {"path": "a", "assume": {"x": 0}}}, "warm_start[0].assume.x: must be"),
        (
            {"contexts": {f"c{i}": {"low": 0, "high": 1} for i in range(99)}},
            "at most 100 parameters and contexts, not 101",
        ),
    ],
)
def test_a_mistake_is_refused_with_its_key_and_cause(keys, message):
    with pytest.raises(InputError) as refusal:
        study(**keys)
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    "keys",
    [
        {"parameters": {"s": SAFETY}},
        {"parameters": {"s": {"values": ["slow", "fast"], "safe_end": "low"}}},
        with_x(values=[1, 10, 100], log=True),
        with_x(values=[3]),
        {"objective": {"maximize": "g"}},
        {"objective": {"maximize": "objective"}, "constraints": {"°C / s": {"max": 0}}},
        {"search": {"grid": 200}},
        {
            "parameters": {"s": SAFETY, "x": {"low": 0, "high": 1}, "y": {"low": 0, "high": 1}},
            "search": {"grid": 75},
        },
        with_x(values=[1, 2]) | {"search": {"grid": 100_000}},
        {"contexts": {"c": {"values": ["a", "b"]}}, "safety": {"seeds": [SEED, SEED | {"c": "a"}]}},
        {"search": None, "contexts": None},
    ],
)
def test_an_unusual_study_is_accepted_and_survives_the_journal(keys):
    accepted = study(**keys)
    assert Study(**accepted.model_dump(mode="json")) == accepted


def test_numpy_values_become_plain_ones():
    made = study(**with_x(values=np.array([1, 2, 4])), budget=np.int64(7))
    assert made.budget == 7
    assert [type(value) for value in made.parameters["x"].values] == [int] * 3


def test_an_error_can_cross_between_processes():
    with pytest.raises(InputError) as refusal:
        study(budget=0, workers=0)
    assert str(pickle.loads(pickle.dumps(refusal.value))) == str(refusal.value)
    assert len(str(refusal.value).splitlines()) == 2


def test_a_copy_with_other_limits_does_not_keep_what_followed_from_the_old_ones():
    keys = {"parameters": {"kp": {"low": 1, "high": 9, "start": 2}}, "objective": {"minimize": "e"}}
    study, other = (Study(**keys, constraints={name: {"max": 1}}) for name in ("speed", "heat"))
    assert study.reported == ["e", "speed"]
    copy = study.model_copy(update={"constraints": other.constraints})
    assert copy.reported == ["e", "heat"]
    assert copy == other
