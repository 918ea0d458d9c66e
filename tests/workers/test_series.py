import json
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from msafeopt_workers import Evaluator, EvaluatorSpec, Job, Supervisor
from msafeopt_workers.series import decode, split, thinned
from msafeopt_workers.simulators import SIMULATORS


class Hostile:
    def __len__(self):
        return 100

    def __array__(self, *_, **__):
        raise MemoryError


def test_only_arrays_of_numbers_that_nobody_judges_are_series():
    long = np.arange(100.0)
    kept = {"speed": long, "words": ["a"] * 99, "cube": np.ones((9, 9, 9)), "odd": Hostile()}
    rest, series = split(
        {**kept, "short": [1] * 8, "long": long, "two": np.ones((99, 2))}, ["speed"]
    )
    assert list(rest) == [*kept, "short"]
    assert {name: decode(text).shape for name, text in series.items()} == {
        "short": (8,),
        "long": (100,),
        "two": (99, 2),
    }


@settings(max_examples=40, derandomize=True)
@given(st.integers(8, 5000), st.integers(2, 300))
def test_thinning_keeps_the_peaks(count, most):
    samples = np.random.default_rng(count).normal(size=count)
    kept = thinned(samples, most)
    assert len(kept) <= most
    assert (kept.min(), kept.max()) == (samples.min(), samples.max())


@pytest.mark.parametrize(
    "name", [name for name, each in SIMULATORS.items() if each.mujoco] + ["joint", "pendulum"]
)
def test_a_simulator_returns_its_responses_beside_the_same_readings(name):
    simulator = SIMULATORS[name]
    job = Job(0, 0, dict.fromkeys(simulator.parameters, 0.5))
    plain, full = (
        Evaluator(EvaluatorSpec(builtin=name, judged=j)).run(job) for j in (None, simulator.outputs)
    )
    assert plain.outputs.items() <= full.outputs.items()
    assert len(full.series) >= 2
    assert not plain.series


def test_a_command_sets_its_rig_through_another(tmp_path):
    setter = [sys.executable, "-c", "import sys; open('set.json', 'w').write(sys.stdin.read())"]
    spec = EvaluatorSpec(
        command=("true",), options={"apply_command": setter}, folder=tmp_path, applies=True
    )
    with Supervisor(spec) as supervisor:
        assert supervisor.apply({"kp": 2.5}) is None
        assert json.loads((tmp_path / "set.json").read_text()) == {"kp": 2.5}
        (tmp_path / "set.json").unlink()
        (tmp_path / "set.json").mkdir()
        assert "exited with status 1" in supervisor.apply({"kp": 2.5})


TIME = np.linspace(0, 1, 100)


@pytest.mark.parametrize(
    ("log", "clock"),
    [
        (pd.DataFrame({"a": TIME**2, "b": 1}, index=TIME), "log.time"),
        (pd.DataFrame({"t": TIME, "a": TIME**2, "b": 1, "note": "ok"}), "log.t"),
        ({"time": TIME, "a": list(TIME**2), "b": np.ones(100)}, "log.time"),
    ],
)
def test_the_columns_of_a_table_are_series_and_its_index_is_a_clock(log, clock):
    rest, series = split({"error": 1, "log": log}, ["error"])
    assert (rest, set(series)) == ({"error": 1}, {"log.a", "log.b", clock})
    assert decode(series[clock]).tolist() == TIME.tolist()
    assert decode(series["log.a"]).tolist() == (TIME**2).tolist()


def test_an_index_that_only_numbers_the_rows_is_no_clock():
    _, series = split({"rows": pd.Series(TIME), "timed": pd.Series(TIME, index=2 * TIME)}, ())
    assert list(series) == ["rows", "timed", "timed.time"]


def test_a_thinned_series_keeps_a_clock_that_fits_it():
    time = np.linspace(0, 2, 60_000)
    _, series = split({"time": time, "joints": np.ones((60_000, 4))}, ())
    clock = decode(series["joints.time"])
    assert (len(clock), clock[0], clock[-1]) == (len(decode(series["joints"])), 0, 2)
