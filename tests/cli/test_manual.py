import json
import shlex
from pathlib import Path

import pytest

from msafeopt import journal


def trials():
    return journal.read("runs/bench").trials


def test_a_person_can_run_a_whole_study(cli, bench):
    for id, error in enumerate([3, 1, 2]):
        asked = cli("ask", bench).out
        assert all(repr(value) in asked for value in trials()[id].params.values())
        assert repr(trials()[id].params["kp"]) in cli("status", bench).out
        answer = cli("tell", bench, id, f"error={error}", "speed=1e0", "note=smooth")
    assert answer.code == 0
    assert "3 of 3 trials" in answer.out
    assert "Best safe parameters (trial 1)" in answer.out
    assert trials()[1].outputs == {"error": 1, "speed": 1, "note": "smooth"}
    summary = json.loads(Path("runs/bench/summary.json").read_text())
    assert summary == json.loads(cli("status", "runs/bench", "--json").out)
    assert (summary["status"], summary["completed"]) == ("finished", 3)
    assert json.loads(cli("ask", bench, "--json").out) is None


def test_the_printed_tell_command_works_as_it_stands(cli, bench):
    bench.write_text(bench.read_text().replace("speed", "top speed; $(v=1)"))
    asked = cli("ask", bench, "--out", "my runs", "--set", "seed=4").out
    command = next(line for line in asked.splitlines() if "msafeopt tell" in line)
    assert cli(*shlex.split(command.replace("VALUE", "1"))[1:]).code == 0
    assert journal.read("my runs").trials[0].outputs == {"error": 1, "top speed; $(v=1)": 1}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("0 error=1 sped=2", "did you mean 'speed'?"),
        ("0 error=1 Speed=2", "letter case counts"),
        ("0 error=1", "give a value for speed"),
        ("0", "give a value for error, speed"),
        ("0 error=1 speed=1,5", "write decimals with a point"),
        ("0 error=1 speed=2m/s", "without a unit"),
        ("0 error=1 speed=nan", "not a finite number"),
        ("0 error=1 speed= 2", "write NAME=VALUE"),
        ("0 error=1 speed=2 speed=3", "speed is given twice"),
        ("0 error=1 speed=2 torque=3", "give outputs only"),
        ("0 error=1 speed=2 aborted=true", "--aborted"),
        ("0 --aborted sped=12", "did you mean 'speed'?"),
        ("0 error=1 speed=2 --failed why", "give one of"),
        ("7 error=1 speed=2", "there is no trial 7; open trials: 0"),
    ],
)
def test_a_typo_is_refused_and_the_trial_stays_open(cli, bench, words, message):
    cli("ask", bench)
    before = Path("runs/bench/journal.jsonl").read_bytes()
    answer = cli("tell", bench, *words.split())
    assert answer.code == 2
    assert message in answer.err
    assert Path("runs/bench/journal.jsonl").read_bytes() == before


def test_a_result_counts_once_and_cannot_be_changed(cli, bench):
    cli("ask", bench)
    codes = [cli("tell", bench, 0, "error=1", f"speed={speed}").code for speed in (2, 2, 3)]
    assert codes == [0, 0, 2]
    assert cli("tell", bench, 0, "--cancel").code == 2
    assert [trial.outputs["speed"] for trial in journal.read("runs/bench").ended] == [2]


def test_failures_use_budget_and_cancelled_trials_do_not(cli, bench):
    cli("ask", bench)
    assert "Still open: trial 0" in cli("ask", bench).out
    cli("tell", bench, 0, "--failed", "the encoder came loose")
    cli("tell", bench, 1, "--cancel")
    assert [trial.state for trial in trials()] == ["failed", "interrupted"]
    status = cli("status", "runs/bench").out
    assert "1 of 3 trials" in status
    assert "the encoder came loose" in status
    assert "There is no best setting: every trial failed" in status


@pytest.mark.parametrize("result", [["--aborted"], ["error=1", "speed=11"]])
def test_a_violation_at_the_safe_end_stops_the_study_with_exit_3(cli, bench, result):
    cli("ask", bench)
    answer = cli("tell", bench, 0, *result)
    assert answer.code == 3
    assert "VIOLATION" in answer.out
    assert "There is no best setting" in answer.out
    assert cli("ask", bench).code == 3
    assert len(trials()) == 1


def test_contexts_are_required_checked_and_reported(cli, bench):
    bench.write_text(bench.read_text() + "contexts:\n  load: {values: [light, heavy]}\n")
    assert "add --context load=VALUE" in cli("ask", bench).err
    assert "did you mean 'heavy'?" in cli("ask", bench, "--context", "load=hevy").err
    assert not Path("runs").exists()
    for load in ("light", "heavy"):
        asked = json.loads(cli("ask", bench, "--context", f"load={load}", "--json").out)
        assert asked["context"] == {"load": load}
        cli("tell", bench, asked["id"], "error=1", "speed=2")
    table = cli("status", bench).out.partition("for each context")[2]
    assert "light" in table
    assert "heavy" in table


def test_a_warm_start_lets_every_x_be_reported_at_once(cli, bench):
    rows = [f"{s},{kp},{9 - s},{s}" for s in (0, 2, 4) for kp in (1, 10, 100)]
    Path("past.csv").write_text("\n".join(["torque,kp,error,speed", *rows]))
    extra = "warm_start: past.csv\nsearch: {goal: every-x, grid: 5}\n"
    bench.write_text(bench.read_text() + extra)
    assert json.loads(cli("ask", bench, "--json").out)["id"] == 9
    status = cli("status", bench).out
    assert "0 of 3 trials, after 9 past experiments" in status
    table = status.partition("Best safe torque for each setting of the others:\n")[2].split("\n\n")[
        0
    ]
    assert [line.split()[0] for line in table.splitlines()][::2] == ["kp", "3.1623", "31.623"]


def test_the_advice_for_an_edited_study_carries_its_results_over(cli, bench):
    cli("ask", bench)
    cli("tell", bench, 0, "error=1", "speed=2")
    bench.write_text(bench.read_text().replace("max: 10", "max: 12"))
    refused = cli("ask", bench)
    assert refused.code == 2
    assert "bench.yaml:7: constraints.speed.max: was 10 and is now 12" in refused.err

    advice = refused.err.split("`")[-2]
    bench.write_text(bench.read_text().replace("name: bench", f"name: wider\n{advice}"))
    assert cli("ask", bench).code == 0
    assert journal.read("runs/wider").ended[0].params == trials()[0].params
