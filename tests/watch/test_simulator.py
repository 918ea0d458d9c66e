"""A study that is still in its simulator's part."""

import json

import pytest
from tests.made_up import append, ended, started, write

from msafeopt.cli import main
from msafeopt.journal import SIMULATOR, entries
from msafeopt.journal.lock import claim
from msafeopt.report import write_page
from msafeopt.watch.now import Now
from msafeopt.watch.view import LiveReport

START = {"torque": 1.0, "kp": 0.0}


@pytest.mark.parametrize(
    ("wait", "motion"),
    [(False, "A rig may move as soon as its search ends"), (True, "does not start by itself")],
)
def test_the_simulator_is_shown_until_the_machine_begins(tmp_path, capsys, wait, motion):
    evaluator = {"python": "rig.py:evaluate"}
    simulator = {"evaluator": {"python": "sim.py:evaluate"}, "budget": 50, "wait": wait}
    study = started(evaluator=evaluator, simulator=simulator)
    simulated = study.for_simulator()
    now, view = Now(tmp_path), LiveReport(tmp_path)

    def shown():
        with pytest.raises(SystemExit, match="0"):
            main(["status", str(tmp_path)])
        pages = now.since(""), view.state("", "")
        return capsys.readouterr().out, *(json.loads(page)["html"] for page in pages)

    with claim(tmp_path):
        write(tmp_path, study, [], status=None)
        runs = [ended(simulated, 0, START, {"error": 123.5, "speed": 1})]
        write_page(write(tmp_path / SIMULATOR, simulated, runs, status=None))
        status, top, report = shown()
        for words in ("is searching its simulator", motion, "The machine has had no trial"):
            assert words in status
            assert words in top
        assert "1 of 50 trials" in status
        assert "123.5" in report
        assert 'href="simulator/report.html"' in write_page(tmp_path).read_text()

        first = ended(study, 0, START, {"error": 7.25, "speed": 1})
        append(tmp_path, entries.guides(runs, first=0, last=True), entries.trial(first))
        status, top, report = shown()
        assert "A rig may move at any moment" in status
        assert "simulator" not in status + top
        assert "guided by 1 result" in status
        assert ("123.5" in report, "7.25" in report) == (False, True)
