import csv
from pathlib import Path

import pytest
import yaml
from tests.steps import KEYS, MEASURES, complete, loop

from msafeopt import journal
from msafeopt.journal.recorder import record
from msafeopt.report.panels import panels
from msafeopt.report.responses import curves


@pytest.fixture
def study(cli):
    Path("loop.yaml").write_text(yaml.safe_dump(KEYS, sort_keys=False))
    return "loop.yaml"


def test_check_says_each_measure_in_words(cli, study):
    said = " ".join(cli("check", study).out.split())
    assert "over the overshoot of angle, in its step to 1, in percent" in said
    assert "chatter the root mean square of torque, after 0.5" in said


def test_measures_are_typed_as_numbers_and_formulas_follow(cli, study):
    assert "over=VALUE effort=VALUE error=VALUE chatter=VALUE" in cli("ask", study).out
    typed = ["tell", study, 0, "over=2", "effort=4", "error=0.3"]
    assert "give a value for chatter" in cli(*typed).err
    assert "'lots' is not a finite number" in cli(*typed, "chatter=lots").err
    assert "cost=0.31" in cli(*typed, "chatter=1").out
    assert "cost=0.51" in cli("correct", study, 0, "error=0.5", "--reason", "typo").out


def test_a_flag_is_typed_as_true_or_false(cli, bench):
    flag = ["--set", "constraints.tripped.max=0"]
    for id, word in enumerate(("False", "true")):
        cli("ask", bench, *flag)
        cli("tell", bench, id, "error=1", "speed=1", f"tripped={word}", *flag)
    assert [trial.safe for trial in journal.read("runs/bench").trials] == [True, False]


def test_the_table_and_the_page_show_measures_and_draw_their_limits(cli):
    with record(loop(measures=MEASURES | {"top": {"max": "angle"}}), Path("run"), manual=True) as r:
        trials = complete(r, 2)
    assert cli("report", "run").code == 0
    row = next(csv.DictReader(Path("run/trials.csv").read_text().splitlines()))
    assert {name: float(row[name]) for name in trials[0].outputs} == trials[0].outputs
    assert "<strong>top</strong> is the largest angle." in Path("run/report.html").read_text()
    history = journal.read("run")
    drawn = panels(history, {0: curves(history, trials[0], 500)})
    levels = {name: [limit.level for limit in limits] for name, limits in drawn.items()}
    assert levels == {"angle": [1.25], "torque": [20, -20]}
