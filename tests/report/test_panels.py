"""Which series the page and responses.png have room for, and how they are thinned."""

from dataclasses import replace

import numpy as np
import pytest
from tests.made_up import ended, started, write
from tests.steps import step

from msafeopt import journal
from msafeopt.journal import series
from msafeopt.report.panels import MOST_PANELS, panels
from msafeopt.report.responses import curves

TIME = np.linspace(0, 1, 200)
BUMP = np.sin(np.pi * TIME)


def drawn(folder, study, arrays):
    trial = ended(study, 0, study.start, {"time": TIME, "error": 1, **arrays})
    series.save(folder, trial, {"time": TIME, **arrays})
    history = journal.read(write(folder, study, [trial]))
    return list(panels(history, {0: curves(history, trial, 500)}, trial))


@pytest.mark.parametrize(
    "measures",
    [
        {"load": {"peak": "last"}},
        {"load": {"rms": "last"}},
        {"load": {"peak": "last", "target": "s0"}},
        {"area": {"iae": "last"}, "load": {"formula": "1.5 * area"}},
    ],
)
def test_the_series_behind_the_nearest_limit_is_drawn_among_many(tmp_path, measures):
    others = {f"s{at}": BUMP / 100 for at in range(12)}
    peaks = {f"of_{name}": {"peak": name} for name in others}
    limits = {name: {"max": 10} for name in [*peaks, "load"]}
    study = started(measures=peaks | measures, constraints=limits)
    shown = drawn(tmp_path, study, others | {"last": 9 * BUMP})
    assert "last" in shown
    assert len(shown) == MOST_PANELS


@pytest.mark.parametrize("kind", ["peak", "rms"])
def test_of_a_wide_table_the_column_that_decides_is_drawn(tmp_path, kind):
    study = started(measures={"load": {kind: "torques"}}, constraints={"load": {"max": 10}})
    assert "torques[10]" in drawn(tmp_path, study, {"torques": np.outer(BUMP, [1] * 10 + [9, 2])})


def test_a_heading_that_wraps_is_drawn_as_it_was_measured(tmp_path):
    measures = {"over": {"overshoot": "heading", "target": 175, "percent": True}}
    study = started(measures=measures, constraints={"over": {"max": 10}})
    heading = 100 + 75 * step(3 * TIME)
    arrays = {"time": 3 * TIME, "heading": (heading + 180) % 360 - 180}
    trial = series.save(tmp_path, ended(study, 0, study.start, {"error": 1, **arrays}), arrays)
    history = journal.read(write(tmp_path, study, [trial]))
    found = curves(history, trial, 500)
    assert found["heading"].values == pytest.approx(heading)
    [limit] = panels(history, {0: found})["heading"]
    assert limit.level == pytest.approx(182.5)


@pytest.mark.parametrize("seed", range(10))
def test_a_thinned_curve_keeps_only_true_samples_with_its_ends_and_extremes(tmp_path, seed):
    draw, study = np.random.default_rng(seed), started()
    length, most = draw.integers(70, 3000), draw.choice([64, 256])
    time, values = np.cumsum(draw.uniform(0.1, 1, length)), draw.normal(size=length)
    values[20:60] = np.nan
    trial = replace(ended(study, 0, study.start, {}), series=["time", "angle"])
    series.save(tmp_path, trial, {"time": time, "angle": values})
    curve = curves(journal.read(write(tmp_path, study, [trial])), trial, most)["angle"]
    kept = np.searchsorted(time, curve.times)
    assert len(kept) <= most
    np.testing.assert_array_equal([curve.times, curve.values], [time[kept], values[kept]])
    assert {0, np.nanargmin(values), np.nanargmax(values), length - 1} <= set(kept)
