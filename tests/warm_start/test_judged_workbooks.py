"""However a workbook holds a violation, it counts as one, or the cell is named."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from tests.journal.studies import servo
from tests.optimizer.test_judge import as_json, past_the_limit

from msafeopt import InputError, journal, load_optimizer
from msafeopt.journal.recorder import record
from msafeopt.journal.replay import replay
from msafeopt.warm_start import read_past

HEAD = ["torque", "gain", "error", "speed", "aborted"]
quick = settings(derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))


def by_openpyxl(path, rows, merged=(), hidden=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for first, last, column in merged:
        book.active.merge_cells(None, first + 1, column + 1, last + 1, column + 1)
    for line in hidden:
        book.active.row_dimensions[line + 1].hidden = True
    book.save(path)


def by_xlsxwriter(path, rows, merged=(), hidden=()):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        for line, row in enumerate(rows):
            sheet.write_row(line, 0, row)
        for first, last, column in merged:
            sheet.merge_range(first, column, last, column, rows[first][column], book.add_format())
        for line in hidden:
            sheet.set_row(line, options={"hidden": True})


def by_pandas(path, rows):
    pd.DataFrame(rows[1:], columns=rows[0]).to_excel(path, engine="xlsxwriter")


@pytest.mark.parametrize("write", [by_openpyxl, by_xlsxwriter, by_pandas])
@settings(quick, max_examples=12)
@given(outputs=past_the_limit())
def test_it_is_a_violation_in_any_wrapper_and_after_a_resume(tmp_path_factory, write, outputs):
    folder, speed = tmp_path_factory.mktemp("judged"), outputs["speed"]
    cell = speed if isinstance(speed, float) else as_json(speed)
    write(folder / "past.xlsx", [HEAD, [1, 0, 1, cell, None]])
    study = servo(warm_start={"path": str(folder / "past.xlsx"), "decimal": "point"})
    with record(study, folder / "run", past=read_past(study), manual=True):
        pass
    history = journal.read(folder / "run")
    assert [trial.safe for trial in history.trials] == [False]
    assert history.trials[0].outputs["speed"] > 10
    assert not replay(history).predict(history.trials[0].params).safe


@st.composite
def benches(draw):
    """Rows of experiments, and runs of equal cells that are merged: (first, last, column)."""
    torque, speed = st.sampled_from([0.1, 0.3, 0.7]), st.sampled_from([2, 12])
    row = st.tuples(torque, speed, st.sampled_from([None, "no", "yes"]))
    drawn = draw(st.lists(row, min_size=1, max_size=6))
    rows = [HEAD, *([t, 0, n, s, aborted] for n, (t, s, aborted) in enumerate(drawn))]
    merged = []
    for column in draw(st.sets(st.sampled_from([0, 1, 3, 4]))):
        starts = [n for n in range(1, len(rows)) if rows[n][column] != rows[n - 1][column]]
        runs = zip(starts, [*starts[1:], len(rows)], strict=True)
        merged += [(first, after - 1, column) for first, after in runs if after - first > 1]
    return rows, merged, draw(st.sets(st.integers(1, len(drawn))))


@pytest.mark.parametrize("write", [by_openpyxl, by_xlsxwriter])
@settings(quick, max_examples=25)
@given(bench=benches(), precision=st.sampled_from([np.float64, np.float32]))
def test_no_layout_changes_a_verdict(tmp_path_factory, write, bench, precision):
    path, (rows, merged, hidden) = tmp_path_factory.mktemp("bench") / "past.xlsx", bench
    logged = [HEAD, *([float(precision(row[0])), *row[1:]] for row in rows[1:])]
    write(path, logged, merged, hidden)
    torque = {"values": [0.1, 0.3, 0.7], "safe_end": "low"}
    study = servo(
        parameters={"torque": torque, "gain": {"low": -1, "high": 1}},
        warm_start={"path": str(path), "assume": {"torque": 0.1}},
    )
    verdicts = [(trial.params["torque"], trial.safe) for trial in load_optimizer(study).trials]
    assert verdicts == [(row[0], row[3] <= 10 and row[4] != "yes") for row in rows[1:]]


@pytest.mark.parametrize("write", [by_openpyxl, by_xlsxwriter])
@settings(quick, max_examples=15)
@given(bench=benches(), data=st.data())
def test_a_formula_with_no_result_is_named_wherever_it_is(tmp_path_factory, write, bench, data):
    path, (rows, _, hidden) = tmp_path_factory.mktemp("bench") / "past.xlsx", bench
    line, column = data.draw(st.integers(1, len(rows) - 1)), data.draw(st.integers(0, 4))
    rows[line][column] = "=3*4"
    write(path, rows, hidden=hidden)
    with pytest.raises(InputError, match=rf"formula.*\(cell {'ABCDE'[column]}{line + 1}\)"):
        read_past(servo(warm_start=str(path)))
